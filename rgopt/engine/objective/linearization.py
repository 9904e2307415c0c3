"""The engine with a smooth objective, whose gradient at the current point is the linear cost."""

from collections import Counter
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine.certificate.optimality import dual_sizes
from rgopt.engine.form.costs import outer_slopes
from rgopt.engine.form.matrix import scaled_matrix
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.basis import BASIC, NONBASIC, SUPERBASIC
from rgopt.engine.iterate.state import ADRIFT, PAUSED, RECHECK, STUCK, solve_prices, solve_values
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.objective.curvature import Curvature
from rgopt.engine.objective.functions.function import UserFunction
from rgopt.engine.objective.gradient_size import PROBE, SHORT_PROBE, GradientSize
from rgopt.engine.objective.smooth import Point, SmoothObjective
from rgopt.engine.objective.watchdog import MAX_IDLE, Watchdog
from rgopt.engine.simplex import primal
from rgopt.engine.subspace.move import Move, condition_basis, extend
from rgopt.engine.workspace import INFEASIBLE_PHASES, Engine
from rgopt.linalg.sparse import Vector
from rgopt.model.checks import Array
from rgopt.model.result import Status
from rgopt.model.smooth import Smooth

SAME_POINT = 1e-12  # relative; recomputed basics this close to the evaluated ones give way to them
GOLDEN = (5**0.5 - 1) / 4
FAR_AWAY, MANY_STEPS = 100.0, 5  # scaled; for each variable and row
HEADROOM = 0.1  # the iterations aim at this share of the tolerance


