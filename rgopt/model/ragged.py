"""Tables whose rows may differ in length, stored flat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Ragged:
    """Row i is `flat[start[i]:start[i + 1]]`; index or iterate to get the rows."""

    start: Indices
    flat: Array

    @classmethod
    def of(cls, table: Array) -> "Ragged":
        """The rows of a 2-D array."""
        return cls(np.arange(len(table) + 1) * table.shape[1], table.ravel())

    @classmethod
    def parse(cls, name: str, value: Any) -> "Ragged":
        """Finite numbers given as one row, a 2-D array, or a sequence of rows."""
        if isinstance(value, Ragged):
            return value
        nested = isinstance(value, Sequence) or getattr(value, "dtype", None) == np.dtype(object)
        if nested and any(np.iterable(row) for row in value):
            rows = [np.atleast_1d(checks.finite(f"{name}[{i}]", row)) for i, row in enumerate(value)]
            sizes = [checks.length(f"{name}[{i}]", row) or 0 for i, row in enumerate(rows)]
            return cls(np.cumsum([0, *sizes]), checks.frozen(np.concatenate(rows)))
        table = checks.finite(name, value)
        if table.ndim > 2:
            raise ValueError(f"{name} must be a table with one row per cost, not of shape {table.shape}")
        return cls.of(np.atleast_2d(table))

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, i: int) -> Array:
        i = range(len(self))[i]
        return self.flat[self.start[i] : self.start[i + 1]]

    def __iter__(self) -> Iterator[Array]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(list(self), dtype=dtype)

    @cached_property
    def is_regular(self) -> bool:
        """Whether there are rows, and all of one length."""
        return len(self) > 0 and not np.count_nonzero(self.sizes - self.sizes[0])

    @cached_property
    def sizes(self) -> Indices:
        return self.start[1:] - self.start[:-1]

    @property
    def implied_rows(self) -> int | None:
        """None for a single row, which stands for any number of equal rows."""
        return None if len(self) == 1 else len(self)

    def spread(self, count: int) -> "Ragged":
        """`count` rows: these, or copies of the only one."""
        return self if len(self) == count else Ragged.of(np.tile(self.flat, (count, 1)))

    def each(self, per_row: Array) -> Array:
        """One value per row, repeated for each entry of the row."""
        return per_row.repeat(self.sizes if per_row.ndim else len(self.flat))

    def sums(self, per_entry: Array) -> Array:
        """Row sums of values laid out like `flat`; every row must have an entry."""
        return np.add.reduceat(per_entry, self.start[:-1]) if len(self) else np.zeros(0)

    def descents(self) -> Mask:
        """Which entries are below the one before them in their row."""
        below = np.zeros(len(self.flat) + 1, dtype=bool)
        np.less(self.flat[1:], self.flat[:-1], out=below[1:-1])
        below[self.start] = False
        return below[:-1]

    def take(self, rows: Indices) -> "Ragged":
        sizes = self.sizes[rows]
        start = np.append(0, np.cumsum(sizes))
        return Ragged(
            start, self.flat[np.arange(start[-1]) + np.repeat(self.start[:-1][rows] - start[:-1], sizes)]
        )

    def sorted(self) -> tuple["Ragged", Indices | slice]:
        """With every row sorted, and the index into `flat` that does it."""
        if not np.count_nonzero(self.descents()):
            return self, slice(None)
        if self.is_regular:
            order = self._nearly_sorting()
            if not np.count_nonzero((found := Ragged(self.start, self.flat[order])).descents()):
                return found, order
        order = np.lexsort((self.flat, np.repeat(np.arange(len(self)), self.sizes)))
        return Ragged(self.start, self.flat[order]), order

    def _nearly_sorting(self) -> Indices:
        """`sort` is much quicker than `argsort`, so each number carries its place in its last bits."""
        width = int(self.sizes[0])
        last_bits = (1 << width.bit_length()) - 1
        keys = self.flat.view(np.int64).reshape(-1, width) & ~last_bits
        keys |= np.arange(width)
        keys.view(np.float64).sort(axis=1)
        keys &= last_bits
        keys += self.start[:-1, None]
        return keys.ravel()

    def running_sums(self) -> "Ragged":
        """Rows one entry longer: zero, then the partial sums. No rounding passes between rows."""
        sizes, start = self.sizes, self.start + np.arange(len(self) + 1)
        sums = np.zeros(start[-1])
        if self.is_regular:
            self.flat.reshape(len(self), sizes[0]).cumsum(axis=1, out=sums.reshape(len(self), -1)[:, 1:])
            return Ragged(start, sums)
        for width in np.unique(sizes):
            rows, step = np.flatnonzero(sizes == width)[:, None], np.arange(width)
            sums[start[rows] + 1 + step] = np.cumsum(self.flat[self.start[rows] + step], axis=1)
        return Ragged(start, sums)

    def sums_before(self) -> Array:
        """For each entry, the sum of those before it in its row."""
        sums = self.running_sums()
        return np.delete(sums.flat, sums.start[1:] - 1)

    def intervals(self) -> tuple[Array, Array]:
        """The ends of the parts into which each sorted row cuts the line."""
        return np.insert(self.flat, self.start[:-1], -np.inf), np.insert(self.flat, self.start[1:], np.inf)

    def overlaps(self, points: Array) -> tuple[Array, Array]:
        """The way from zero to each row's point, cut at its entries: where each part starts and ends."""
        left, right = self.intervals()
        return np.clip(0.0, left, right), np.clip(np.repeat(points, self.sizes + 1), left, right)

    def count_below(self, points: Array) -> Indices:
        """For each sorted row, how many entries are below its point: all rows bisected at once."""
        low, high = self.start[:-1], self.start[1:]
        for _ in range(int(self.sizes.max(initial=0)).bit_length()):
            middle = (low + high) // 2
            below = (middle < high) & (self.flat.take(middle, mode="clip") < points)
            low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
        return low - self.start[:-1]

    def nearest(self, points: Array) -> Indices:
        """For each sorted row, the place in it of an entry that is nearest to its point."""
        below, first = self.count_below(points), self.start[:-1]
        less, more = np.maximum(below - 1, 0), np.minimum(below, self.sizes - 1)
        return np.where(points - self.flat[first + less] < self.flat[first + more] - points, less, more)

    def refuse(self, name: str, bad: Mask, rule: str) -> None:
        """Raise for the first `bad` entry."""
        if bad.any():
            k = np.argmax(bad)
            i = np.searchsorted(self.start, k, side="right") - 1
            raise ValueError(f"{name}[{i}, {k - self.start[i]}] is {self.flat[k]}, but {rule}")
