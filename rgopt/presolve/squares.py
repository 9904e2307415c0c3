"""Turn residual columns and their equations back into squares.

Let u be a free column that costs c u + q u^2 / 2, and whose only entry is in the equation t + a u = b. Then
u = (b - t) / a, and up to a constant its cost is

    weight (t - centre)^2 / 2,   weight = q / a^2,   centre = b + a c / q.

So the row loses u and its bounds, and gets that square. If t is a multiple of one column, the column gets the
square and the row vanishes. The equation's price is weight (t - centre). In a basis, u takes the role of t.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.roles import BASIC, NONBASIC
from rgopt.presolve.entries import singletons
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Thresholds, scatter


class Residuals(NamedTuple):
    """What the matrix decides. For each equation, t is a factor times a variable of the smaller program."""

    rows: Indices  # numbered as variables
    columns: Indices
    entries: Array
    forms: Indices
    factors: Array
    kept: Mask
    A: sp.csr_array


def find_squares(given: Program, thresholds: Thresholds, memo: Memo) -> "SquaredResiduals | None":
    """The given program must have no squares or kinks yet."""
    if not given.quadratics:
        return None
    n, diagonal = len(given.c), given.diagonal()
    is_equation = (given.lower == given.upper)[n:] & (np.diff(given.A.indptr) > 1)
    found = memo.call(
        _find_residuals, given.A, (diagonal > 0) & given.is_free()[:n], is_equation, thresholds.least(given)
    )
    return None if found is None else SquaredResiduals(given, found, diagonal[found.columns], memo)


def _find_residuals(A: sp.csr_array, is_square: Mask, is_equation: Mask, least: float) -> Residuals | None:
    (m, n), (rows, columns, entries) = A.shape, singletons(A, is_square, is_equation)
    if 2 * len(rows) < least:  # an equation that only costs needs no place in the basis either
        return None
    is_single, kept = np.diff(A.indptr)[rows] == 2, np.ones(n + m, dtype=bool)
    kept[columns] = kept[n + rows[is_single]] = False
    other = A.indptr[rows] + (A.indices[A.indptr[rows]] == columns)
    forms = np.cumsum(kept)[np.where(is_single, A.indices[other], n + rows)] - 1
    left = (A[kept[n:]] if is_single.any() else A)[:, kept[:n]]
    return Residuals(n + rows, columns, entries, forms, np.where(is_single, A.data[other], 1.0), kept, left)


class SquaredResiduals:
    def __init__(self, given: Program, found: Residuals, q: Array, memo: Memo) -> None:
        self._found, self._sides = found, given.lower[found.rows]
        forms, factors, c = found.forms, found.factors, given.c[found.columns]
        self._weight, self._centre = q / found.entries**2, self._sides + found.entries * c / q
        left = given.keeping(found.kept, found.A, memo)
        rows = forms[forms >= len(left.c)]
        left.lower[rows], left.upper[rows] = -np.inf, np.inf

        # Several squares of one column are one, about their weighted mean.
        weights, centres = self._weight * factors**2, self._centre / factors
        left.weight[:] = np.bincount(forms, weights, left.size)
        left.centre[:] = np.bincount(forms, weights / left.weight[forms] * centres, left.size)
        constant = weights @ (centres - left.centre[forms]) ** 2 - c @ (c / q)
        self.program = replace(left, offset=given.offset + float(constant) / 2)

    def _activities(self, value: Array) -> Array:
        return self._found.factors * value[self._found.forms]

    def values(self, value: Array) -> Array:
        found, whole = self._found, scatter(value, self._found.kept)
        whole[found.rows] = self._sides
        whole[found.columns] = (self._sides - self._activities(value)) / found.entries
        return whole

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        whole = scatter(price, self._found.kept)
        if not is_farkas:  # a free residual keeps its equation out of any conflict
            whole[self._found.rows] = self._weight * (self._activities(value) - self._centre)
        return whole

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        found, whole = self._found, np.full(len(self._found.kept), BASIC)
        whole[found.kept] = role
        whole[found.columns], whole[found.rows] = whole[found.rows], NONBASIC
        return whole
