"""Costs with many kinks are interpolated coarsely at first, and then more finely near the solution."""

import numpy as np

from rgopt.engine.form.costs import Costs
from rgopt.model.checks import Indices

COARSE_KINKS, FEW_KINKS = 6, 20  # of a variable: in the first pass, and so few that one pass does
REFINEMENT, WINDOW = 7, 1  # from one pass to the next; in the last pass's pieces, to each side


def strides(costs: Costs) -> list[Indices]:
    """For each pass, the distance between each variable's kinks that are kept near the solution."""
    counts = np.diff(costs.start).astype(np.int64) - 3
    coarsest = np.where(counts > FEW_KINKS, counts / COARSE_KINKS, 1.0)
    passes = int(np.ceil(np.log(coarsest.max()) / np.log(REFINEMENT) - 0.2))
    return [np.rint(coarsest ** (1 - k / max(passes, 1))).astype(np.int64) for k in range(passes + 1)]


def kept_kinks(costs: Costs, all_strides: list[Indices]) -> int:
    """About how many inner kinks a pass has."""
    counts = np.diff(costs.start) - 3
    return int(
        np.where(all_strides[0] > 1, np.minimum(counts, COARSE_KINKS + 2 * WINDOW * REFINEMENT), counts).sum()
    )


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
        is_kept = np.zeros(costs.start[-1], dtype=bool)
        is_kept[self.coarse] = is_kept[fine] = True
        kept = np.flatnonzero(is_kept)
        thin.start, thin.kink = np.searchsorted(kept, costs.start).astype(np.int32), costs.kink[kept]
        thin.slope, merged = costs.slope[kept], np.flatnonzero(np.diff(kept) > 1)
        left, right = kept[merged], kept[merged + 1]
        chords = (self.areas[right] - self.areas[left]) / (costs.kink[right] - costs.kink[left])
        thin.slope[merged] = np.clip(chords, costs.slope[left], costs.slope[right - 1])
        thin.lower, thin.upper = costs.lower, costs.upper
        return thin
