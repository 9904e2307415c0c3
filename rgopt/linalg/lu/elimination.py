"""The workspace that the three stages of a factorization share.

Every stage does the same for a pivot: it opens the next slot, then writes that slot's column of L
(indexed by row) and row of U (indexed by column). `factorize` renames the indices to slots at the end.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, step
from rgopt.linalg.lu.factors import Factors
from rgopt.linalg.lu.pool import Pool
from rgopt.linalg.sparse import Lines

USUAL_THRESHOLD, SAFEST_THRESHOLD = 0.1, 0.9
SINGULAR = 1e-11  # on scaled data, a column with nothing larger left depends on the others


class Elimination(Record):
    factors: Factors
    columns: Lines  # the input: the matrix, and the label of each column
    label: Ints
    rows: Lines
    threshold: float  # a pivot is at least this share of the largest entry in its column
    selects_rows: bool  # the pivots' rows are wanted; then singletons must pass the threshold too
    singular: float  # the least pivot
    height: int  # of the matrix; a rectangular one is padded with empty rows or columns
    width: int
    rank: int
    slot_of_column: Ints  # NONE until pivoted, as is `factors.slot_of_row`
    active_columns: Pool
    active_rows: Pool  # patterns only
    active_entries: int
    largest: Floats  # in each active column
    multiplier: Floats  # the current column of L, scattered
    visit: Ints
    queue: Ints
    dense: Floats
    flops: float

    def __init__(self, size: int, labels: int, entries: int) -> None:
        """For matrices of order `size` with at most `entries` nonzeros."""
        self.factors, self.threshold = Factors(size, labels), USUAL_THRESHOLD
        self.singular, self.height, self.width = SINGULAR, size, size
        self.columns, self.rows = Lines(size, entries), Lines(size, entries)
        self.allocate(size, "label", "slot_of_column", "visit", "queue")
        self.allocate(size, "largest", "multiplier")
        self._room = entries + size
        self.grow()
        self.has_grown = False

    def grow(self) -> None:
        """Enlarge everything that fill-in can exhaust. Pages that stay unused cost nothing."""
        size, self._room = self.factors.size, 3 * self._room
        self.factors.reserve(self._room)
        self.active_columns, self.active_rows = Pool(size, self._room), Pool(size, self._room)
        self.dense, self.has_grown = np.empty(self._room), True


@step
def open_slot(e: Elimination, row: int, column: int, pivot: float) -> int:
    f, slot = e.factors, e.rank
    f.row_of_slot[slot], f.slot_of_row[row] = row, slot
    f.label_of_slot[slot], f.slot_of_label[e.label[column]] = e.label[column], slot
    e.slot_of_column[column] = slot
    f.inverse_pivot[slot] = 1.0 / pivot
    f.lower_columns.start[slot + 1] = f.lower_columns.start[slot]
    f.upper_rows.start[slot + 1] = f.upper_rows.start[slot]
    e.rank += 1
    return slot


@step
def has_room(e: Elimination, entries: int) -> bool:
    """Whether L and U can each take so many more entries."""
    f = e.factors
    return max(f.lower_columns.start[e.rank], f.upper_rows.start[e.rank]) + entries <= len(f.upper_rows.index)
