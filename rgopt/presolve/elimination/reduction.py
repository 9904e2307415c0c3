"""Apply the rules to a program, and restore points and bases from what is left."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.jit import ints
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.roles import NONBASIC
from rgopt.presolve.elimination.graph import Graph
from rgopt.presolve.elimination.operations import LOWER, UPPER, Log, Work
from rgopt.presolve.elimination.rules import Rules, apply_rules, load
from rgopt.presolve.elimination.undo import Point, undo
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Thresholds, scatter

ROOM = 3  # for entries, in multiples of those at first
EFFORT = 40  # visits, for each entry and variable
FILLS = (0, 30)  # entries that a substitution may add, in each round


def find_eliminations(given: Program, thresholds: Thresholds, memo: Memo) -> "Eliminations | None":
    """None also if any kinks or squares have been recovered."""
    m, n = given.A.shape
    if m < thresholds.rows or given.A.nnz > thresholds.entries * given.size or given.has_cost().any():
        return None
    rules = _rules_for(given)
    for fill in FILLS:
        rules.max_fill = fill
        apply_rules(rules)
    kept = rules.work.is_removed == 0
    if np.count_nonzero(kept[:n]) * np.count_nonzero(kept[n:]) >= thresholds.size_left * m * n:
        return None
    return Eliminations(given, rules.work, kept, memo)


def _rules_for(given: Program) -> Rules:
    A, size, n = given.A, given.size, len(given.c)
    rules, work, log = Rules(), Work(), Log()
    log.allocate(size, "operation", "variable", "side", "end")
    log.allocate(size, "bound")
    log.tightened = ints(ROOM * A.nnz)
    work.graph, work.log, work.columns = Graph(size, ROOM * A.nnz), log, n
    work.cost, work.lower, work.upper = given.c.copy(), given.lower.copy(), given.upper.copy()
    work.allocate(size, "is_removed", "is_due", "queue")
    work.allocate(size, "change")
    load(work.graph, np.asarray(A.indptr, np.int32), np.asarray(A.indices, np.int32), A.data)
    rules.work, rules.is_linear = work, given.linear_columns().astype(np.int32)
    rules.max_effort = EFFORT * (A.nnz + size)
    rules.allocate(size, "least", "most", "largest")
    rules.allocate(size, "falling", "rising")
    return rules


class Eliminations:
    """It restores no Farkas vector."""

    def __init__(self, given: Program, work: Work, kept: Mask, memo: Memo) -> None:
        self._work, self._kept = work, kept
        changed = replace(
            given, c=work.cost, lower=work.lower, upper=work.upper, offset=given.offset + work.offset
        )
        self.program = changed.keeping(self._kept, self._matrix(), memo)

    def _matrix(self) -> sp.csr_array:
        g, kept, n = self._work.graph, self._kept, self._work.columns
        rows, columns, entries = g.other[: g.used : 2], g.other[1 : g.used : 2], g.entry[: g.used // 2]
        left = kept[rows] & kept[columns] & (entries != 0)
        place, width = np.cumsum(kept, dtype=np.int32) - 1, np.count_nonzero(kept[:n])
        places = place[rows[left]] - width, place[columns[left]]
        return sp.csr_array((entries[left], places), shape=(np.count_nonzero(kept[n:]), width))

    def _undone(self, value: Array, price: Array, role: Indices | int, at_upper: Mask) -> Point:
        point, kept = Point(), self._kept
        point.value, point.price = scatter(value, kept), scatter(price, kept)
        point.allocate(len(kept), "role", "side")
        point.role[kept], point.side[kept] = role, np.where(at_upper, UPPER, LOWER)
        undo(self._work, point)
        return point

    def values(self, value: Array) -> Array:
        return self._undone(value, 0 * value, NONBASIC, value > 0).value

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        return self._undone(value, price, NONBASIC, price > 0).price

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        return self._undone(value, price, role, ~self.program.is_at_lower(value, price)).role.astype(np.int64)