class SmoothEngine(Engine):
    def __init__(self, form: StandardForm, monitor: Monitor, x0: Array | None) -> None:
        super().__init__(form, monitor, x0)
        s = self.state
        self.smooth = SmoothObjective(form, self.scaling.unit, monitor.stop_if_out_of_time)
        self.gradient_size = GradientSize(self.smooth, monitor.options.optimality_tolerance)
        self.curvature, self.move = Curvature(self.smooth, self.scaling), Move(form.size)
        self.here: Point | None = None  # the last point accepted, with its derivatives
        self.is_undefined = False  # at a point that the solve could not back away from
        self.pole: Array | None = None  # a first feasible x beside one
        self.leaves_poles = False  # by a new start
        self.kinked: list[UserFunction] = []  # those whose kinks ended the steps
        self.needs_nearby_gradients = False
        self.goal = monitor.options.optimality_tolerance * HEADROOM ** (2 if form.is_quadratic else 1)
        self.target = self.goal  # relative to the gradient's size; `relax` may raise it for one run
        self.watchdog = Watchdog(form.columns)
        self.basis_changes = 0  # those that no reduced-Hessian factor has followed
        self.slope_range = outer_slopes(self.costs)
        span = self.upper - self.lower
        s.value_tolerance *= np.where(span > 0, np.minimum(span, 1.0), 1.0)

    def objective(self, x: Array) -> float:
        return self.without_functions(x) + self.form.sense * self.functions_at(x)

    def functions_at(self, x: Array) -> float:
        """The sum of the caller's functions, as a minimization."""
        v = np.zeros(self.form.size)
        v[self.form.x] = x
        v = self.smooth.inside(v)
        return sum([function.value(v[function.variables]) for function in self.smooth.functions])

    def without_functions(self, x: Array) -> float:
        """The rest of the objective."""
        problem = self.form.problem
        rest = sum(term.value(x) for term in problem.terms if not isinstance(term, Smooth))
        return problem.offset + float(problem.c @ x) + rest

    def can_show(self, phase: str) -> bool:
        """A user function is not called, nor a callback, merely to show an infeasible point."""
        return not phase.startswith(INFEASIBLE_PHASES)

    def counters(self) -> dict[str, int]:
        calls = Counter(function_calls=0, gradient_calls=0, hessian_calls=0)
        calls.update(self.journal.calls)
        for f in self.smooth.functions:
            calls.update(function_calls=f.values, gradient_calls=f.gradients, hessian_calls=f.hessians)
        return super().counters() | calls

    def evaluate(self, v: Array) -> Point:
        """f and its gradient at an unscaled point that the solve cannot back away from."""
        if self.here is not None and np.array_equal(self.smooth.inside(v), self.here.v):
            return self.here
        point = self.smooth.at(v)
        return self.smooth.differentiate(point) if np.isfinite(point.value) else point

    def linearize(self, point: Point) -> None:
        """Make the gradient at a differentiated point the linear cost, and price with it."""
        if not point.is_finite:
            self.is_undefined = True
            raise Stopped(
                Status.NUMERICAL_ERROR,
                "the objective or its gradient is not finite at any feasible point that was found; "
                "give an x0 where both are, and state the bounds of the function's domain",
            )
        if self.here is not None and point is not self.here:
            self.gradient_size.observe(self.here, point)
            self.curvature.observe(self.here, point)
        self.here = point
        self.state.linear[:] = self.linear = (self.form.cost + point.gradient) / self.scaling.price_unit
        solve_prices(self.state, False)

    def meets_kink(self) -> bool:
        """Accurate differences would spend many calls at a kink, and learn nothing."""
        if self.here is not None and not self.smooth.is_rough and self.smooth.is_differenced:
            self.kinked = self.smooth.kinked_functions(self.here.v)
        return bool(self.kinked)

    def noise_remark(self) -> str:
        """For the message of an optimum."""
        assert self.here is not None
        terms = self.gradient_size.of_value(self.here, self.smooth.sizes(self.here.v, 1.0))
        accuracies = [f.accuracy() for f in self.smooth.functions if f.is_noisy(terms)]
        return ", to within noise: " + "; ".join(accuracies) if accuracies else ""

    def forget_curvature(self) -> None:
        """What was learnt beside a pole says nothing about the rest of the function."""
        self.here = None
        self.curvature.forget()
        self.gradient_size.forget()
        self.basis_changes += 1

    def refresh(self) -> None:
        """Recompute everything for the current partition."""
        s, unit = self.state, self.scaling.unit
        solve_values(s, True)
        if self.here is not None and self.smooth.functions:
            close = np.abs(s.value * unit - self.here.v) <= SAME_POINT * self.smooth.sizes(self.here.v, 1.0)
            if close.all():
                np.copyto(s.value, self.here.v / unit, where=s.role == BASIC)
        primal.restore_primal_feasibility(s)
        if self.form.hessian.shift is not None:
            self._stop_if_led_away()
        self.linearize(self.evaluate(s.value * unit))
        solve_prices(s, True)
        self.list_candidates()

    def _stop_if_led_away(self) -> None:
        """A negative curvature from rounding can keep the steps going without end."""
        s, n = self.state, self.form.columns
        is_astray = np.abs(s.value[:n]).max() > FAR_AWAY or s.iterations > MANY_STEPS * self.form.size
        if is_astray and self.form.hessian.is_lost_in_rounding((s.value * self.scaling.unit)[:n]):
            raise Stopped(Status.STALLED, "the rounding of Q leads the steps away")

    def list_candidates(self) -> None:
        """Give each price the tolerance that the certificate will ask of it, and list the violators."""
        s, form, n, price_unit = self.state, self.form, self.form.columns, self.scaling.price_unit
        assert self.here is not None
        own = self.gradient_size.at(self.here, self.target, is_gaining=self.watchdog.has_gained)
        own += np.abs(form.cost)
        slopes = np.clip(s.price, *self.slope_range)
        own += np.abs(slopes) * price_unit
        held, y = np.abs(s.price - slopes) * price_unit, (s.price + s.linear)[n:] * price_unit[n:]
        size = dual_sizes(form, self.scaling, own, held, y, s.role[n:] == NONBASIC)
        size = np.maximum(size, np.finfo(float).tiny ** 0.25)
        # An error in a row's price shows in all its columns.
        with np.errstate(divide="ignore"):
            size = np.append(size, 1 / form.M.times(1 / size, sizes=True))
        s.price_tolerance[:] = np.minimum(self.target * size / price_unit, FAR)
        primal.list_primal_candidates(s)

    def probe(self, heeds_jumps: bool = False) -> None:
        """Measure the user functions' gradient a little way downhill, at most half way to any bound."""
        s, here, unit = self.state, self.here, self.scaling.unit
        assert here is not None
        self.gradient_size.is_measured = True
        pull = np.sign(s.price - np.clip(s.price, s.low, s.high)) * (s.role != BASIC)

        def room(rates: Array) -> Array:
            return np.maximum(np.where(rates > 0, self.upper - s.value, s.value - self.lower), 0.0) / 2

        sizes = self.smooth.sizes(here.v) / unit
        uneven = 1 - np.arange(len(pull)) * GOLDEN % 0.5  # equal moves would leave differences as they are
        # What is as good as on its bound would close in on it for ever, so it is probed from the other side.
        pull[(s.role == SUPERBASIC) & (room(pull) < self.gradient_size.tolerance * sizes)] *= -1
        p, d = pull * np.minimum(PROBE * uneven * sizes, room(pull)), Vector(len(pull))
        step = extend(s, p, d) * d.value
        is_limited = np.abs(step) > room(step) + s.value_tolerance
        step *= np.min(room(step)[is_limited] / np.abs(step[is_limited]), initial=1.0)
        step /= max(self.gradient_size.relative_length(step * unit, here.v) / PROBE, 1.0)

        def point_at(share: float) -> Point:
            point = self.evaluate(here.v + share * step * unit)
            return point if np.isfinite(point.value + point.gradient.sum()) else here

        self.gradient_size.observe_probe(here, point_at(1.0), point_at(SHORT_PROBE) if heeds_jumps else None)

    def _worst_violation(self) -> float:
        """Relative to the gradient's size."""
        return self.target * float(np.max(self.violations()[1] / self.state.price_tolerance))

    def review_step(self, outcome: int, patience: int = MAX_IDLE) -> int:
        """List the candidates after a line search, and notice steps that lead nowhere or never end."""
        self.list_candidates()
        self.watchdog.count(self._worst_violation(), self.move.length > 0)
        if self.watchdog.suspects_ray():
            return ADRIFT
        if outcome == PAUSED and self.watchdog.runs_out(patience):
            return STUCK if self.smooth.is_rough else RECHECK
        return outcome

    @cached_property
    def all_rows(self) -> sp.csc_array:
        return scaled_matrix(self.form, self.scaling.unit)

    def relax(self) -> bool:
        """Unless the objective still falls, rounding errors are being chased: reduce them, and aim lower."""
        self.refresh()
        if self.smooth.functions:
            self.probe()
        condition_basis(self.state)
        self.basis_changes += 1
        objective = self.form.sense * self.objective(self.point())
        if not self.watchdog.has_advanced(objective, self._worst_violation()):
            self.target *= 10
        return self.target <= 1.1 * self.monitor.options.optimality_tolerance
