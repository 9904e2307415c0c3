"""A triangular starting basis: columns replace the activities of rows that would rather be nonbasic."""

from rgopt.engine.basis import BASIC, NONBASIC
from rgopt.engine.state import State
from rgopt.jit import Ints, Record, kernel
from rgopt.linalg.lu.pool import NONE

PIVOT_SHARE = 0.1  # of the largest entry in the column


class Crash(Record):
    columns: Ints  # in order of preference
    is_open: Ints  # by row: whether its activity may still leave


@kernel
def crash(s: State, c: Crash) -> None:
    """Each column takes an open row and closes all rows it touches, which keeps the basis triangular."""
    entries = s.matrix.by_column
    for k in range(len(c.columns)):
        j, row, pivot, largest = c.columns[k], NONE, 0.0, 0.0
        for at in range(entries.start[j], entries.start[j + 1]):
            size = abs(entries.value[at])
            largest = max(largest, size)
            if c.is_open[entries.index[at]] and size > pivot:
                row, pivot = entries.index[at], size
        if pivot > PIVOT_SHARE * largest:
            s.role[j], s.role[s.matrix.columns + row] = BASIC, NONBASIC
            for at in range(entries.start[j], entries.start[j + 1]):
                c.is_open[entries.index[at]] = False
