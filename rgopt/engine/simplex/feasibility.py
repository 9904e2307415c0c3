"""Reach a feasible point, by primal phase 1 or by dual steps, or else find multipliers that rule one out.

Phase 1 is the same iteration on another cost table. Dual steps keep the prices feasible on their way, so for
piecewise-linear costs they arrive at the optimum.
"""

import contextlib
from collections.abc import Iterator

from rgopt.engine import strategy
from rgopt.engine.certificate.verdict import Findings
from rgopt.engine.form.costs import recession_costs, violation_costs
from rgopt.engine.iterate.outcomes import CONVERGED, ENDLESS, STUCK
from rgopt.engine.iterate.state import NO_DEVEX, TOLERANCE, State, locate, solve_prices
from rgopt.engine.race import Race
from rgopt.engine.simplex.dual import restore_dual_feasibility
from rgopt.engine.simplex.steps import DualSteps, PrimalSteps
from rgopt.engine.steps import Run
from rgopt.engine.strategy import SimplexKind
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC


@contextlib.contextmanager
def _plain_steps(s: State) -> Iterator[None]:
    """Steepest edges and long steps, so that every rule begins at the same feasible point."""
    kept = s.skips_edge_weights, s.devex, s.primal_walk.stops_at_first
    s.skips_edge_weights, s.devex, s.primal_walk.stops_at_first = False, NO_DEVEX, False
    try:
        yield
    finally:
        s.skips_edge_weights, s.devex, s.primal_walk.stops_at_first = kept


class Feasibility:
    def __init__(self, work: Workspace, findings: Findings, is_linear: bool, race: Race | None) -> None:
        """Unless the objective `is_linear` between kinks, prices mean nothing at infeasible points."""
        self.work, self.state, self.findings = work, work.state, findings
        self.is_linear, self.race = is_linear, race
        self.next_steps: SimplexKind | None = None  # the first choice waits for the starts

    def is_lacking(self) -> bool:
        """Whether primal steps must wait. Where dual steps are to lead, they always must."""
        work, violated = self.work, self.work.violated
        if self.next_steps is None:
            self.next_steps = strategy.first_simplex_steps(work.form, work.monitor.options, work.origin)
        if not self.is_linear or self.findings.ray is not None:
            return violated.bounds > 0
        if self.next_steps is SimplexKind.BY_FEASIBILITY:
            is_primal = violated.unbounded_prices and not violated.bounds
            self.next_steps = SimplexKind.PRIMAL if is_primal else SimplexKind.REPAIR
        if self.next_steps is SimplexKind.REPAIR:
            return violated.values > 0
        return self.next_steps is SimplexKind.DUAL or violated.bounds > 0

    def seek(self) -> None:
        kind, self.next_steps = self.next_steps, SimplexKind.REPAIR
        if not self.is_linear:
            self._seek_for_gradient(kind)
        elif kind is SimplexKind.PRIMAL or self.findings.ray is not None:
            self._by_primal_steps()
        else:
            # A good basis would not survive dual phase 1, so a repair shifts costs instead.
            self._by_dual_steps(with_phase_1=kind is SimplexKind.DUAL)

    def choose_next_steps(self, outcome: int) -> None:
        """At the end of a run. After unsound pivots, they are of the other kind."""
        self.work.end_run(outcome)
        self.next_steps = SimplexKind.REPAIR
        if outcome == STUCK:
            was_dual = self.state.role[self.state.moving] == BASIC
            self.next_steps = SimplexKind.PRIMAL if was_dual else SimplexKind.DUAL

    def _seek_for_gradient(self, kind: SimplexKind | None) -> None:
        """Dual steps are quicker, but leave no superbasic where it was."""
        self.state.price_tolerance[:] = TOLERANCE
        if kind is SimplexKind.DUAL:
            self._by_dual_steps(with_phase_1=False)
            self.work.restore()
            locate(self.state, False, False)
        else:
            self._by_primal_steps()

    def _by_primal_steps(self) -> None:
        multipliers = self._primal_phase_1()
        self.work.restore()
        if not self.work.violated.bounds:
            self.next_steps = SimplexKind.PRIMAL
        elif multipliers is None or not self.findings.offer_multipliers(multipliers):
            if self.findings.ray is None:
                self.next_steps = SimplexKind.DUAL
            else:
                self._by_dual_steps(with_phase_1=False)

    def _by_dual_steps(self, with_phase_1: bool) -> None:
        work, s = self.work, self.state
        if with_phase_1 and restore_dual_feasibility(s, False):
            self._dual_phase_1()
        outcome = self._run(DualSteps(s))
        self.choose_next_steps(outcome)
        if outcome != ENDLESS or self.findings.offer_multipliers(s.direction * s.inverse_row.value):
            return
        if self.findings.has_farkas_proof or not work.lower_pivot_tolerance():
            s.value_tolerance[s.moving] = max(
                2 * work.bound_violations()[s.moving], s.value_tolerance[s.moving]
            )

    def _primal_phase_1(self) -> Array | None:
        """If violations remain, return the multipliers that may prove they must."""
        work, s = self.work, self.state
        s.use_costs(violation_costs(work.costs))
        s.linear[:] = 0.0
        locate(s, False, False)
        try:
            with _plain_steps(s):
                has_converged = self._run(PrimalSteps(s, "primal phase 1")) == CONVERGED
            solve_prices(s, True)
            return -s.price[work.form.columns :] if has_converged else None
        finally:
            locate(s, True, True)
            s.use_costs(work.costs)
            locate(s, False, False)

    def _dual_phase_1(self) -> None:
        """Whatever it cannot mend, the dual steps shift away."""
        work, s = self.work, self.state
        s.use_costs(recession_costs(work.costs, s.price))
        locate(s, True, True)
        try:
            self._run(DualSteps(s, "dual phase 1"))
        finally:
            s.use_costs(work.costs)
            locate(s, True, True)

    def _run(self, steps: PrimalSteps | DualSteps) -> int:
        run = Run(self.work, steps, self.race)
        steps.begin()
        while run.goes_on():
            run.take(steps)
        return run.outcome
