"""How large an error in the gradient is small, in any units of f and x.

The size L of a gradient entry is the sum of the terms that cancel in it: its change per relative change
of x. An error below tolerance * L means that x is stationary up to a relative change of the tolerance.
Quadratics and curves know their L. A user function shows it through short steps, but a step that came
from a pole shows far too much. So before L may support a verdict, a probe downhill must bear it out.

Far from the origin a relative change of x is a large one. So L is also cut to where the error promises no
real decrease of f, and to where it is small over the distance travelled, which exposes endless valleys.

The error that noise and differences leave in a gradient is always small: nothing more can be known. Many
entries within their errors may still add up to a real slope, so steps ignore the errors while they gain.
"""

import numpy as np

from rgopt.engine.certificate.optimality import ROUNDING
from rgopt.engine.objective.smooth import Point, SmoothObjective
from rgopt.model.checks import Array

LOCAL_STEP = 1e-2  # relative; a longer step says nothing about the sizes where it ends
SHORTEST_STEP = 1e-5  # shorter ones count as this long, so that a jump cannot pass for curvature
SETTLED = 1e-10
MEMORY = 0.5
PROBE, SHORT_PROBE = 1e-3, 1e-2  # relative to x, and to the former
UNEVEN = 10.0  # the gradient may change so much faster or slower over the short probe; more is a jump
BORNE_OUT = 0.1  # an error must be below this share of the gradient's change over the probe
DECREASE_SLACK = 10.0  # the decrease that is left is at most (this * tolerance)^2 of f
VANISHING = 1e-25  # of a curve's outer slopes: less is zero, or its tail would be followed for ever
VALLEY = 1e-3  # of f and its fall so far: the most that an error may amount to over the way travelled


class GradientSize:
    def __init__(self, objective: SmoothObjective, tolerance: float) -> None:
        self.objective, self.tolerance = objective, tolerance  # that of the verdict
        self.seen = np.zeros(objective.form.size)  # L of the user functions
        self.is_measured = not objective.functions  # near the present point
        self.heeds_decrease = True  # until line searches have shown that f cannot fall
        self.saw_jump = False  # in the last probe that looked for one
        self._has_settled = False  # the last step hardly moved x, so rounding may be what is left
        self._first: Point | None = None
        self._vanishing = np.zeros(objective.form.size)
        for variables, curve in objective.form.curves:
            outer = np.abs(np.nan_to_num([curve.first_slope, curve.last_slope], posinf=0.0, neginf=0.0))
            self._vanishing[variables] += VANISHING * outer.max(axis=0)

    def forget(self) -> None:
        self.seen[:], self.is_measured, self._first = 0.0, False, None

    def relative_length(self, step: Array, v: Array) -> float:
        """The largest relative change of an argument of a user function."""
        return float(
            np.max((np.abs(step) / self.objective.sizes(v))[self.objective.in_functions], initial=0.0)
        )

    def observe(self, old: Point, new: Point) -> None:
        if self.objective.form.is_quadratic:
            return
        self._first = self._first or old
        step = np.abs(new.v - old.v)
        self._has_settled = bool(
            (step <= SETTLED * self.objective.sizes(new.v))[self.objective.is_nonlinear].all()
        )
        if not self.objective.functions:
            return
        length = self.relative_length(step, new.v)
        if length > LOCAL_STEP:
            self.seen[:], self.is_measured = 0.0, False
        elif length > 0:
            memory = MEMORY if length >= SHORTEST_STEP else 1.0
            self.seen = np.maximum(_change(old, new) / max(length, SHORTEST_STEP), memory * self.seen)
            self.is_measured |= length >= SHORTEST_STEP

    def observe_probe(self, here: Point, there: Point, nearer: Point | None = None) -> None:
        """A `nearer` point on the way there keeps a jump of the gradient from passing for its size."""
        change, length = _change(here, there), self.relative_length(there.v - here.v, here.v)
        if nearer is not None:
            steady, sizes = _change(here, nearer) / SHORT_PROBE, self.objective.sizes(here.v)
            self.saw_jump = bool(steady @ sizes > UNEVEN * change @ sizes)
            change = np.minimum(change, UNEVEN * steady)
        borne_out = np.minimum(self.seen, BORNE_OUT * change / self.tolerance)
        self.seen = np.maximum(borne_out, change / max(length, SHORTEST_STEP))

    def of_value(self, point: Point, sizes: Array) -> float:
        """The size of the terms that may cancel in f itself, for variables of these `sizes`."""
        return abs(point.value) + float((point.size + self.seen + np.abs(point.gradient)) @ sizes)

    def at(self, point: Point, tolerance: float, with_seen: bool = True, is_gaining: bool = False) -> Array:
        """The sizes at a differentiated point; `tolerance` times them covers errors of differences too."""
        form = self.objective.form
        if form.is_quadratic:  # its terms are known, and the certificate bounds the gap
            return point.size + np.abs(point.gradient)
        size = point.size + self.seen * with_seen
        f = point.value + form.cost @ point.v
        if self.heeds_decrease:  # an error e promises e^2 |x| / L
            unseen = DECREASE_SLACK**2 * abs(f) + self.objective.noise / self.tolerance**2
            modest = np.sqrt(unseen * size / self.objective.sizes(point.v))
            size = np.clip(modest, size * min(ROUNDING / tolerance, 1.0) * self._has_settled, size)
        if first := self._first:
            fall = (
                abs(f)
                + abs(first.value + form.cost @ first.v - f)
                + np.abs(form.cost) @ np.abs(point.v - first.v)
            )
            way = tolerance * np.abs(point.v - first.v) * self.objective.in_functions
            size = np.minimum(size, np.divide(VALLEY * fall, way, out=size.copy(), where=way > 0))
        for function in self.objective.functions:  # steps keep less headroom on this than on the rest
            if not (is_gaining and function.curvatures is not None):
                size[function.variables] += function.gradient_error / np.sqrt(tolerance * self.tolerance)
        return size + np.abs(point.gradient) + self._vanishing / tolerance


def _change(old: Point, new: Point) -> Array:
    assert old.user_gradient is not None and new.user_gradient is not None
    return np.abs(new.user_gradient - old.user_gradient)
