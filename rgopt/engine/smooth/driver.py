"""Rounds for a smooth objective: find a feasible point, descend through feasible points, and prove."""

from functools import cached_property

import numpy as np

from rgopt.engine import certificate
from rgopt.engine.certificate import Optimality
from rgopt.engine.driver import MIN_PERTURBATION, Driver, Verdict
from rgopt.engine.smooth.barrier import Barrier
from rgopt.engine.smooth.crossover import cross_over
from rgopt.engine.smooth.dense import DenseDescent
from rgopt.engine.smooth.engine import SmoothEngine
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
        self.stalls = 0
        self.has_descended = self.was_endless = False

    @cached_property
    def sparse(self) -> SparseDescent:
        return SparseDescent(self.engine)

    def _round(self) -> Verdict | None:
        engine, origin, lead, self.origin, self.lead = self.engine, self.origin, self.lead, "warm", "repair"
        if engine.smooth.functions:
            self.state.perturbation = MIN_PERTURBATION  # the caller is promised feasible points
        if origin != "warm" and self._barrier_start(from_point=origin == "point"):
            lead = "repair"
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
        is_crowded = self.engine.counters()["superbasics"] > MANY_SUPERBASICS
        outcome = CROWDED if is_crowded and not self.dense.subspace.one_at_a_time else SPACIOUS
        while outcome in (CROWDED, SPACIOUS):
            outcome = (self.sparse if outcome == CROWDED else self.dense).run()
        return outcome

    def _descend(self) -> None:
        engine = self.engine
        engine.target, outcome = engine.goal, ENDLESS
        self.ray = find_ray(engine) if self._is_far_out() else None
        while self.ray is None:
            outcome = self._run_steps()
            if outcome == ADRIFT:
                self.ray = find_ray(engine)
            elif outcome != ENDLESS and engine.smooth.can_sharpen():
                engine.smooth.sharpen()
                engine.here = None
            else:
                break
        self._finish(outcome)
        self.lead, self.has_descended, self.was_endless = "repair", True, outcome == ENDLESS
        self.stalls += outcome != CONVERGED
        if self.ray is None and (outcome != CONVERGED or self._is_far_out()):
            self.ray = find_ray(engine)
        if self.ray is None and self.was_endless:
            self._look_closer()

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
        engine, s = self.engine, self.state
        point = engine.evaluate(v)
        gradient = self.form.cost + np.nan_to_num(point.gradient, posinf=0.0, neginf=0.0)
        if point is not engine.here and np.isfinite(point.value + point.gradient.sum()):
            engine.linearize(point)
            solve_prices(s, True)
            multipliers = engine.multipliers()
        size = np.nan_to_num(
            engine.smooth.gradient_size(point, self.options.optimality_tolerance), posinf=0.0
        )
        conditions = Optimality(self.form, engine.scaling, v, multipliers, gradient, size)
        conditions.v[self.form.x] = point.v[self.form.x]
        return conditions

    def _conclude_optimal(self) -> Verdict | None:
        engine, found = self.engine, self.assess()
        if found.primal.holds and found.dual.holds:
            kind = "first-order optimality" if engine.smooth.functions else "optimality"
            return Verdict(Status.OPTIMAL, f"the {kind} conditions hold", found)
        if self.farkas is not None and not found.primal.holds:
            return self._infeasible()
        if self.stalls >= MAX_STALLS:
            return Verdict(Status.STALLED, self._stall_message(), found)
        if not found.dual.holds:
            engine.goal = max(engine.goal / 100, certificate.ROUNDING / 10)
        self._tighten(found)
        return None
