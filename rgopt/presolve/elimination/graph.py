"""A sparse matrix as a graph, whose nodes are the variables: its columns and then its rows.

Entry e has two *ends*: 2e in the list of its column and 2e + 1 in that of its row. A variable that is
detached vanishes from the lists of the others but keeps its own, which is all that undoing a reduction needs.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, step
from rgopt.linalg.lu.pool import NONE


class Graph(Record):
    first: Ints  # by variable: an end, or NONE
    count: Ints
    next: Ints  # by end
    previous: Ints
    other: Ints  # the variable at the opposite end
    entry: Floats
    used: int  # ends

    def __init__(self, variables: int, entries: int) -> None:
        self.allocate(variables, "first", "count")
        self.allocate(2 * entries, "next", "previous", "other")
        self.entry, self.first[:] = np.empty(entries), NONE


@step
def link(g: Graph, column: int, row: int, entry: float) -> None:
    g.entry[g.used >> 1] = entry
    for k in range(2):
        end, owner = g.used + k, row if k else column
        g.other[end], g.next[end], g.previous[end] = column + row - owner, g.first[owner], NONE
        if g.first[owner] != NONE:
            g.previous[g.first[owner]] = end
        g.first[owner] = end
        g.count[owner] += 1
    g.used += 2


@step
def unlink(g: Graph, end: int) -> None:
    """Take it off its list. It still knows the next one."""
    owner, before, after = g.other[end ^ 1], g.previous[end], g.next[end]
    if before == NONE:
        g.first[owner] = after
    else:
        g.next[before] = after
    if after != NONE:
        g.previous[after] = before
    g.count[owner] -= 1
