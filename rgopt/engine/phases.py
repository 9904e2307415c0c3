"""Runs of primal or dual steps to convergence, each with its phase 1.

Phase 1 is the same iteration on another cost table. Between compiled runs the basis is refactorized,
values and prices are computed afresh, and whichever kind of feasibility the steps rely on is restored.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine import dual, primal
from rgopt.engine.basis import BASIC, refactor
from rgopt.engine.costs import bounds, recession_costs, true_costs, violation_costs
from rgopt.engine.form import StandardForm
from rgopt.engine.matrix import ConstraintMatrix
from rgopt.engine.monitor import Monitor
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.scaling import choose_scaling
from rgopt.engine.state import CONVERGED, PAUSED, REFACTOR, State, seat, solve_prices, solve_values
from rgopt.model.checks import Array

# When recomputing keeps bringing back violations that steps had removed, they are rounding noise.
MAX_RELAPSES = 8


class Engine:
    """A scaled problem and its iterate."""

    def __init__(self, form: StandardForm, monitor: Monitor) -> None:
        self.form, self.monitor = form, monitor
        self.scaling = choose_scaling(form)
        self.state = State(ConstraintMatrix(form, self.scaling.unit))
        self.linear = form.cost / self.scaling.price_unit
        self.costs = true_costs(form, self.scaling)
        self.lower, self.upper = bounds(self.costs)
        self.state.use_costs(self.costs)
        self.steps = {"primal": 0, "dual": 0}

    def factorize(self) -> None:
        s, basis = self.state, self.state.basis
        if basis.factorizations and not basis.factors.updates:
            return
        repairs = basis.repairs
        while not refactor(basis):
            basis.elimination.grow()
        if basis.repairs > repairs:
            seat(s, True, False)
            reset_primal_weights(s)

    def restore(self) -> None:
        """Undo perturbations, shifts and phase 1, and solve accurately for the current partition."""
        s = self.state
        if s.is_perturbed and s.costs is self.costs:
            self.costs = true_costs(self.form, self.scaling)
        s.use_costs(self.costs)
        s.linear[:] = self.linear
        seat(s, True, True)
        self.factorize()
        for refine in (False, True):
            solve_values(s, refine)
            solve_prices(s, refine)

    def violations(self) -> tuple[Array, Array]:
        """By how much each basic's value, and each other variable's price, is out of range."""
        s = self.state
        basic = s.role == BASIC
        free = np.where(basic, s.value, s.price)
        violation = np.maximum(np.maximum(s.low - free, free - s.high), 0.0)
        return violation * basic, violation * ~basic

    def bound_violations(self) -> Array:
        value = self.state.value
        return np.maximum(np.maximum(self.lower - value, value - self.upper), 0.0)

    def is_feasible(self) -> bool:
        return bool((self.bound_violations() <= self.state.value_tolerance).all())

    def point(self) -> Array:
        """The current x, in the caller's units and bounds."""
        form = self.form
        return np.clip((self.state.value * self.scaling.unit)[form.x], form.problem.lower, form.problem.upper)

    def log(self, phase: str) -> None:
        def measure() -> tuple[float, float, float]:
            values, prices = self.violations()
            values = np.maximum(values, self.bound_violations()) if phase == "primal phase 1" else values
            objective = self.form.problem.objective(self.point())
            return objective, float(values @ self.scaling.unit), float(prices @ self.scaling.price_unit)

        self.monitor.log(phase, self.state.iterations, measure)

    def _run(
        self, phase: str, refresh: Callable[[], None], steps: Callable[[State, int], int], tolerance: Array
    ) -> int:
        s, outcome, relapses = self.state, REFACTOR, 0
        while outcome in (REFACTOR, PAUSED):
            if outcome == REFACTOR:
                self.factorize()
                refresh()
                s.is_fresh, s.rejected = True, 0
            else:
                self.monitor.stop_if_due(s.iterations)
            self.log(phase)
            before = s.iterations
            outcome = steps(s, self.monitor.pause_at(before))
            self.steps[phase.split()[0]] += s.iterations - before
            relapses += outcome == REFACTOR and s.candidates.count == 0
            if relapses == MAX_RELAPSES:
                tolerance *= 10
                relapses = 0
        return outcome

    def run_primal(self, phase: str = "primal") -> int:
        s = self.state

        def refresh() -> None:
            solve_values(s, False)
            primal.restore_primal_feasibility(s)
            solve_prices(s, False)
            primal.list_primal_candidates(s)

        reset_primal_weights(s)
        return self._run(phase, refresh, primal.primal_steps, s.price_tolerance)

    def run_dual(self, phase: str = "dual") -> int:
        s = self.state

        def refresh() -> None:
            solve_prices(s, False)
            dual.restore_dual_feasibility(s, True)
            solve_values(s, False)
            dual.list_dual_candidates(s)

        return self._run(phase, refresh, dual.dual_steps, s.value_tolerance)

    def find_feasible_values(self) -> Array | None:
        """Primal phase 1. If violations remain, return the multipliers that may prove they must."""
        s = self.state
        s.use_costs(violation_costs(self.costs))
        s.linear[:] = 0.0
        seat(s, False, False)
        try:
            converged = self.run_primal("primal phase 1") == CONVERGED
            solve_prices(s, True)
            return -s.price[self.form.columns :] if converged else None
        finally:
            seat(s, True, True)
            s.use_costs(self.costs)
            seat(s, False, False)

    def find_feasible_prices(self) -> None:
        """Dual phase 1. Whatever it cannot mend, the dual steps shift away."""
        s = self.state
        s.use_costs(recession_costs(self.costs, s.price))
        seat(s, True, True)
        try:
            self.run_dual("dual phase 1")
        finally:
            s.use_costs(self.costs)
            seat(s, True, True)
