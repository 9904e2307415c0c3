"""Rounds for a smooth objective: find a feasible point, descend through feasible points, and prove."""

from functools import cached_property

import numpy as np

from rgopt.engine.certificate import optimality as certificate
from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.certificate.recession import find_ray
from rgopt.engine.iterate.basis import BASIC, SUPERBASIC
from rgopt.engine.iterate.state import (
    ADRIFT,
    CONVERGED,
    CROWDED,
    ENDLESS,
    SPACIOUS,
    TOLERANCE,
    seat,
    solve_prices,
)
from rgopt.engine.loop import MAX_ROUNDS, MIN_PERTURBATION, Assessment, Driver, Verdict
from rgopt.engine.monitor import Stopped
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.starts.barrier import Barrier
from rgopt.engine.starts.crossover import cross_over
from rgopt.engine.starts.inside import start_inside
from rgopt.engine.subspace.dense import DenseDescent
from rgopt.engine.subspace.sparse import SparseDescent
from rgopt.model.checks import Array
from rgopt.model.result import Status

MANY_SUPERBASICS = 400  # from here on a run begins with sparse steps
BARRIER_FROM = 250  # variables with curvature
MAX_CHECKED = 1000  # variables, for the gradient check after a stall
MAX_UNEXPLAINED = 100  # variables, for going on with nearby gradients although no kink was seen
MAX_STALLS = 2
FAR_OUT = 1e7  # scaled
NO_PROGRESS = "no step makes progress, yet the point is not stationary"
KEEPS_FALLING = "the objective keeps falling; the problem may be unbounded"
RESTS_ON_ROUNDING = (
    "Q is singular up to its rounding, which alone decides the point; the problem may be unbounded"
)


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
        if self._is_clearly_infeasible():
            return self._conclude_infeasible()
        if not engine.is_feasible():
            self._find_feasible_point(by_dual_steps=lead == "dual")
            return None
        if self.ray is not None:
            return self._conclude_unbounded()
        if self.has_descended and (verdict := self._conclude_optimal()):
            return verdict
        checks_gradient = self.options.check_gradient and not self.has_descended
        if checks_gradient and (wrong := engine.smooth.wrong_derivative(self._point())):
            raise ValueError(wrong)
        if engine.leaves_poles and not self.has_descended:
            self._stop_beside_pole()
        self._descend()
        return None

    def _stop_beside_pole(self) -> None:
        engine, smooth = self.engine, self.engine.smooth
        engine.refresh()
        assert engine.here is not None
        if smooth.is_beside_pole(engine.here):
            engine.pole = engine.point()
            raise Stopped(Status.STALLED, "the first feasible point is beside a pole")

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
            elif (
                outcome != ENDLESS
                and not engine.kinked
                and engine.smooth.measure_noise(self._point(), outcome != CONVERGED)
            ):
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
        # At a kink the steps may converge again and again, with the gradient of the other side.
        is_circling = bool(engine.smooth.functions) and self.rounds > MAX_ROUNDS / 2
        self.stalls += (outcome != CONVERGED and not can_retry) or is_circling

    def _is_far_out(self) -> bool:
        """Far enough along a ray, rounding makes any point look stationary."""
        return bool(np.abs(self.state.value).max(initial=0.0) > FAR_OUT)

    def _point(self) -> Array:
        """The last one at which f was evaluated; the basics may have been recomputed since."""
        here = self.engine.here
        return self.state.value * self.engine.scaling.unit if here is None else here.v

    def _stall(self, found: Assessment) -> Verdict:
        smooth = self.engine.smooth
        arguments = int(np.count_nonzero(smooth.in_functions))
        if arguments <= MAX_CHECKED and (wrong := smooth.wrong_derivative(self._point())):
            return Verdict(Status.STALLED, wrong, found)
        if self.was_endless and not self.engine.kinked:
            return Verdict(Status.STALLED, KEEPS_FALLING, found)
        is_suspect = bool(self.engine.kinked) or 0 < arguments <= MAX_UNEXPLAINED
        self.engine.needs_nearby_gradients = is_suspect and found.primal.holds
        return Verdict(Status.STALLED, NO_PROGRESS, found)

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
        conditions.x = point.v[form.x]  # perhaps a rounding error inside a bound on which f is undefined
        return conditions

    def _assess_with_care(self) -> Assessment:
        """Sizes seen on the way count only if they are needed, and then only after a probe."""
        self.trusts_sizes = self.engine.gradient_size.saw_jump = False
        found, self.trusts_sizes = self.assess(), True
        if found.dual.holds or not self.engine.smooth.functions:
            return found
        self.engine.probe(heeds_jumps=True)
        return self.assess()

    def _suspects_kink(self, seems_optimal: bool) -> bool:
        """Differences across a kink are no gradient, and the jump of a given one can pass for its size."""
        engine = self.engine
        if not seems_optimal:
            return self.stalls > 0 and not self.was_endless
        return engine.gradient_size.saw_jump or engine.smooth.is_differenced

    def _rests_on_rounding(self, found: Assessment) -> bool:
        form = self.form
        if form.hessian.added is None:
            return False
        x = found.conditions.v[: form.columns]
        others = form.sense * (found.objective - form.problem.offset) - x @ (form.quadratic @ x) / 2
        return form.hessian.rests_on_shift(x, -float(others + form.hessian.added @ x**2 / 2))

    def _optimal_message(self) -> str:
        if not self.engine.smooth.functions:
            return super()._optimal_message()
        return f"the first-order optimality conditions hold{self.engine.noise_remark()}"

    def _conclude_optimal(self) -> Verdict | None:
        engine = self.engine
        engine.gradient_size.heeds_decrease = self.stalls < MAX_STALLS or self.was_endless
        found = self._assess_with_care()
        holds = found.primal.holds and found.dual.holds
        if self.is_blocked and not found.primal.holds:
            return self._mend(found)
        if not engine.kinked and self._suspects_kink(holds) and found.primal.holds:
            engine.kinked = engine.smooth.kinked_functions(self._point())
        if holds and self._rests_on_rounding(found):
            return Verdict(Status.STALLED, RESTS_ON_ROUNDING, found)
        if holds and not engine.kinked:
            return self._optimal(found)
        if self.stalls >= MAX_STALLS or (engine.kinked and found.primal.holds):
            return self._stall(found)
        if not found.dual.holds and not engine.smooth.functions:  # for them, the probe has changed the sizes
            engine.goal = max(engine.goal / 100, certificate.ROUNDING / 10)
        return self._mend(found)
