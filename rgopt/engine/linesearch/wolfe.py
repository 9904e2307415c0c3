"""A safeguarded line search that knows the kinks.

Along a direction the objective is f, which costs a call, plus piecewise-linear costs, which are known
exactly. Each trial replaces f by a parabola, and lets the breakpoint walk minimize the sum. So trials land
on kinks and bounds where those are best, and never beyond a bound. A trial is accepted by the strong
Wolfe conditions, or at a kink by sufficient decrease without overshoot. Where f's changes drown in
rounding or noise, the derivatives alone decide. A value that is not finite counts as too long a step.
If the derivatives drown too, any step without a real rise is taken, but teaches no curvature.

Beside a pole the slope promises vastly more than any step delivers, so there any real decrease is sufficient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

import numpy as np

from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.objective.gradient_size import SHORTEST_STEP
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.objective.smooth import Point
from rgopt.engine.subspace.move import linear_change, minimize_along
from rgopt.linalg.lu.pool import NONE

SUFFICIENT_DECREASE = 1e-4
VALUE_NOISE = 1e-13  # of the terms of f
NOISE_DEVIATIONS = 6.0  # of the measured noise
MAX_TRIALS, SUSPECT_TRIALS = 40, 6
LONGEST_FIRST_STEP = 10.0  # in sizes of the variables, where the model has little or no curvature
MIN_GROWTH, MAX_GROWTH = 2.0, 100.0
GUARD = 0.1  # of the bracket: how near its ends a trial may come
CANCELLING = 1e10
OVERWHELMING = 1e100  # a rate of descent that only a bound can stop
DIVERGENCE = 1e15  # scaled; a step this long is taken to be endless


class SearchEnd(Enum):
    STEP = auto()  # the workspace's move holds it, and the prices have the gradient there
    SIZES = auto()  # no step was taken, but the tolerances may have changed
    NO_END = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class _Trial:
    length: float
    change: float  # of the objective
    slope: float  # of the objective, from the left; NaN if not computed
    bend: float  # the part of the slope's rise that is due to f
    model: tuple[float, float] = (0.0, 0.0)  # the arguments of `minimize_along` that lead here
    point: Point | None = None
    leaves_pole: bool = False


class LineSearch:
    def __init__(
        self,
        smooth: Linearization,
        accuracy: float,
        walk: Callable[[float, float], None] | None = None,
        is_blind: bool = False,
        is_trial: bool = False,
    ) -> None:
        """Along the workspace's move; the slope must shrink to `accuracy` times the first.

        `walk` replaces `minimize_along`. A blind search is a heuristic that takes all for smooth: it
        steps over kinks without aiming at them, and so can ask only for the weak Wolfe conditions. A trial
        only finds the length and the gain, and learns nothing from them.
        """
        self.walk, self.is_blind = walk or partial(minimize_along, smooth.state, smooth.work.move), is_blind
        assert smooth.here is not None
        self.smooth, self.move, self.start, self.accuracy = smooth, smooth.work.move, smooth.here, accuracy
        self.rates = self.move.direction.value * smooth.work.scaling.unit
        self.sizes = smooth.f.sizes(self.start.v, 1.0)
        noise = (
            VALUE_NOISE * smooth.gradient_size.of_value(self.start, np.abs(self.start.v))
            + NOISE_DEVIATIONS * smooth.f.noise
        )
        self.noise = float(noise / smooth.work.scaling.cost_unit)
        self.slope_error = smooth.f.slope_error(self.rates) / smooth.work.scaling.cost_unit
        self.is_trial = is_trial
        self.gain, self.shows_curvature = 0.0, False  # of the step that was found

    def run(self) -> SearchEnd:
        move, descent = self.move, -self.move.slope
        speed = np.max(np.abs(self.rates / self.sizes)[self.smooth.f.is_nonlinear], initial=0.0)
        floor = descent * speed / LONGEST_FIRST_STEP
        low, high = _Trial(0.0, 0.0, -descent, 0.0), None
        model = descent, move.curvature if self.smooth.work.form.is_quadratic else max(move.curvature, floor)
        sizes = self.smooth.gradient_size
        if (
            not (sizes.is_measured or self.is_trial)
            and 0 < descent * sizes.relative_length(self.rates, self.start.v) < SHORTEST_STEP * model[1]
        ):
            self.smooth.probe()  # the step is too short to show the gradient's size
            return SearchEnd.SIZES
        if self.is_blind:
            first = descent / model[1] if model[1] > 0 else 1 / np.max(np.abs(self.rates / self.sizes))
            model = self._model(low, first)
        for count in range(MAX_TRIALS):
            if count == SUSPECT_TRIALS and high is not None and self.smooth.meets_kink():
                return SearchEnd.NOTHING
            self.walk(*model)
            if move.length >= (DIVERGENCE if move.blocker == NONE else FAR):
                return SearchEnd.NO_END
            if (
                move.blocker != NONE
                and move.length * speed <= np.finfo(float).eps
                and not move.kink_cost * self.is_blind
            ):
                self.gain = -linear_change(move)
                return SearchEnd.STEP  # f cannot tell the difference
            trial = self._try(model)
            if not trial.slope <= (np.inf if self.is_blind else self.accuracy * descent + self.slope_error):
                high = trial
            elif move.blocker != NONE or self._is_long_enough(trial):
                return self._take(trial)
            else:
                low = trial
            if high is not None and (high.length - low.length) * (speed or 1.0) <= np.finfo(float).eps:
                break
            if (length := self._next_length(low, high)) <= low.length:
                break
            model = self._model(low, length)
        if low.change < -self.noise:
            self.walk(*low.model)
            return self._take(low)
        return SearchEnd.NOTHING

    def _is_long_enough(self, trial: _Trial) -> bool:
        """The slope must have risen by more than its error, unless it is no more than that error."""
        descent = -self.move.slope
        return trial.slope >= -max(min(self.accuracy * descent, descent - self.slope_error), self.slope_error)

    def _model(self, low: _Trial, length: float) -> tuple[float, float]:
        """A parabola with f's slope at `low`, for which the minimum is at `length` if no kink comes first."""
        if self.is_blind:
            return OVERWHELMING, OVERWHELMING / length
        curvature = -low.slope / (length - low.length)
        return -self.move.slope - low.bend + curvature * low.length, curvature

    def _try(self, model: tuple[float, float]) -> _Trial:
        smooth = self.smooth
        move = self.move
        start = self.start
        cost_unit = self.smooth.work.scaling.cost_unit
        value = smooth.state.value + move.length * move.direction.value
        if move.blocker != NONE:
            value[move.blocker] = smooth.state.costs.kink[move.kink]
        point = smooth.f.at(value * smooth.work.scaling.unit)
        promised = linear_change(move)
        if not np.isfinite(point.value):
            return _Trial(move.length, np.inf, np.nan, np.nan)
        change = self._change(point, promised)
        is_short = change > SUFFICIENT_DECREASE * promised + self.noise
        if is_short and not change < -self.noise:
            return _Trial(move.length, change, np.nan, np.nan)
        point = smooth.f.differentiate(point)
        if not np.isfinite(point.gradient).all():
            return _Trial(move.length, np.inf, np.nan, np.nan)
        bend = float((point.gradient - start.gradient) @ self.rates) / cost_unit
        return _Trial(move.length, change, move.slope + move.rise + bend, bend, model, point, is_short)

    def _change(self, point: Point, promised: float) -> float:
        """What the tangent promised, and what f adds to it. Beside a pole those two cancel altogether."""
        smooth, start, x = self.smooth, self.start, self.smooth.work.form.x
        rise, along_tangent = point.value - start.value, float(start.gradient @ (point.v - start.v))
        if abs(along_tangent) <= CANCELLING * (abs(rise) + abs(start.value)) or not smooth.f.functions:
            return promised + (rise - along_tangent) / smooth.work.scaling.cost_unit
        rest = smooth.f.without_functions(point.v[x]) - smooth.f.without_functions(start.v[x])
        return (
            point.user_value - start.user_value + smooth.work.form.sense * rest
        ) / smooth.work.scaling.cost_unit

    def _next_length(self, low: _Trial, high: _Trial | None) -> float:
        if high is None:
            growth = 1 - low.slope / low.bend if low.bend > 0 else 2 * MIN_GROWTH
            return low.length * min(max(growth, MIN_GROWTH), MAX_GROWTH)
        width = high.length - low.length
        if np.isfinite(high.slope):
            share = low.slope / (low.slope - high.slope)
        elif np.isfinite(high.change):
            share = 0.5 / max(1 - (high.change - low.change) / (low.slope * width), 1.0)
        else:
            share = 0.5
        return low.length + width * min(max(share, GUARD), 1 - GUARD)

    def _take(self, trial: _Trial) -> SearchEnd:
        assert trial.point is not None
        self.gain = -trial.change
        if self.is_trial:
            return SearchEnd.STEP
        self.smooth.watchdog.has_gained = trial.change < -self.noise
        self.shows_curvature = abs(trial.bend) >= self.slope_error
        if trial.leaves_pole:
            self.smooth.forget_curvature()
        self.smooth.linearize(trial.point)
        return SearchEnd.STEP
