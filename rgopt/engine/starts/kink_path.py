"""A barrier path in place of dual steps that have become expensive, for many rows with kinks.

Dual steps need a few iterations for each row, and each costs as much as a column of B^-1 has entries. Once
these fill up, a few dozen Newton steps are far cheaper. Costs with many kinks are interpolated coarsely at
first, and then ever more finely near the last solution. With kinks in general position the path ends at a
vertex, so its softest variables are the optimal basis; dual steps mend whatever is left.
"""

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.form.costs import Costs
from rgopt.engine.iterate.state import Outset, locate
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.progress import log
from rgopt.engine.starts.barrier import Barrier
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Indices
from rgopt.model.roles import BASIC, NONBASIC

COARSE_KINKS, FEW_KINKS = 6, 30  # of a variable: in the first pass, and so few that one pass does
REFINEMENT, WINDOW = 12, 1  # from one pass to the next; in the last pass's pieces, to each side
ROUGH_GOAL, GOAL = 3e-2, 1e-10  # relative errors at which the early passes end, and the last


class KinkPath:
    def __init__(self, work: Workspace) -> None:
        self.work, self.has_been_tried = work, False

    def pays(self) -> bool:
        """To be asked between dual steps."""
        s, rows = self.work.state, self.work.form.rows
        return not self.has_been_tried and strategy.kink_path_pays(
            rows, s.column.density * rows, s.candidates.count, s.iterations, self.work.origin
        )

    def follow(self) -> None:
        """If a path fails or a limit ends it, the iterate stays where the dual steps left it."""
        s, self.has_been_tried = self.work.state, True
        outset = Outset(s)
        try:
            barrier = self._follow_ever_finer_paths()
        finally:
            outset.return_to()
        if barrier is not None:
            stiffness = np.bincount(barrier.owner, barrier.stiffness(), len(s.role))
            softest_first = np.argsort(np.where(barrier.is_free, stiffness, np.inf), kind="stable")
            s.value[:], s.price[:], s.role[:], s.dual_weight[:] = barrier.v, barrier.prices, NONBASIC, 1.0
            s.role[softest_first[: self.work.form.rows]], s.basis.is_outdated = BASIC, True

    def _follow_ever_finer_paths(self) -> Barrier | None:
        work, s = self.work, self.work.state
        log(work, "barrier")
        strides, smooth = _strides(work.costs), Linearization(work)
        interpolation, reach, s.role[:] = Interpolation(work.costs, strides[0]), 0 * strides[0], BASIC
        for stride in strides:
            barrier = Barrier(smooth, interpolation.near(s.place.astype(np.int64), reach, stride))
            if not barrier.run(None, False, GOAL if stride is strides[-1] else ROUGH_GOAL):
                return None
            locate(s, False, False)  # on the exact costs
            reach = WINDOW * stride
        return barrier


def _strides(costs: Costs) -> list[Indices]:
    """For each pass, the distance between each variable's kinks that are kept near the solution."""
    counts = np.diff(costs.start).astype(np.int64) - 3
    coarsest = np.where(counts > FEW_KINKS, counts / COARSE_KINKS, 1.0)
    passes = int(np.ceil(np.log(coarsest.max()) / np.log(REFINEMENT) - 0.2))
    return [np.rint(coarsest ** (1 - k / max(passes, 1))).astype(np.int64) for k in range(passes + 1)]


def _runs(first: Indices, stop: Indices, stride: Indices) -> Indices:
    """All of these ranges, one after the other."""
    counts = np.maximum(-((first - stop) // stride), 0)
    rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(first, counts) + rank * np.repeat(stride, counts)


class Interpolation:
    """Costs with fewer kinks. Bounds and outermost kinks always stay, so the outer slopes do."""

    def __init__(self, costs: Costs, coarsest: Indices) -> None:
        self.costs, size = costs, costs.start[-1]
        self.first, self.stop = costs.start[:-1].astype(np.int64), costs.start[1:].astype(np.int64)
        ends = self.first, self.first + 1, self.stop - 2, self.stop - 1
        self.coarse = np.concatenate([*ends, _runs(self.first + 2, self.stop, coarsest)])
        with np.errstate(invalid="ignore"):  # only finite pieces are ever merged
            areas = costs.slope[: size - 1] * np.diff(costs.kink[:size])
        areas[~np.isfinite(areas)] = 0.0
        self.areas = np.append(0.0, np.cumsum(areas))

    def near(self, piece: Indices, reach: Indices, stride: Indices) -> Costs:
        """With every `stride`-th kink within `reach` of each variable's `piece`."""
        costs, thin = self.costs, Costs()
        fine = _runs(
            np.maximum(piece + 1 - reach, self.first), np.minimum(piece + 1 + reach, self.stop), stride
        )
        kept = np.union1d(self.coarse, fine)
        thin.start, thin.kink = np.searchsorted(kept, costs.start).astype(np.int32), costs.kink[kept]
        thin.slope, merged = costs.slope[kept], np.flatnonzero(np.diff(kept) > 1)
        left, right = kept[merged], kept[merged + 1]
        chords = (self.areas[right] - self.areas[left]) / (costs.kink[right] - costs.kink[left])
        thin.slope[merged] = np.clip(chords, costs.slope[left], costs.slope[right - 1])
        return thin
