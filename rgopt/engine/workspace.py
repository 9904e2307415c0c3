"""Runs of primal or dual steps to convergence, each with its phase 1.

Phase 1 is the same iteration on another cost table. Between compiled runs the basis is refactorized,
values and prices are computed afresh, and whichever kind of feasibility the steps rely on is restored.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rgopt.engine.form.costs import bounds, recession_costs, true_costs, violation_costs
from rgopt.engine.form.matrix import ConstraintMatrix
from rgopt.engine.form.scaling import choose_scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.basis import BASIC, refactor
from rgopt.engine.iterate.state import (
    CONVERGED,
    PAUSED,
    RECHECK,
    REFACTOR,
    STUCK,
    State,
    seat,
    solve_prices,
    solve_values,
)
from rgopt.engine.journal import Journal
from rgopt.engine.monitor import Monitor
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.simplex import dual, primal
from rgopt.model.checks import Array
from rgopt.model.result import Progress

# When recomputing keeps undoing what steps achieved, or factors fail at once, the steps chase noise.
MAX_RELAPSES, LOOSEST = 8, 1e-5
INFEASIBLE_PHASES = ("dual", "primal phase 1")
LOG_HEADER = "iteration  phase                   objective    primal      dual  super  seconds"
LOG_LINE = "{:9d}  {:<15} {:17.10g} {:9.2e} {:9.2e} {:6d} {:8.2f}"


class Engine:
    """A scaled problem and its iterate."""

    def __init__(self, form: StandardForm, monitor: Monitor, x0: Array | None = None) -> None:
        self.form, self.monitor = form, monitor
        self.scaling = choose_scaling(form, x0)
        self.state = State(ConstraintMatrix(form, self.scaling.unit))
        self.linear = form.cost / self.scaling.price_unit
        self.costs = true_costs(form, self.scaling)
        self.lower, self.upper = bounds(self.costs)
        self.state.use_costs(self.costs)
        self.state.primal_walk.stops_at_first = monitor.options.line_search == "first-kink"
        self.journal = Journal(self.state)

    def factorize(self) -> None:
        s, basis = self.state, self.state.basis
        if not basis.is_outdated and not basis.factors.updates:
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
        if s.costs is not self.costs:
            s.use_costs(self.costs)
        s.linear[:] = self.linear
        seat(s, True, True)
        self.factorize()
        for refine in (False, True):
            solve_values(s, refine)
            solve_prices(s, refine)

    def move_rows(self, lower: Array, upper: Array) -> None:
        """Change the bounds of the caller's rows; `restore` brings the iterate up to date."""
        self.form.lower[self.form.constraints], self.form.upper[self.form.constraints] = lower, upper
        self.costs = true_costs(self.form, self.scaling)
        self.lower, self.upper = bounds(self.costs)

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

    def multipliers(self) -> Array:
        """Of all rows, in the caller's units."""
        return -((self.state.price + self.state.linear) * self.scaling.price_unit)[self.form.columns :]

    def objective(self, x: Array) -> float:
        return self.form.problem.objective(x)

    def can_show(self, phase: str) -> bool:
        """Whether the objective is evaluated for the log and the callback in this phase."""
        return True

    def counters(self) -> dict[str, int]:
        return self.journal.counters()

    def log(self, phase: str) -> None:
        def line() -> str:
            values, prices = self.violations()
            values = np.maximum(values, self.bound_violations()) if phase == "primal phase 1" else values
            objective = self.objective(self.point()) if self.can_show(phase) else np.nan
            totals = values @ self.scaling.unit, prices @ self.scaling.price_unit
            superbasics, seconds = self.journal.superbasics, self.monitor.seconds
            return LOG_LINE.format(self.state.iterations, phase, objective, *totals, superbasics, seconds)

        self.monitor.log(phase, LOG_HEADER, line)

    def _account(self, phase: str, steps: int) -> None:
        self.journal.steps[phase.split()[0]] += steps
        if steps and self.monitor.options.trace:
            with self.monitor.off_the_clock() as seconds:
                x, is_feasible = self.point(), not phase.startswith((*INFEASIBLE_PHASES, "barrier"))
                self.journal.add_row(phase, seconds, self.objective(x) if is_feasible else np.nan, x)
        if steps and self.monitor.options.callback and self.can_show(phase):
            x = self.point()
            self.monitor.call_back(Progress(x, self.objective(x), self.state.iterations))

    def count_step(self, phase: str) -> None:
        """Record one step that was taken outside `run_steps`."""
        self.state.iterations += 1
        self._account(phase, 1)
        self.log(phase)

    def run_steps(
        self,
        phase: str,
        refresh: Callable[[], None],
        steps: Callable[[State, int], int],
        relax: Callable[[], bool],
    ) -> int:
        """Call `steps` until there is news, and `relax` when convergence keeps slipping away."""
        s, outcome, relapses, refreshed_at = self.state, REFACTOR, 0, 0
        while outcome in (REFACTOR, RECHECK, PAUSED):
            repairs = s.basis.repairs
            if outcome != PAUSED:
                self.factorize()
                refresh()
                s.is_fresh, s.rejected, refreshed_at = True, 0, s.iterations
            self.log(phase)
            if self.monitor.options.trace and not self.journal.rows:
                self.journal.last_x = self.point()
            before, pause_at = s.iterations, self.monitor.pause_at(s.iterations)
            outcome = steps(s, pause_at)
            self._account(phase, s.iterations - before)
            if outcome == PAUSED and pause_at == before:
                self.monitor.stop_if_due(before)
            is_futile = outcome == REFACTOR and s.iterations <= refreshed_at + 1
            relapses += outcome == RECHECK or is_futile or s.basis.repairs > repairs
            if relapses == MAX_RELAPSES:
                relapses = 0
                if not relax():
                    return STUCK
        return outcome

    def run_primal(self, phase: str = "primal") -> int:
        s = self.state

        def refresh() -> None:
            solve_values(s, False)
            primal.restore_primal_feasibility(s)
            solve_prices(s, False)
            primal.list_primal_candidates(s)

        reset_primal_weights(s)
        return self.run_steps(phase, refresh, primal.primal_steps, partial(_loosen, s.price_tolerance))

    def run_dual(self, phase: str = "dual", steps: Callable[[State, int], int] = dual.dual_steps) -> int:
        s = self.state

        def refresh() -> None:
            solve_prices(s, False)
            dual.restore_dual_feasibility(s, True)
            solve_values(s, False)
            dual.list_dual_candidates(s)

        return self.run_steps(phase, refresh, steps, partial(_loosen, s.value_tolerance))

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


def _loosen(tolerance: Array) -> bool:
    tolerance *= 10
    return bool(np.median(tolerance) < LOOSEST)
