"""Rounds for a smooth objective: find a feasible point, descend through feasible points, and prove."""

from functools import cached_property

import numpy as np

from rgopt.engine import certificate
from rgopt.engine.basis import BASIC, SUPERBASIC
from rgopt.engine.certificate import Optimality
from rgopt.engine.driver import MIN_PERTURBATION, Assessment, Driver, Verdict
from rgopt.engine.smooth.barrier import Barrier
from rgopt.engine.smooth.crossover import cross_over
from rgopt.engine.smooth.dense import DenseDescent
from rgopt.engine.smooth.engine import SmoothEngine
from rgopt.engine.smooth.inside import start_inside
from rgopt.engine.smooth.recession import find_ray
from rgopt.engine.smooth.sparse import SparseDescent
from rgopt.engine.state import ADRIFT, CONVERGED, CROWDED, ENDLESS, SPACIOUS, TOLERANCE, seat, solve_prices
from rgopt.model.checks import Array
from rgopt.model.result import Status

MANY_SUPERBASICS = 400  # from here on a run begins with sparse steps
BARRIER_FROM = 250  # variables with curvature
MAX_CHECKED = 1000  # variables, for the gradient check after a stall
MAX_STALLS = 2
FAR_OUT = 1e7  # scaled


class SmoothDriver(Driver):
    engine: SmoothEngine

    def __init__(self, engine: SmoothEngine, origin: str) -> None:
        super().__init__(engine, origin)
        self.dense = DenseDescent(engine, one_at_a_time=self.options.method == "convex-simplex")
        s, n = engine.state, engine.form.columns
        if (
            origin == "warm"
            and engine.form.rows
            and (s.role[:n] == SUPERBASIC)[(engine.lower < engine.upper)[:n]].all()
        ):
            self.origin = "point"  # no partition yet, as when the barrier path was cut short
        self.stalls = 0
        self.has_descended = self.was_endless = self.trusts_sizes = False

    @cached_property
    def sparse(self) -> SparseDescent:
        return SparseDescent(self.engine)

    @cached_property
    def _best_ray(self) -> Array | None:
        return find_ray(self.engine)

    def _round(self) -> Verdict | None:
        engine, origin, lead, self.origin, self.lead = self.engine, self.origin, self.lead, "warm", "repair"
        if engine.smooth.functions:
            self.state.perturbation = MIN_PERTURBATION  # the caller is promised feasible points
        if origin != "warm" and self._barrier_start(from_point=origin == "point"):
            lead = "repair"
        elif origin == "cold" and engine.smooth.functions:
            start_inside(engine)
            lead = "primal"
        engine.restore()
        if self.margin > self.options.feasibility_tolerance:
            return self._infeasible()
        if not engine.is_feasible():
            self._find_feasible_point(by_dual_steps=lead == "dual")
            return None
        if self.ray is not None:
            return self._conclude_unbounded()
        if self.has_descended and (verdict := self._conclude_optimal()):
            return verdict
        if self.options.check_gradient and not self.has_descended and (wrong := self._wrong_derivative()):
            raise ValueError(wrong)
        self._descend()
        return None

    def _barrier_start(self, from_point: bool) -> bool:
        engine, s, form = self.engine, self.state, self.form
        curved = np.count_nonzero(engine.smooth.is_nonlinear)
        if self.options.leading_method != "auto" or not engine.curvature.is_exact:
            return False
        if min(curved, form.columns) < BARRIER_FROM:
            return False
        saved = s.value.copy(), s.role.copy()
        barrier = Barrier(engine)
        s.role[: form.columns], s.role[form.columns :] = SUPERBASIC, BASIC  # a limit then returns its point
        if barrier.run(saved[0] if from_point else None, keep=from_point and engine.is_feasible()):
            cross_over(barrier)
            return True
        s.value[:], s.role[:] = saved
        return False

    def _find_feasible_point(self, by_dual_steps: bool) -> None:
        """Dual steps are quicker, but leave no superbasic where it was."""
        engine = self.engine
        self.state.price_tolerance[:] = TOLERANCE
        if by_dual_steps:
            self._dual(with_phase_1=False)
            engine.restore()
            seat(self.state, False, False)
        else:
            self._primal_phase_1()
        self.has_descended = False

    def _run_steps(self) -> int:
        is_crowded = self.engine.journal.superbasics > MANY_SUPERBASICS
        outcome = CROWDED if is_crowded and not self.dense.subspace.one_at_a_time else SPACIOUS
        while outcome in (CROWDED, SPACIOUS):
            outcome = (self.sparse if outcome == CROWDED else self.dense).run()
        return outcome

    def _descend(self) -> None:
        engine = self.engine
        engine.target, outcome, s = engine.goal, ENDLESS, self.state
        outset = s.value.copy(), s.price.copy(), s.role.copy()
        self.ray = self._best_ray if self._is_far_out() else None
        while self.ray is None:
            outcome = self._run_steps()
            if outcome == ADRIFT:
                self.ray = self._best_ray
            elif outcome != ENDLESS and engine.smooth.can_sharpen():
                engine.smooth.sharpen()
                engine.here = None
            else:
                break
        self._finish(outcome)
        self.lead, self.has_descended, self.was_endless = "repair", True, outcome == ENDLESS
        if self.ray is None and (outcome != CONVERGED or self._is_far_out()):
            self.ray = self._best_ray
        if self.ray is not None and self._is_far_out():  # where rounding swamps the objective and the rows
            (s.value[:], s.price[:], s.role[:]), s.basis.is_outdated = outset, True
        can_retry = self.was_endless and not engine.smooth.functions and self._look_closer()
        self.stalls += outcome != CONVERGED and not can_retry

    def _is_far_out(self) -> bool:
        """Far enough along a ray, rounding makes any point look stationary."""
        return bool(np.abs(self.state.value).max(initial=0.0) > FAR_OUT)

    def _stall_message(self) -> str:
        is_small = np.count_nonzero(self.engine.smooth.in_functions) <= MAX_CHECKED
        if is_small and (wrong := self._wrong_derivative()):
            return wrong
        if self.was_endless:
            return "the objective keeps falling; the problem may be unbounded"
        return "no step makes progress, yet the point is not stationary"

    def _wrong_derivative(self) -> str | None:
        return self.engine.smooth.wrong_derivative(self.state.value * self.engine.scaling.unit)

    def _conditions(self, v: Array, multipliers: Array) -> Optimality:
        engine, form = self.engine, self.form
        if self.is_stopped or (self.farkas is not None and not engine.is_feasible()):  # no gradient is needed
            return Optimality(
                form,
                engine.scaling,
                engine.smooth.inside(v),
                multipliers,
                engine.linear * engine.scaling.price_unit,
            )
        if (point := engine.evaluate(v)) is not engine.here:
            engine.linearize(point)
            solve_prices(self.state, True)
            multipliers = engine.multipliers()
        size = engine.gradient_size.at(point, self.options.optimality_tolerance, self.trusts_sizes)
        conditions = Optimality(form, engine.scaling, v, multipliers, form.cost + point.gradient, size)
        conditions.v[form.x] = point.v[form.x]
        return conditions

    def _assess_with_care(self) -> Assessment:
        """Sizes seen on the way count only if they are needed, and then only after a probe."""
        self.trusts_sizes = False
        found, self.trusts_sizes = self.assess(), True
        if found.dual.holds or not self.engine.smooth.functions:
            return found
        self.engine.probe()
        return self.assess()

    def _conclude_optimal(self) -> Verdict | None:
        engine = self.engine
        engine.gradient_size.heeds_decrease = self.stalls < MAX_STALLS or self.was_endless
        found = self._assess_with_care()
        if found.primal.holds and found.dual.holds:
            kind = "first-order optimality" if engine.smooth.functions else "optimality"
            return Verdict(Status.OPTIMAL, f"the {kind} conditions hold", found)
        if self.farkas is not None and not found.primal.holds:
            return self._infeasible()
        if self.stalls >= MAX_STALLS:
            return Verdict(Status.STALLED, self._stall_message(), found)
        if not found.dual.holds and not engine.smooth.functions:  # for them, the probe has changed the sizes
            engine.goal = max(engine.goal / 100, certificate.ROUNDING / 10)
        self._tighten(found)
        return None
