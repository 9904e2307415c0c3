"""Fold parallel columns into kinks, which undoes (2.4) and the split residuals of regression models.

Parallel columns of [A -I] act on the rows only through one sum t = sum_k u_k, with u_k a multiple of the k-th
variable. So together they are one variable, whose cost is that of `filling.py`. Columns with one entry are
parallel to their row's activity, and become its kinks.

In a basis, the member that is filling takes the role of its group, and the others are full or empty.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.parallel import parallel_rows
from rgopt.model.checks import INFINITE_BOUND, Array, Indices
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.ragged import Ragged
from rgopt.model.roles import BASIC, NONBASIC
from rgopt.presolve.filling import Filling
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Table, Thresholds, scatter


def find_parallel_columns(given: Program, thresholds: Thresholds, memo: Memo) -> "ParallelColumns | None":
    """None also if no column would be left, or if a group is unbounded or has sums that count as infinite."""
    n, columns, least = len(given.c), np.flatnonzero(given.linear_columns()), thresholds.least(given)
    if len(columns) < least or _most_mergeable(given.A, columns) < least:
        return None
    leader, factor = _leaders(given, columns)
    if not least <= np.count_nonzero(leader != np.arange(given.size)) < n:
        return None
    sizes = np.bincount(leader)
    members = np.flatnonzero(sizes[leader] > 1)
    members, leaders = members[np.argsort(leader[members], kind="stable")], np.flatnonzero(sizes > 1)
    factor = factor[members]
    costs = Ragged(np.append(0, np.cumsum(sizes[leaders])), _linear_costs(given)[members] / factor)
    ends = factor * given.lower[members], factor * given.upper[members]
    filling = Filling(costs, np.minimum(*ends), np.maximum(*ends))
    sums = np.abs(np.concatenate([filling.least, filling.most, filling.pieces.kinks.flat]))
    if filling.is_unbounded.any() or not (np.isinf(sums) | (sums < INFINITE_BOUND)).all():
        return None
    return ParallelColumns(given, leaders, members, factor, costs, filling, memo)


class ParallelColumns:
    def __init__(
        self,
        given: Program,
        leaders: Indices,
        members: Indices,
        factor: Array,
        costs: Ragged,
        filling: Filling,
        memo: Memo,
    ) -> None:
        """The `members` are sorted by group, and u = factor * member. A leader stands for its group's sum."""
        self._members, self._factor, self._costs, self._filling = members, factor, costs, filling
        self._kept = kept = np.ones(given.size, dtype=bool)
        kept[members] = False
        kept[leaders] = True
        self._groups = groups = np.cumsum(kept)[leaders] - 1
        left = given.keeping(kept, given.A[:, kept[: len(given.c)]], memo)
        left.c[groups[groups < len(left.c)]] = 0.0
        left.lower[groups], left.upper[groups] = filling.least, filling.most
        t = np.clip(0.0, filling.least, filling.most)
        in_table = PiecewiseLinear(None, filling.pieces.kinks, filling.pieces.slopes).value(t)
        left = replace(left, offset=given.offset + float(costs.flat @ filling.split(t)) - in_table)
        self.program = left.with_functions(groups, Table.linear(filling.pieces))

    def values(self, value: Array) -> Array:
        whole = scatter(value, self._kept)
        whole[self._members] = self._filling.split(value[self._groups]) / self._factor
        return whole

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        whole, own = scatter(price, self._kept), 0.0 if is_farkas else self._costs.flat
        whole[self._members] = self._factor * (self._costs.each(price[self._groups]) - own)
        return whole

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        groups, whole = self._groups, np.full(len(self._kept), NONBASIC)
        whole[self._kept] = role
        whole[self._members] = NONBASIC
        moving = self._filling.moving(value[groups], price[groups], role[groups] == BASIC)
        whole[self._members[moving]] = role[groups]
        return whole


def _linear_costs(program: Program) -> Array:
    return np.append(program.c, np.zeros(program.A.shape[0]))


def _most_mergeable(A: sp.csr_array, columns: Indices) -> int:
    """A quick bound, from the patterns alone: a column must have one entry, or the rows of another."""
    marks = np.repeat(np.sqrt(np.arange(A.shape[0]) + np.pi), np.diff(A.indptr))
    longer = columns[np.bincount(A.indices, minlength=A.shape[1])[columns] > 1]
    patterns = np.sort(np.bincount(A.indices, marks, A.shape[1])[longer])
    return len(columns) - int(np.count_nonzero(np.diff(patterns, prepend=0)))


def _leaders(given: Program, columns: Indices) -> tuple[Indices, Array]:
    """For each variable, the one that leads its group, and the factor on that. Only `columns` may follow."""
    by_column, n = sp.csr_array(given.A.T), len(given.c)
    leader, factor, sizes = np.arange(given.size), np.ones(given.size), np.diff(by_column.indptr)[columns]
    single, longer = columns[sizes == 1], columns[sizes > 1]
    single = single[~given.has_cost()[n + by_column.indices[by_column.indptr[single]]]]
    first = by_column.indptr[single]
    leader[single], factor[single] = n + by_column.indices[first], -by_column.data[first]
    if len(longer) > 1:
        among, factor[longer] = parallel_rows(by_column[longer])
        leader[longer] = longer[among]
    return leader, factor
