"""A partition of the random entries' range into boxes, and the scenarios that bound the cost on each.

The recourse cost is convex in h, T and the bounds. So on a cell its mean is at least its value at the cell's
mean (Jensen) and, the entries being independent, at most a weighted sum over the corners (Edmundson and
Madansky). A block that has several entries, or changes W or q, is not bounded but listed: each cell has just
one of its outcomes.
"""

import itertools

import numpy as np

from rgopt.model.checks import Array, Indices
from rgopt.model.demand import surplus_of
from rgopt.model.distributions import read
from rgopt.model.scenarios import IN_Q, IN_W, Block, Discrete, Scenarios, Unlisted

MAX_AXES = 14  # a cell has two to this power of corners


class Axis:
    """The distribution of one entry."""

    def __init__(self, block: Block) -> None:
        assert isinstance(block, Discrete | Unlisted)
        self.block = block
        if isinstance(block, Unlisted):
            self.distribution = read(block.distribution)
            self.low, self.high = self.distribution.support()
            return
        order = np.argsort(block.values[:, 0])
        self.levels, chances = block.values[order, 0], block.probabilities[order]
        self.low, self.high = self.levels[0], self.levels[-1]
        self.sums = np.cumsum(
            [np.append(0.0, chances), np.append(0.0, chances * (self.levels - self.low))], axis=1
        )

    def moments(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The probability and the conditional mean of each closed interval."""
        if isinstance(self.block, Unlisted):
            ends = np.append(low, high)
            over, below, _ = surplus_of(self.distribution, len(ends))(ends)
            first, last = np.split(np.array([below, (ends - self.low) * below - over]), 2, axis=1)
        else:
            first = self.sums[:, np.searchsorted(self.levels, low, "left")]
            last = self.sums[:, np.searchsorted(self.levels, high, "right")]
        chance, total = np.maximum(last - first, 0.0)
        return chance, np.clip(self.low + total / np.where(chance > 0, chance, 1.0), low, high)

    def cut(self, low: Array, high: Array, at: Array) -> tuple[Array, Array]:
        """The upper end of the left part, and the lower end of the right one."""
        at = np.where((low < at) & (at < high), at, low + (high - low) / 2)
        if isinstance(self.block, Unlisted):
            return at, at
        right = np.searchsorted(self.levels, np.minimum(at, np.nextafter(high, -np.inf)), "right")
        return self.levels[right - 1], self.levels[right]


class Cells:
    def __init__(self, scenarios: Scenarios, limit: int) -> None:
        parts, blocks, spans = scenarios.entries.part, scenarios.blocks, scenarios.spans
        is_axis = [
            b.width == 1 and parts[s.start] not in (IN_W, IN_Q) and _is_finite(b)
            for b, s in zip(blocks, spans, strict=True)
        ]
        self.axes = [Axis(block) for block, axis in zip(blocks, is_axis, strict=True) if axis]
        self.on_axis = np.repeat(is_axis, [block.width for block in blocks]).astype(bool)
        others = [block for block, axis in zip(blocks, is_axis, strict=True) if not axis]
        listed = Scenarios(scenarios.entries.take(~self.on_axis), others)
        if len(self.axes) > MAX_AXES or listed.count * 2 ** len(self.axes) > limit:
            raise ValueError(
                f"method 'approximation' takes at most {MAX_AXES} independent entries of h, T or the bounds, "
                "each with a bounded range, and few outcomes of all others; use method='sampling'"
            )
        self.entries, self.outcomes = scenarios.entries, listed.listed(np.arange(int(listed.count)))
        self.outcome = np.arange(len(self.outcomes.values))  # of each cell
        self.low = np.tile([axis.low for axis in self.axes], (len(self.outcome), 1))
        self.high = np.tile([axis.high for axis in self.axes], (len(self.outcome), 1))
        self.is_high = np.array(list(itertools.product([False, True], repeat=len(self.axes))), dtype=bool)
        self._measure()

    def __len__(self) -> int:
        return len(self.outcome)

    def _measure(self) -> None:
        self.probability, self.mean = self.outcomes.probabilities[self.outcome], self.low.copy()
        for k, axis in enumerate(self.axes):
            chance, self.mean[:, k] = axis.moments(self.low[:, k], self.high[:, k])
            self.probability = self.probability * chance
        width = self.high - self.low
        self.high_share = (self.mean - self.low) / np.where(width > 0, width, 1.0)

    def table(self, points: Array) -> Array:
        """All random entries, from some points of each cell."""
        values = np.empty((*points.shape[:2], len(self.on_axis)))
        values[:, :, self.on_axis] = points
        values[:, :, ~self.on_axis] = self.outcomes.values[self.outcome][:, None, :]
        return values.reshape(points.shape[0] * points.shape[1], len(self.on_axis))

    def corners(self) -> tuple[Array, Array]:
        """Of each cell, and their weights within it."""
        share = self.high_share[:, None, :]
        weights = np.where(self.is_high, share, 1 - share).prod(axis=2)
        return np.where(self.is_high, self.high[:, None, :], self.low[:, None, :]), weights

    def faces(self, side: Array) -> Array:
        """The mean of each cell, moved along each axis in turn to the `low` or `high` side."""
        return np.where(np.eye(len(self.axes), dtype=bool), side[:, None, :], self.mean[:, None, :])

    def split(self, cells: Indices, along: Indices) -> None:
        """At their means."""
        low, high = self.low[cells], self.high[cells]
        for k, axis in enumerate(self.axes):
            new, old = np.flatnonzero(along == k), cells[along == k]
            self.high[old, k], low[new, k] = axis.cut(low[new, k], high[new, k], self.mean[old, k])
        self.low, self.high = np.vstack([self.low, low]), np.vstack([self.high, high])
        self.outcome = np.append(self.outcome, self.outcome[cells])
        self._measure()


def _is_finite(block: Block) -> bool:
    if isinstance(block, Discrete):
        return bool(np.isfinite(block.values).all())
    if not isinstance(block, Unlisted):
        return False
    distribution = read(block.distribution)
    return not distribution.is_discrete() and bool(np.isfinite(distribution.support()).all())
