"""The three operations of which every reduction is made. Each removes one variable, and is logged.

    FIX    a column stays at one of its bounds, which moves the bounds of its rows
    DROP   a row vanishes, perhaps after it has tightened the bounds of its columns
    PIVOT  the equation t + a x = b gives x = (b - t) / a to the other rows and to the cost; the row lives on
           as t, between the bounds that those of x imply

So a doubleton equation is a pivot that leaves a singleton row, and the substitution of a free column is a
pivot that leaves a free row.
"""

from rgopt.jit import Floats, Ints, Record, step
from rgopt.linalg.lu.pool import NONE
from rgopt.presolve.elimination.graph import Graph, link, unlink

FIX, DROP, PIVOT = range(3)
LOWER, UPPER = 1, 2  # the sides of a variable, as bits
EITHER = LOWER | UPPER  # they are equal, and the price will tell which holds
CANCELLATION = 1e-12  # of its terms; a smaller sum is meant to be zero


class Log(Record):
    length: int
    operation: Ints
    variable: Ints  # that it has removed
    side: Ints  # at which the column was fixed, or the pivot's row held
    end: Ints  # of the pivot, in its column
    bound: Floats  # at that side
    tightened: Ints  # by entry of a dropped row: the sides of its column that the row has set


class Work(Record):
    """The program as it shrinks. Arrays are by variable."""

    graph: Graph
    log: Log
    columns: int
    cost: Floats
    lower: Floats
    upper: Floats
    offset: float
    is_removed: Ints
    is_due: Ints  # it has changed since it was examined, and is in the queue
    queue: Ints  # circular
    first_due: int
    due: int
    change: Floats  # scratch, zero between uses
    effort: int  # entries visited


@step
def difference(a: float, b: float) -> float:
    """Of which b is finite."""
    return 0.0 if abs(a - b) <= CANCELLATION * abs(b) else a - b


@step
def make_due(w: Work, v: int) -> None:
    if not w.is_due[v]:
        at = w.first_due + w.due
        w.queue[at if at < len(w.queue) else at - len(w.queue)] = v
        w.is_due[v] = True
        w.due += 1


@step
def make_neighbours_due(w: Work, v: int) -> None:
    g, end = w.graph, w.graph.first[v]
    while end != NONE:
        make_due(w, g.other[end])
        end = g.next[end]
    w.effort += g.count[v]


@step
def remove(w: Work, operation: int, v: int, side: int, bound: float) -> None:
    """Log it and detach it."""
    g, log, end = w.graph, w.log, w.graph.first[v]
    log.operation[log.length], log.variable[log.length] = operation, v
    log.side[log.length], log.bound[log.length] = side, bound
    log.length += 1
    w.is_removed[v] = True
    make_neighbours_due(w, v)
    while end != NONE:
        unlink(g, end ^ 1)
        end = g.next[end]


@step
def shift_rows(w: Work, column: int, value: float) -> None:
    """Move the column's share at this value to the bounds of its rows, and its cost to the offset."""
    g, end = w.graph, w.graph.first[column]
    w.offset += w.cost[column] * value
    while end != NONE:
        row, share = g.other[end], g.entry[end >> 1] * value
        w.lower[row], w.upper[row] = difference(w.lower[row], share), difference(w.upper[row], share)
        end = g.next[end]


@step
def fix(w: Work, column: int, side: int) -> None:
    value = w.lower[column] if side == LOWER else w.upper[column]
    remove(w, FIX, column, side, value)
    shift_rows(w, column, value)


@step
def tighten(w: Work, end: int, lower: float, upper: float) -> bool:
    """A row confines the column at this end. False, and no change, if that contradicts its bounds."""
    column, sides = w.graph.other[end], 0
    low, high = w.lower[column], w.upper[column]
    if (lower > high and difference(lower, high) > 0) or (upper < low and difference(upper, low) < 0):
        return False
    if lower > low and difference(low, lower) < 0:
        w.lower[column], sides = min(lower, high), LOWER
    if upper < high and difference(high, upper) > 0:
        w.upper[column], sides = max(upper, low), sides | UPPER
    w.log.tightened[end >> 1] = sides
    if sides:
        make_neighbours_due(w, column)
    return True


@step
def pivot(w: Work, end: int, side: int) -> None:
    """On the entry with this end in its column, while its row is held at that side."""
    g = w.graph
    column, row, a = g.other[end ^ 1], g.other[end], g.entry[end >> 1]
    b = w.lower[row] if side == LOWER else w.upper[row]
    w.log.end[w.log.length] = end
    remove(w, PIVOT, column, side, b)
    shift_rows(w, column, b / a)
    one, other = difference(a * w.lower[column], b), difference(a * w.upper[column], b)
    w.lower[row], w.upper[row] = -max(one, other), -min(one, other)

    in_row = g.first[row]
    while in_row != NONE:
        changed, factor = g.other[in_row], g.entry[in_row >> 1] / a
        w.cost[changed] = difference(w.cost[changed], factor * w.cost[column])
        if g.count[column] > 1:
            subtract_column(w, changed, factor, column, row)
        in_row = g.next[in_row]
    w.effort += g.count[row]


@step
def subtract_column(w: Work, target: int, factor: float, source: int, spared_row: int) -> None:
    """The `source` is detached. The graph must have room for its entries."""
    g, end = w.graph, w.graph.first[source]
    while end != NONE:
        w.change[g.other[end]] = 0.0 if g.other[end] == spared_row else factor * g.entry[end >> 1]
        end = g.next[end]
    end = g.first[target]
    while end != NONE:
        if w.change[g.other[end]] != 0.0:
            g.entry[end >> 1] = difference(g.entry[end >> 1], w.change[g.other[end]])
            w.change[g.other[end]] = 0.0
            if g.entry[end >> 1] == 0.0:
                unlink(g, end)
                unlink(g, end ^ 1)
        end = g.next[end]
    end = g.first[source]
    while end != NONE:
        if w.change[g.other[end]] != 0.0:
            link(g, target, g.other[end], -w.change[g.other[end]])
            w.change[g.other[end]] = 0.0
        end = g.next[end]
    w.effort += g.count[target] + g.count[source]
