"""A triangular starting basis: columns replace the activities of rows that would rather be nonbasic."""

from rgopt.engine.iterate.basis import BASIC, NONBASIC
from rgopt.engine.iterate.state import State
from rgopt.jit import Floats, Ints, Record, kernel
from rgopt.linalg.lu.pool import NONE

PIVOT_SHARE = 0.1  # of the largest entry in the column
MAX_GROWTH = 1e5  # even a triangular basis can be exponentially ill conditioned


class Crash(Record):
    columns: Ints  # in order of preference
    is_open: Ints  # by row: whether its activity may still leave
    growth: Floats  # by row: a bound on its multiplier if all costs are of size 1


@kernel
def crash(s: State, c: Crash) -> None:
    """Each column takes an open row and closes all rows it touches, which keeps the basis triangular."""
    entries = s.matrix.by_column
    for k in range(len(c.columns)):
        j, row, pivot, largest, growth = c.columns[k], NONE, 0.0, 0.0, 1.0
        for at in range(entries.start[j], entries.start[j + 1]):
            size = abs(entries.value[at])
            largest = max(largest, size)
            growth += size * c.growth[entries.index[at]]
            if c.is_open[entries.index[at]] and size > pivot:
                row, pivot = entries.index[at], size
        if pivot > PIVOT_SHARE * largest and growth < MAX_GROWTH * pivot:
            c.growth[row] = growth / pivot
            s.role[j], s.role[s.matrix.columns + row] = BASIC, NONBASIC
            for at in range(entries.start[j], entries.start[j + 1]):
                c.is_open[entries.index[at]] = False
