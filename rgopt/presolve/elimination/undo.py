"""Undo the logged operations, the last one first. An optimal basis stays optimal at each stage.

A fixed column is nonbasic, and its price follows from those of its rows. A dropped row is basic, unless a
column is held by a bound that the row has set. Then the row takes the price of that column, which becomes
basic; among several, a ratio test picks the one that leaves the others at their own bounds. After a pivot,
x takes the role of t, and the equation is nonbasic with the price that x requires.
"""

from rgopt.jit import Floats, Ints, Record, kernel, step
from rgopt.linalg.lu.pool import NONE
from rgopt.model.roles import BASIC, NONBASIC
from rgopt.presolve.elimination.graph import Graph
from rgopt.presolve.elimination.operations import DROP, EITHER, FIX, LOWER, UPPER, Log, Work


class Point(Record):
    """By variable."""

    value: Floats
    price: Floats
    role: Ints
    side: Ints  # of a nonbasic


@step
def hold(p: Point, v: int, side: int) -> None:
    p.role[v], p.side[v] = NONBASIC, side if side != EITHER else UPPER if p.price[v] > 0 else LOWER


@step
def return_column(g: Graph, p: Point, column: int, value: float) -> float:
    """Add it to its rows at this value, and return the sum of its entries times their prices."""
    total, end = 0.0, g.first[column]
    while end != NONE:
        p.value[g.other[end]] += g.entry[end >> 1] * value
        total += g.entry[end >> 1] * p.price[g.other[end]]
        end = g.next[end]
    return total


@step
def return_row(g: Graph, log: Log, p: Point, row: int) -> None:
    activity, held, ratio, end = 0.0, NONE, -1.0, g.first[row]
    while end != NONE:
        column, entry = g.other[end], g.entry[end >> 1]
        activity += entry * p.value[column]
        is_held = p.role[column] == NONBASIC and p.side[column] & log.tightened[end >> 1] != 0
        if is_held and abs(p.price[column] / entry) > ratio:
            held, ratio = end, abs(p.price[column] / entry)
        end = g.next[end]
    p.value[row], p.price[row], p.role[row] = activity, 0.0, BASIC
    if held == NONE:
        return
    entering, entry = g.other[held], g.entry[held >> 1]
    p.price[row], p.role[entering], end = p.price[entering] / entry, BASIC, g.first[row]
    hold(p, row, p.side[entering] if entry > 0 else EITHER - p.side[entering])
    while end != NONE:
        column, tightened = g.other[end], log.tightened[end >> 1]
        p.price[column] -= g.entry[end >> 1] * p.price[row]
        if p.role[column] == NONBASIC:
            hold(p, column, EITHER - tightened)
        end = g.next[end]


@kernel
def undo(w: Work, p: Point) -> None:
    g, log = w.graph, w.log
    for k in range(log.length - 1, -1, -1):
        v, bound = log.variable[k], log.bound[k]
        if log.operation[k] == DROP:
            return_row(g, log, p, v)
        elif log.operation[k] == FIX:
            p.value[v], p.price[v] = bound, -w.cost[v] - return_column(g, p, v, bound)
            hold(p, v, log.side[k])
        else:
            row, a = g.other[log.end[k]], g.entry[log.end[k] >> 1]
            p.value[v], p.price[v] = (bound - p.value[row]) / a, -a * p.price[row]
            p.role[v], p.side[v] = p.role[row], p.side[row] if a < 0 else EITHER - p.side[row]
            p.price[row] = 0.0
            p.price[row] = -(w.cost[v] + p.price[v] + return_column(g, p, v, bound / a)) / a
            p.value[row] = bound
            hold(p, row, log.side[k])
