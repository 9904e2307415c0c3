"""Turn a square and the kinked column in its row back into Huber's function.

Let s be a free column whose only entry a is in a row with a square, and whose cost has one kink, at k. The
least cost of both, as a function of the rest t of that row, has the derivative

    p = clip(weight (t + a k - centre), low, high),

where low and high are the two slopes of s divided by -a. So s leaves its kink only to take up what is
clipped.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.ragged import Ragged
from rgopt.model.roles import NONBASIC, SUPERBASIC
from rgopt.presolve.entries import singletons
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Table, Thresholds, scatter


def find_outliers(given: Program, thresholds: Thresholds, memo: Memo) -> "Outliers | None":
    n, table = len(given.c), given.table
    is_squared = given.weight[n:] > 0
    has_one_kink = ((table.kinks.sizes == 1) & ~table.is_curved())[given.phi]
    is_outlier = (has_one_kink & given.is_free() & (given.weight == 0))[:n] & (given.diagonal() == 0)
    least = thresholds.least_curved(given.weight)
    if min(np.count_nonzero(is_outlier), np.count_nonzero(is_squared)) < least:
        return None
    rows, columns, entries = memo.call(singletons, given.A, is_outlier, is_squared)
    return Outliers(given, n + rows, columns, entries, memo) if least <= len(rows) < n else None


class Outliers:
    def __init__(self, given: Program, rows: Indices, columns: Indices, entries: Array, memo: Memo) -> None:
        """The `rows` are numbered as variables."""
        self._rows, self._columns, self._entries, self._c = rows, columns, entries, given.c[columns]
        self._kept = kept = np.ones(given.size, dtype=bool)
        kept[columns] = False
        self._forms = forms = rows - len(columns)
        kinks, slopes, _ = given.table.take(given.phi[columns])
        self._kink, self._weight = kinks.flat, given.weight[rows]
        self._centre = given.centre[rows] - entries * self._kink
        sides = slopes.flat.reshape(-1, 2).T + self._c
        self._limits = low, high = np.sort(-sides / entries, axis=0)

        zero = np.zeros(len(rows))
        p, s = self._optimum(zero)
        at_zero = p @ (p / self._weight) / 2 + PiecewiseLinear(None, kinks, Ragged.of(sides.T)).value(s)
        left = given.keeping(kept, memo.call(_kept_columns, given.A, kept[: len(given.c)]), memo)
        left.weight[forms] = 0.0
        parts = (
            [self._centre + low / self._weight, self._centre + high / self._weight],
            [low, -self._weight * self._centre, high],
            [zero, self._weight, zero],
        )
        table = Table(*(Ragged.of(np.column_stack(part)) for part in parts))
        self.program = replace(left, offset=given.offset + float(at_zero)).with_functions(forms, table)

    def _optimum(self, t: Array) -> tuple[Array, Array]:
        """p and s."""
        unclipped = self._weight * (t - self._centre)
        p = np.clip(unclipped, *self._limits)
        return p, self._kink + (p - unclipped) / (self._weight * self._entries)

    def values(self, value: Array) -> Array:
        whole, (_, s) = scatter(value, self._kept), self._optimum(value[self._forms])
        whole[self._columns] = s
        whole[self._rows] += self._entries * s
        return whole

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        whole = scatter(price, self._kept)
        if not is_farkas:
            whole[self._columns] = -self._c - self._entries * self._optimum(value[self._forms])[0]
            whole[self._rows] = 0.0
        return whole

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        whole, (_, s) = np.full(len(self._kept), NONBASIC), self._optimum(value[self._forms])
        whole[self._kept] = role
        whole[self._rows[whole[self._rows] == NONBASIC]] = SUPERBASIC  # a square has no kink to be held at
        whole[self._columns[s != self._kink]] = SUPERBASIC
        return whole


def _kept_columns(A: sp.csr_array, kept: Mask) -> sp.csr_array:
    return A[:, kept]
