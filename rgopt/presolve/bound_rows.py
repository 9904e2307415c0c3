"""Rows with one entry become bounds, which need no place in the basis."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import INFINITE_BOUND, Array, Indices, Mask
from rgopt.model.roles import BASIC, NONBASIC
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Thresholds, scatter


def find_bound_rows(given: Program, thresholds: Thresholds, memo: Memo) -> "BoundRows | None":
    """The given program's rows must have no costs yet."""
    A, n, least = given.A, len(given.c), thresholds.least(given)
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    if len(rows) < least:
        return None
    columns, entries = A.indices[A.indptr[rows]].astype(np.int64), A.data[A.indptr[rows]]
    with np.errstate(over="ignore"):
        sides = np.sort([given.lower[n + rows] / entries, given.upper[n + rows] / entries], axis=0)
    lower, upper = given.lower.copy(), given.upper.copy()
    np.maximum.at(lower, columns, sides[0])
    np.minimum.at(upper, columns, sides[1])
    # Rows that contradict each other stay rows, so that the solver judges by how much.
    stays = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    stays[columns[(np.isfinite(sides) & (np.abs(sides) >= INFINITE_BOUND)).any(axis=0)]] = True
    lower[stays], upper[stays] = given.lower[stays], given.upper[stays]
    moved = ~stays[columns]
    if np.count_nonzero(moved) < least:
        return None
    tightened = replace(given, lower=lower, upper=upper)
    return BoundRows(tightened, n + rows[moved], columns[moved], entries[moved], sides[:, moved], memo)


class BoundRows:
    def __init__(
        self, tightened: Program, rows: Indices, columns: Indices, entries: Array, sides: Array, memo: Memo
    ) -> None:
        """Each of the `rows`, numbered as variables, confines its column to its two `sides`."""
        self._rows, self._columns, self._entries = rows, columns, entries
        self._kept = kept = np.ones(tightened.size, dtype=bool)
        kept[rows] = False
        self._lower_sources = self._first_per_column(sides[0], tightened.lower)
        self._upper_sources = self._first_per_column(sides[1], tightened.upper)
        A = memo.call(_kept_rows, tightened.A, kept[len(tightened.c) :])
        self.program = tightened.keeping(kept, A, memo)

    def _first_per_column(self, sides: Array, bounds: Array) -> Indices:
        """Among the moved rows, one for each bound that rows have set."""
        setting = np.flatnonzero(np.isfinite(sides) & (sides == bounds[self._columns]))
        return setting[np.unique(self._columns[setting], return_index=True)[1]]

    def _holding(self, at_lower: Mask, at_upper: Mask) -> Indices:
        """The moved rows that have set the bounds which hold these variables."""
        lower, upper = self._lower_sources, self._upper_sources
        return np.append(lower[at_lower[self._columns[lower]]], upper[at_upper[self._columns[upper]]])

    def values(self, value: Array) -> Array:
        whole = scatter(value, self._kept)
        whole[self._rows] = self._entries * value[self._columns]
        return whole

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        """The price at a bound goes to the row that set it."""
        whole, holding = scatter(price, self._kept), self._holding(price < 0, price > 0)
        whole[self._rows[holding]] = price[self._columns[holding]] / self._entries[holding]
        whole[self._columns[holding]] = 0.0
        return whole

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        """A column at such a bound is basic, and the row is nonbasic in its place."""
        is_held, at_lower = role == NONBASIC, self.program.is_at_lower(value, price)
        whole = np.full(len(self._kept), BASIC)
        holding = self._holding(is_held & at_lower, is_held & ~at_lower)
        whole[self._kept] = role
        whole[self._rows[holding]], whole[self._columns[holding]] = NONBASIC, BASIC
        return whole


def _kept_rows(A: sp.csr_array, kept: Mask) -> sp.csr_array:
    return A[kept]
