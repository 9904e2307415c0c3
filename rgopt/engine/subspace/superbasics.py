"""(RG1) for a smooth objective: by a dense factor for few superbasics, and by sparse ones for many."""

from functools import cached_property

from rgopt.engine import strategy
from rgopt.engine.iterate.outcomes import HANDED_OVER
from rgopt.engine.iterate.violations import count_superbasics
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.subspace.dense import DenseSteps
from rgopt.engine.subspace.sparse import SparseSteps


class SuperbasicSteps:
    """Unless the move is confined, they also take the steps of (RG2), by releasing the steepest edges."""

    def __init__(self, smooth: Linearization, released_by: str) -> None:
        """`released_by` is who has chosen a dense step that begins with a release."""
        self.released_by, self._releases = released_by, 0
        self.smooth, self.dense = smooth, DenseSteps(smooth)
        self.current: DenseSteps | SparseSteps = self.dense
        smooth.work.move.is_confined, smooth.work.move.stays_basic[:] = False, False

    @cached_property
    def sparse(self) -> SparseSteps:
        return SparseSteps(self.smooth)

    @property
    def phase(self) -> str:
        return self.current.phase

    def begin(self) -> None:
        are_many = count_superbasics(self.smooth.state) > strategy.MANY_SUPERBASICS
        self._turn_to(self.sparse if are_many and not self.dense.reduced.one_at_a_time else self.dense)

    def can_move(self) -> bool:
        return True

    def step(self, pause_at: int) -> int:
        self._releases = self.dense.reduced.releases
        outcome = self.current.step(pause_at)
        if outcome == HANDED_OVER:
            self._turn_to(self.sparse if self.current is self.dense else self.dense)
        return outcome

    def choosers(self, steps: int) -> dict[str, int]:
        releases = self.dense.reduced.releases - self._releases
        counts = {"subspace": steps - releases}
        counts[self.released_by] = counts.get(self.released_by, 0) + releases
        return counts

    def _turn_to(self, steps: DenseSteps | SparseSteps) -> None:
        self.current, self.dense.reduced.valid_for = steps, None
        steps.begin()
