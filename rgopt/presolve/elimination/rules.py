"""When a row is dropped, and when a column is fixed or substituted.

The bounds of its columns give each row a range. A row is *redundant* on a side that the range cannot pass,
and *forcing* if only one end of the range meets it; a row with one entry is a bound. A row *locks* a column
in a direction if it has a bound that way. A column goes to its bound if no row locks it in the direction in
which its cost does not rise. A column is *implied free* if the ranges of single rows keep it within its
bounds. It is substituted from an equation, or from its only lock in that direction, which is tight at some
optimum. Any other column needs an equation with two entries, or must be the slack of one.

Whatever shows the program to be infeasible or unbounded is left in it. Each variable is examined again when
its neighbours have changed, until nothing changes or the effort is spent.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, kernel, step
from rgopt.linalg.lu.pool import NONE
from rgopt.presolve.elimination.graph import Graph, link
from rgopt.presolve.elimination.operations import (
    DROP,
    EITHER,
    LOWER,
    UPPER,
    Work,
    difference,
    fix,
    make_due,
    make_neighbours_due,
    pivot,
    remove,
    tighten,
)

PIVOT_SHARE = 0.01  # of the largest entry in its row, or else in its column


class Rules(Record):
    work: Work
    is_linear: Ints  # by column; the others stay, though their bounds may change
    max_fill: int  # entries that a substitution may add, net
    max_effort: int
    # By variable, of a row that is not due: the finite terms of its range, and how many are infinite.
    least: Floats
    most: Floats
    falling: Ints
    rising: Ints
    largest: Floats  # entry


@step
def range_of_term(w: Work, column: int, entry: float) -> tuple[float, float]:
    one, other = entry * w.lower[column], entry * w.upper[column]
    return min(one, other), max(one, other)


@step
def measure_row(r: Rules, row: int) -> None:
    w, g = r.work, r.work.graph
    least, most, falling, rising, largest, end = 0.0, 0.0, 0, 0, 0.0, g.first[row]
    while end != NONE:
        low, high = range_of_term(w, g.other[end], g.entry[end >> 1])
        if low == -np.inf:
            low, falling = 0.0, falling + 1
        if high == np.inf:
            high, rising = 0.0, rising + 1
        least, most = least + low, most + high
        largest, end = max(largest, abs(g.entry[end >> 1])), g.next[end]
    r.least[row], r.most[row], r.falling[row], r.rising[row] = least, most, falling, rising
    r.largest[row] = largest


@step
def examine_row(r: Rules, row: int) -> None:
    w, g = r.work, r.work.graph
    measure_row(r, row)
    make_neighbours_due(w, row)
    least, most = -np.inf if r.falling[row] else r.least[row], np.inf if r.rising[row] else r.most[row]
    end, lower, upper = g.first[row], w.lower[row], w.upper[row]
    if g.count[row] == 1:
        one, other = lower / g.entry[end >> 1], upper / g.entry[end >> 1]
        if tighten(w, end, min(one, other), max(one, other)):
            remove(w, DROP, row, EITHER, 0.0)
        return
    is_at_least = upper < np.inf and difference(least, upper) == 0
    if is_at_least or (lower > -np.inf and difference(most, lower) == 0):
        while end != NONE:
            column = g.other[end]
            value = w.lower[column] if (g.entry[end >> 1] > 0) == is_at_least else w.upper[column]
            tighten(w, end, value, value)
            end = g.next[end]
        remove(w, DROP, row, EITHER, 0.0)
        return
    if lower > -np.inf and difference(least, lower) >= 0:
        w.lower[row] = -np.inf
    if upper < np.inf and difference(most, upper) <= 0:
        w.upper[row] = np.inf
    if w.lower[row] == -np.inf and w.upper[row] == np.inf:
        remove(w, DROP, row, EITHER, 0.0)


@step
def implied_sides(r: Rules, column: int, end: int) -> int:
    """Those bounds of the column that its row at this end and the bounds of the other columns imply."""
    w, row, entry = r.work, r.work.graph.other[end], r.work.graph.entry[end >> 1]
    low, high = range_of_term(w, column, entry)
    sides = 0
    if low > -np.inf and w.lower[row] > -np.inf and r.rising[row] == (high == np.inf):
        rest = r.most[row] if high == np.inf else difference(r.most[row], high)
        if difference(rest + low, w.lower[row]) <= 0:
            sides |= LOWER if entry > 0 else UPPER
    if high < np.inf and w.upper[row] < np.inf and r.falling[row] == (low == -np.inf):
        rest = r.least[row] if low == -np.inf else difference(r.least[row], low)
        if difference(rest + high, w.upper[row]) >= 0:
            sides |= UPPER if entry > 0 else LOWER
    return sides


@step
def examine_column(r: Rules, column: int) -> None:
    w, g = r.work, r.work.graph
    lower, upper, cost = w.lower[column], w.upper[column], w.cost[column]
    free = (LOWER if lower == -np.inf else 0) | (UPPER if upper == np.inf else 0)
    down, up, largest, end = 0, 0, 0.0, g.first[column]  # the numbers of locks
    while end != NONE:
        row, entry = g.other[end], g.entry[end >> 1]
        has_lower, has_upper = w.lower[row] > -np.inf, w.upper[row] < np.inf
        down += has_lower if entry > 0 else has_upper
        up += has_upper if entry > 0 else has_lower
        if free != EITHER and not w.is_due[row]:
            free |= implied_sides(r, column, end)
        largest, end = max(largest, abs(entry)), g.next[end]
    w.effort += g.count[column]
    if lower == upper:
        fix(w, column, EITHER)
    elif cost >= 0 and down == 0 and lower > -np.inf:
        fix(w, column, LOWER)
    elif cost <= 0 and up == 0 and upper < np.inf:
        fix(w, column, UPPER)
    else:
        tight = LOWER if cost >= 0 and down == 1 else UPPER if cost <= 0 and up == 1 else 0
        substitute(r, column, free == EITHER, tight, largest)


@step
def substitute(r: Rules, column: int, is_free: bool, tight: int, largest: float) -> None:
    """From the shortest row that will do, if any. A free column's only lock on the side `tight` will."""
    w, g = r.work, r.work.graph
    best, best_side, shortest, end, count = NONE, 0, len(g.count), g.first[column], g.count[column]
    is_slack = count == 1 and w.cost[column] == 0
    while end != NONE:
        row, entry, side = g.other[end], g.entry[end >> 1], 0
        if w.lower[row] == w.upper[row]:
            side = EITHER if is_free or is_slack or g.count[row] == 2 else 0
        elif is_free and tight:
            side = tight if entry > 0 else EITHER - tight
            side = side if abs(w.lower[row] if side == LOWER else w.upper[row]) < np.inf else 0
        is_sound = not w.is_due[row] and abs(entry) >= PIVOT_SHARE * min(largest, r.largest[row])
        if side and is_sound and g.count[row] < shortest:
            best, best_side, shortest = end, side, g.count[row]
        end = g.next[end]
    fill = (shortest - 1) * (count - 1)
    if best == NONE or fill - (shortest + count - 1) > r.max_fill or g.used + 2 * fill > len(g.next):
        return
    if is_free:
        w.lower[column], w.upper[column] = -np.inf, np.inf
    pivot(w, best, best_side)


@kernel
def load(g: Graph, start: Ints, index: Ints, entries: Floats) -> None:
    """Compressed rows."""
    columns = len(g.count) - (len(start) - 1)
    for i in range(len(start) - 1):
        for at in range(start[i], start[i + 1]):
            link(g, index[at], columns + i, entries[at])


@kernel
def apply_rules(r: Rules) -> None:
    w = r.work
    for row in range(w.columns, len(w.queue)):
        make_due(w, row)
    for column in range(w.columns):
        make_due(w, column)
    while w.due and w.effort < r.max_effort:
        v = w.queue[w.first_due]
        w.first_due = w.first_due + 1 if w.first_due + 1 < len(w.queue) else 0
        w.due -= 1
        w.is_due[v] = False
        if w.is_removed[v]:
            continue
        if v >= w.columns:
            examine_row(r, v)
        elif r.is_linear[v]:
            examine_column(r, v)
