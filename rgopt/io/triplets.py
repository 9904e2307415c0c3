"""The entries of a sparse matrix as a file lists them: in any order, and perhaps more than once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.io.source import Source
from rgopt.model.checks import Array, Indices


class Triplets(NamedTuple):
    """Distinct entries, sorted by column and then by row."""

    rows: Indices
    columns: Indices
    values: Array
    lines: Indices

    def matrix(self, shape: tuple[int, int]) -> sp.csr_array:
        return sp.csr_array((self.values, (self.rows, self.columns)), shape=shape)


def as_table(numbers: list[float]) -> Array:
    """From the row, column, value and line of each entry in turn. A flat list is the quickest to fill."""
    return np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, len(Triplets._fields))


def add_repeats(source: Source, table: Array, label: Callable[[int, int], str]) -> Triplets:
    """`label` names an entry by its row and column."""
    rows, columns, lines = (table[:, k].astype(np.int64) for k in (0, 1, 3))
    places = columns * (rows.max(initial=0) + 1) + rows
    _, first, which = np.unique(places, return_index=True, return_inverse=True)
    values = np.bincount(which, table[:, 2]).astype(np.float64)
    for k in np.delete(np.arange(len(table)), first):
        subject = label(rows[k], columns[k])
        if np.isinf(values[which[k]]):
            raise source.error(f"{subject}: repeated entries add up to infinity", int(lines[k]))
        source.warn(subject, "repeated entries add up", int(lines[k]))
    return Triplets(rows[first], columns[first], values, lines[first])
