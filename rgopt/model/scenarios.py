"""The random data of a second stage, as independent blocks of entries.

A scenario takes one outcome from each block. Scenarios are numbered in mixed radix, with the last block
running fastest, so no table of them is ever needed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.model import checks
from rgopt.model.checks import Array, Indices, Matrix
from rgopt.model.distributions import read
from rgopt.model.multivariate import Multivariate

IN_H, IN_T, IN_W, IN_Q, IN_LOWER, IN_UPPER = range(6)  # the parts of a stage; PART_NAMES in this order
PART_NAMES = ("h", "T", "W", "q", "lower", "upper")


class Entries(NamedTuple):
    """Places in a stage. An entry of h has no column, and one of q or a bound no row; these are zero."""

    part: Indices
    row: Indices
    column: Indices

    @classmethod
    def of(cls, triples: Any) -> "Entries":
        return cls(*np.array(triples, dtype=np.int64).reshape(-1, 3).T)

    def take(self, which: Any) -> "Entries":
        return Entries(self.part[which], self.row[which], self.column[which])


@dataclass(frozen=True, eq=False)
class Stage:
    """One scenario's problem:  min q'y  with  row_lower <= Tx + Wy - h <= row_upper,  lower <= y <= upper."""

    T: sp.csr_array
    W: sp.csr_array
    q: Array
    h: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    probability: float = 1.0
    column_names: tuple[str, ...] | None = None

    def with_values(self, entries: Entries, values: Array) -> "Stage":
        changes: dict[str, Any] = {}
        for part in np.unique(entries.part):
            name, chosen = PART_NAMES[part], entries.part == part
            old, (_, row, column) = getattr(self, name), entries.take(chosen)
            if part in (IN_T, IN_W):
                new = sp.csr_array((values[chosen], (row, column)), shape=old.shape)
                is_set = sp.csr_array((np.ones(len(row)), (row, column)), shape=old.shape)
                changes[name] = sp.csr_array(old - old.multiply(is_set) + new)
            else:
                changes[name] = old.copy()
                changes[name][row if part == IN_H else column] = values[chosen]
        return replace(self, **changes)


@dataclass(frozen=True, eq=False)
class Discrete:
    """Entries that vary together. The probabilities are used as they are, whatever their sum."""

    values: Array  # outcomes by entries
    probabilities: Array

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def total(self) -> float:
        return math.fsum(self.probabilities)

    def mean(self) -> Array:
        possible = self.probabilities > 0  # a bound may be infinite, and 0 times that is NaN
        return self.probabilities[possible] @ self.values[possible] / self.total

    def quantiles(self, levels: Array) -> Array:
        """An outcome for each level in (0, 1). Single entries are sorted, so that strata are intervals."""
        order = np.argsort(self.values[:, 0], kind="stable") if self.width == 1 else slice(None)
        below = np.cumsum(self.probabilities[order])
        return np.asarray(self.values[order][np.searchsorted(below, levels * below[-1])])


@dataclass(frozen=True, eq=False)
class Unlisted:
    """A scipy.stats distribution whose outcomes cannot be listed. All `width` entries take its value."""

    distribution: Any
    width: int = 1
    total = 1.0

    def mean(self) -> Array:
        return np.full(self.width, read(self.distribution).mean())

    def quantiles(self, levels: Array) -> Array:
        return np.repeat(read(self.distribution).quantiles(levels)[:, None], self.width, axis=1)


Block = Discrete | Unlisted | Multivariate


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The blocks own consecutive runs of the entries."""

    entries: Entries
    blocks: Sequence[Block]

    @property
    def count(self) -> float:
        """A whole number of any size, or infinity."""
        if not all(isinstance(block, Discrete) for block in self.blocks):
            return math.inf
        return math.prod(len(block.probabilities) for block in self.tables)

    @property
    def tables(self) -> list[Discrete]:
        return [block for block in self.blocks if isinstance(block, Discrete)]

    @property
    def total(self) -> float:
        return math.prod(block.total for block in self.blocks)

    @property
    def spans(self) -> list[slice]:
        """The entries of each block."""
        return [slice(*ends) for ends in pairwise(accumulate((b.width for b in self.blocks), initial=0))]

    @property
    def dimensions(self) -> list[int]:
        """For each block, the levels in (0, 1) that one of its outcomes takes."""
        return [block.dimension if isinstance(block, Multivariate) else 1 for block in self.blocks]

    def touch(self, *parts: int) -> bool:
        return bool(np.isin(self.entries.part, parts).any())

    def mean(self) -> Array:
        return np.concatenate([np.zeros(0), *(block.mean() for block in self.blocks)])

    def listed(self, numbers: Indices) -> Discrete:
        """The scenarios with these numbers, as one block."""
        values, chances = np.empty((len(numbers), len(self.entries.part))), np.ones(len(numbers))
        for block, span in zip(self.tables[::-1], self.spans[::-1], strict=True):
            numbers, outcome = np.divmod(numbers, len(block.probabilities))
            values[:, span] = block.values[outcome]
            chances *= block.probabilities[outcome]
        return Discrete(values, chances)

    def from_levels(self, levels: Array, rng: np.random.Generator) -> "Scenarios":
        """Equally likely scenarios, one for each row of `levels`, which has each block's `dimensions`."""
        ends = pairwise(accumulate(self.dimensions, initial=0))
        tables = [
            b.drawn(levels[:, first:stop], rng)
            if isinstance(b, Multivariate)
            else b.quantiles(levels[:, first])
            for b, (first, stop) in zip(self.blocks, ends, strict=True)
        ]
        values, count = np.hstack([np.zeros((len(levels), 0)), *tables]), len(levels)
        return Scenarios(self.entries, [Discrete(values, np.full(count, self.total / count))])

    def covering(self, first: int, stop: int) -> tuple["Scenarios", int]:
        """Scenarios that include `first` to `stop` and few others, and how many come before them."""
        if not self.blocks:
            return self, 0
        slowest, *others = self.tables
        stride = int(self.count) // len(slowest.probabilities)
        needed = slice(first // stride, (stop - 1) // stride + 1)
        kept = Discrete(slowest.values[needed], slowest.probabilities[needed])
        return Scenarios(self.entries, [kept, *others]), needed.start * stride


class RandomMatrix(NamedTuple):
    """A matrix that may be given once for each scenario.

    A SciPy call costs as much as solving a small scenario. So the matrices are stacked by NumPy alone, and
    then checked and compared as one.
    """

    stack: Matrix  # the scenarios' matrices, one below the other
    scenarios: int

    @classmethod
    def read(cls, name: str, given: Any) -> "RandomMatrix":
        """One matrix, a list of them, or a 3-D array."""
        if not is_one_for_each(name, given):
            return cls(checks.matrix(name, given), 1)
        try:
            return cls(checks.matrix(name, _stacked(name, given)), len(given))
        except ValueError:
            for k, matrix in enumerate(given):  # to name the scenario at fault
                checks.matrix(f"{name}[{k}]", matrix)
            raise

    @property
    def shape(self) -> tuple[int, int]:
        return self.stack.shape[0] // self.scenarios, self.stack.shape[1]

    def first(self) -> sp.csr_array:
        return sp.csr_array(self.stack if self.scenarios == 1 else self.stack[: self.shape[0]])

    def varying(self) -> tuple[Indices, Indices, Array]:
        """The rows and columns of the entries that differ between scenarios, and their values in each."""
        stack, (rows, columns) = self.stack, self.shape
        if isinstance(stack, np.ndarray):
            tables = stack.reshape(self.scenarios, rows, columns)
            row, column = (tables != tables[0]).any(axis=0).nonzero()
            return row, column, tables[:, row, column]
        row, column = (stack - stack[np.tile(np.arange(rows), self.scenarios)]).nonzero()
        row, column = np.divmod(np.unique(row.astype(np.int64) % rows * columns + column), columns)
        in_stack = (rows * np.arange(self.scenarios)[:, None] + row).ravel()
        values = stack[in_stack, np.tile(column, self.scenarios)] if len(row) else np.zeros(0)
        return row, column, values.reshape(self.scenarios, len(row))


def is_one_for_each(name: str, given: Any) -> bool:
    if not (isinstance(given, Sequence | np.ndarray) and np.iterable(given) and len(given)):
        return False
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return False
    return sp.issparse(given[0]) or checks.floats(f"{name}[0]", given[0]).ndim == 2


def _stacked(name: str, given: Any) -> Array | sp.coo_array:
    if isinstance(given, np.ndarray) and given.ndim == 3:
        return given.reshape(given.shape[0] * given.shape[1], given.shape[2])
    matrices = [_two_dimensional(name, matrix) for matrix in given]
    rows, columns = shape = matrices[0].shape
    for k, matrix in enumerate(matrices):
        if matrix.shape != shape:
            raise ValueError(f"{name}[{k}] has shape {matrix.shape}, but {name}[0] has {shape}")
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.concatenate(matrices)
    row, column, values = zip(*map(_entries, matrices), strict=True)
    offsets = np.repeat(rows * np.arange(len(matrices)), list(map(len, values)))
    places = np.concatenate(row) + offsets, np.concatenate(column)
    return sp.coo_array((np.concatenate(values), places), shape=(len(matrices) * rows, columns))


def _two_dimensional(name: str, given: Any) -> Any:
    matrix = given if sp.issparse(given) else checks.floats(name, given)
    return matrix if matrix.ndim == 2 else checks.matrix(name, given)


def _entries(matrix: Any) -> tuple[Indices, Indices, Array]:
    """Their rows, columns and values."""
    if isinstance(matrix, np.ndarray):
        row, column = matrix.nonzero()
        return row, column, matrix[row, column]
    if matrix.format not in ("csr", "csc"):
        triplets = matrix.tocoo(copy=False)
        return triplets.row, triplets.col, triplets.data
    start = matrix.indptr
    line = np.arange(len(start) - 1).repeat(start[1:] - start[:-1])
    index, values = matrix.indices[: len(line)], matrix.data[: len(line)]
    return (line, index, values) if matrix.format == "csr" else (index, line, values)
