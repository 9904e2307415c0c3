"""Keep the gradient of f at the current point as the linear cost, so that prices are reduced gradients."""

import numpy as np

from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.iterate.outcomes import PAUSED, RECHECK, STUCK, SUSPECTS_RAY
from rgopt.engine.iterate.state import State, solve_prices, solve_values
from rgopt.engine.iterate.violations import largest_value, range_violations
from rgopt.engine.monitor import Stopped
from rgopt.engine.objective.curvature import Curvature
from rgopt.engine.objective.functions.function import UserFunction
from rgopt.engine.objective.gradient_size import PROBE, SHORT_PROBE, GradientSize
from rgopt.engine.objective.obstacles import Undefined
from rgopt.engine.objective.quadratic import QuadraticGradient
from rgopt.engine.objective.smooth import Point
from rgopt.engine.objective.tolerances import price_goal, set_price_tolerances
from rgopt.engine.objective.watchdog import MAX_IDLE, Watchdog
from rgopt.engine.simplex.primal import list_primal_candidates, restore_primal_feasibility
from rgopt.engine.subspace.move import condition_basis, extend
from rgopt.engine.workspace import Workspace
from rgopt.linalg.sparse import Vector
from rgopt.model.checks import Array
from rgopt.model.result import Status
from rgopt.model.roles import BASIC, SUPERBASIC

SAME_POINT = 1e-12  # relative; recomputed basics this close to the evaluated ones give way to them
GOLDEN = (5**0.5 - 1) / 4
FAR_AWAY, MANY_STEPS = 100.0, 5  # scaled; for each variable and row
FAR_OUT = 1e7  # scaled; that far along a ray, rounding makes any point look stationary


def is_far_out(s: State, distance: float = FAR_OUT) -> bool:
    return largest_value(s) > distance


