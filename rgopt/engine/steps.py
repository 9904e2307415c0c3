"""What a kind of step offers, and the run that takes such steps in batches.

Steps update values, prices and factors, and so let them drift. Between batches a run refactorizes and
recomputes whenever the steps ask for it, and it attends to the limits, the log, the trace and the callback.
"""

from typing import Protocol

from rgopt.engine import strategy
from rgopt.engine.iterate.outcomes import CONVERGED, HANDED_OVER, PAUSED, RECHECK, REFACTOR, STUCK
from rgopt.engine.progress import after_steps, before_steps
from rgopt.engine.race import Race
from rgopt.engine.workspace import Workspace

# When recomputing keeps undoing what steps achieved, or new factors fail at once, the steps chase noise.
MAX_RELAPSES = 8


class Steps(Protocol):
    @property
    def phase(self) -> str:
        """Their name in the log and the trace."""

    def begin(self) -> None:
        """Forget what an earlier run has left."""

    def step(self, pause_at: int) -> int:
        """Take one step, or if compiled many, up to the iteration count `pause_at`. See `outcomes.py`."""

    def choosers(self, steps: int) -> dict[str, int]:
        """Who chose how many of those just taken, by the names of `Trace.chosen_by`."""


class SubspaceSteps(Steps, Protocol):
    def can_move(self) -> bool:
        """Whether the next step is one of (RG1)."""


class Recomputation(Protocol):
    def refresh(self) -> None:
        """From new factors, compute the values and prices, and list the candidates for pricing."""

    def relax(self) -> bool:
        """Ask for less accuracy, since the steps chase noise. False if no less will do."""


class Run:
    def __init__(self, work: Workspace, recomputation: Recomputation, race: Race | None) -> None:
        self.work, self.recomputation, self.race = work, recomputation, race
        self.outcome = REFACTOR  # of the last batch
        self._relapses = self._refreshed_at = self._repairs = 0

    def goes_on(self) -> bool:
        """If so, the iterate is ready for the next batch."""
        if self.outcome not in (PAUSED, REFACTOR, RECHECK, HANDED_OVER):
            return False
        s = self.work.state
        self._repairs = s.basis.repairs
        if self.outcome != PAUSED:
            self.work.factorize()
            self.recomputation.refresh()
            s.is_fresh, s.rejected, self._refreshed_at = True, 0, s.iterations
        return True

    def take(self, steps: Steps) -> None:
        """One batch."""
        work, s, phase = self.work, self.work.state, steps.phase
        before_steps(work, phase)
        before = s.iterations
        pause_at = work.monitor.pause_at(before)
        if self.race is not None and pause_at > before:
            pause_at = min(pause_at, self.race.look_if_due(phase))
        self.outcome = outcome = steps.step(pause_at)
        if s.iterations > before:
            after_steps(work, phase, steps.choosers(s.iterations - before))
        if outcome == PAUSED and pause_at == before:
            work.monitor.stop_if_due(before)
        if outcome == RECHECK and work.is_first_run and strategy.trusts_updates(work.form, s.iterations):
            self.outcome = CONVERGED
            return
        is_futile = outcome == REFACTOR and s.iterations <= self._refreshed_at + 1
        self._relapses += outcome == RECHECK or is_futile or s.basis.repairs > self._repairs
        if outcome == HANDED_OVER:
            self._relapses = 0
        elif self._relapses == MAX_RELAPSES:
            self._relapses = 0
            if not self.recomputation.relax():
                self.outcome = STUCK