class Linearization:
    """Keeps the gradient of `f` as the linear cost, and sets the price tolerances.

    For a quadratic, a `Point` is made only if some step asks for one.
    """

    def __init__(self, work: Workspace) -> None:
        form, self.tolerance = work.form, work.monitor.options.optimality_tolerance
        self.work, self.state, self.f = work, work.state, work.f
        self.gradient_size = GradientSize(self.f, self.tolerance)
        self.curvature = Curvature(self.f, work.scaling, work.hessian, work.square_weights)
        self.watchdog = Watchdog(form.columns)
        self.quadratic = QuadraticGradient(work) if form.is_quadratic else None
        self._here: Point | None = None
        self._quadratic_at: Array | None = None  # where `_here` is, while it has not been made
        self.kinked: list[UserFunction] = []  # those whose kinks ended the steps
        self.goal = price_goal(self.tolerance, form.is_piecewise_quadratic)
        self.target = self.goal  # relative to the gradient's size; `relax` may raise it for one descent
        self.trusts_sizes = False  # of the gradient, as seen on the way, in an assessment
        self.basis_changes = 0  # those that no reduced-Hessian factor has followed

    @property
    def here(self) -> Point | None:
        """The last point accepted, with its derivatives."""
        if self._quadratic_at is not None:
            self.here = self.f.with_gradient(self._quadratic_at)
        return self._here

    @here.setter
    def here(self, point: Point | None) -> None:
        self._here, self._quadratic_at = point, None

    def evaluate(self, v: Array) -> Point:
        """f and its gradient at an unscaled point."""
        here = self.here
        if here is not None and np.array_equal(self.f.inside(v), here.v):
            return here
        return self.f.with_gradient(v)

    def last_point(self) -> Array:
        """At which f was evaluated; the basics may have been recomputed since."""
        return self.state.value * self.work.scaling.unit if self.here is None else self.here.v

    def linearize(self, point: Point) -> None:
        """Make the gradient at a differentiated point the linear cost, and price with it."""
        work = self.work
        if not point.is_finite:
            raise Undefined
        if self.here is not None and point is not self.here:
            self.gradient_size.observe(self.here, point)
            self.curvature.observe(self.here, point)
        self.here = point
        self.state.linear[:] = work.linear[:] = (work.form.cost + point.gradient) / work.scaling.price_unit
        solve_prices(self.state, False)

    def refresh(self) -> None:
        s, unit = self.state, self.work.scaling.unit
        solve_values(s, True)
        if self.f.functions and self.here is not None:
            close = np.abs(s.value * unit - self.here.v) <= SAME_POINT * self.f.sizes(self.here.v, 1.0)
            if close.all():
                np.copyto(s.value, self.here.v / unit, where=s.role == BASIC)
        restore_primal_feasibility(s)
        if self.work.form.quadratic.shift is not None:
            self._stop_if_led_away()
        if self.quadratic is None:
            self.linearize(self.evaluate(s.value * unit))
            solve_prices(s, True)
        else:
            self.quadratic.linearize()
            self._quadratic_at = self.f.terms.accepted
        self.list_candidates()

    def relax(self) -> bool:
        """Unless the objective still falls, rounding errors are being chased: reduce them, and aim lower."""
        work = self.work
        if self.state.basis.is_outdated:  # a maximum has changed its key
            work.factorize()
        self.refresh()
        if self.f.functions:
            self.probe()
        condition_basis(self.state)
        self.basis_changes += 1
        objective = work.form.sense * work.objective(work.point())
        if not self.watchdog.has_advanced(objective, self._worst_violation()):
            self.target *= 10
        return self.target <= 1.1 * self.tolerance

    def list_candidates(self) -> None:
        c = self.work.conditions
        if self._quadratic_at is None:
            assert self.here is not None
            c.gradient_size[:] = self.gradient_size.at(
                self.here, self.target, is_gaining=self.watchdog.has_gained
            )
        set_price_tolerances(self.state, c, self.target)
        list_primal_candidates(self.state)

    def review_step(self, outcome: int, patience: int = MAX_IDLE) -> int:
        """List the candidates after a line search, and notice steps that lead nowhere or never end."""
        self.list_candidates()
        self.watchdog.count(self._worst_violation(), self.work.move.length > 0)
        if self.watchdog.suspects_ray():
            return SUSPECTS_RAY
        if outcome == PAUSED and self.watchdog.runs_out(patience):
            return STUCK if self.f.is_rough else RECHECK
        return outcome

    def _worst_violation(self) -> float:
        """Relative to the gradient's size."""
        return self.target * float(np.max(range_violations(self.state)[1] / self.state.price_tolerance))

    def _stop_if_led_away(self) -> None:
        """A negative curvature from rounding can keep the steps going without end."""
        s, form, n = self.state, self.work.form, self.work.form.columns
        is_astray = np.abs(s.value[:n]).max() > FAR_AWAY or s.iterations > MANY_STEPS * form.size
        if is_astray and form.quadratic.is_lost_in_rounding((s.value * self.work.scaling.unit)[:n]):
            raise Stopped(Status.STALLED, "the rounding of Q leads the steps away")

    def give_gradient(self, c: Optimality, keeps_prices: bool) -> Array:
        """At the candidate, and prices to match, if any. Return the point at which f was evaluated."""
        if self.quadratic is not None:
            self._quadratic_at = self.f.terms.accepted
            return self.quadratic.give_gradient(c, keeps_prices)
        if (point := self.evaluate(c.v)) is not self.here and not keeps_prices:
            self.linearize(point)
            solve_prices(self.state, True)
        c.smooth_gradient[:] = point.gradient
        c.gradient_size[:] = self.gradient_size.at(point, self.tolerance, self.trusts_sizes)
        return point.v

    def probe(self, heeds_jumps: bool = False) -> None:
        """Measure the user functions' gradient a little way downhill, at most half way to any bound."""
        s, here, unit = self.state, self.here, self.work.scaling.unit
        assert here is not None
        self.gradient_size.is_measured = True
        pull = np.sign(s.price - np.clip(s.price, s.low, s.high)) * (s.role != BASIC)

        def room(rates: Array) -> Array:
            return (
                np.maximum(np.where(rates > 0, self.work.upper - s.value, s.value - self.work.lower), 0.0) / 2
            )

        sizes = self.f.sizes(here.v) / unit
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

    def meets_kink(self) -> bool:
        """Accurate differences would spend many calls at a kink, and learn nothing."""
        if self.here is not None and not self.f.is_rough and self.f.is_differenced:
            self.kinked = self.f.kinked_functions(self.here.v)
        return bool(self.kinked)

    def forget_curvature(self) -> None:
        """What was learnt beside a pole says nothing about the rest of the function."""
        self.here = None
        self.curvature.forget()
        self.gradient_size.forget()
        self.basis_changes += 1

    def noise_remark(self) -> str:
        """For the message of an optimum."""
        assert self.here is not None
        terms = self.gradient_size.of_value(self.here, self.f.sizes(self.here.v, 1.0))
        accuracies = [function.accuracy() for function in self.f.functions if function.is_noisy(terms)]
        return ", to within noise: " + "; ".join(accuracies) if accuracies else ""
