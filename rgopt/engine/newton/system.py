"""For the free variables, solve  (H + D) d - [M -I]'y = -g  and  [M -I] d = -residual,  with D diagonal.

Row activities are eliminated, which leaves the quasi-definite matrix

    [ H + D    M'     ]
    [ M       -1/D_r  ]        (zero where the activity is not free).

Both diagonals are regularized. Refinement takes the lower one out again; the upper one stays as a proximal
term, and grows until the factors are sound and have the inertia of a convex problem.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgopt.engine.form.hessian import Hessian
from rgopt.engine.form.matrix import ConstraintMatrix, multiply, multiply_by_columns
from rgopt.engine.newton.condensed import Condensed, assemble_lines, assemble_table
from rgopt.engine.newton.layout import Layout, Layouts
from rgopt.jit import Floats, Ints, Record, kernel, larger
from rgopt.linalg.sparse import long_dot
from rgopt.linalg.symmetric.choice import sparse_factors
from rgopt.linalg.symmetric.dense import add_gram, dense_factors
from rgopt.linalg.symmetric.factors import Breakdown, Heed, SymmetricFactors
from rgopt.model.checks import Array, Mask

REGULARIZATION = 1e-10  # relative to the typical curvature
LEAST_REGULARIZATION, SHARPENING = 1e-14, 10.0
NORMAL_SHARE = 1e-6  # of that, for rows whose diagonal has the sums of eliminated columns
INFLATION = 1e-5  # of that, for the diagonal relative to itself
REGULARIZATION_GROWTH, MAX_ATTEMPTS = 100.0, 10
MAX_DUAL_REGULARIZATION = 1e-6
MAX_REFINEMENTS, REFINED, SLOW_REFINEMENT = 6, 1e-13, 0.8
NEGLIGIBLE = 2.0  # times the proximal term: the weight of a row that the panel's sum can leave out
HARMLESS = 100.0  # times the accuracy that was asked for
TINY = 1e-300


class Accuracy(NamedTuple):
    """The errors that a solve may leave in the equations of the columns, and of the rows."""

    columns: float
    rows: float


class _Equations(Record):
    condensed: Condensed
    eliminates_columns: bool
    eliminates_rows: bool
    is_free: Ints  # by variable
    is_present: Ints  # by unknown
    own: Floats  # by column: the diagonal of H
    slack: float  # the lower regularization
    softness: Floats  # by row: 1 / D_r
    target: Floats  # the right-hand side; it and the next three are by unknown
    left: Floats  # what the solution still lacks of it
    solution: Floats
    product: Floats  # [[0, M'], [M, 0]] times the solution
    reduced: Floats  # by kept unknown
    column_part: Floats  # scratch
    row_part: Floats


@kernel
def _set_diagonal(e: _Equations, added: Floats, proximal: float) -> None:
    c, n = e.condensed, len(e.own)
    for j in range(n):
        c.diagonal[j] = e.own[j] + added[j] + proximal
    for i in range(len(e.softness)):
        e.softness[i] = e.is_free[n + i] / (added[n + i] + proximal)
        c.diagonal[n + i] = -e.softness[i] - e.slack
    for u in range(len(added)):
        c.inverse[u] = 1.0 / c.diagonal[u] if e.is_present[u] and c.place[u] < 0 else 0.0


@kernel
def _condense(e: _Equations) -> None:
    """The right-hand side of the kept unknowns, for a correction of the solution."""
    c, n = e.condensed, len(e.own)
    if e.eliminates_columns:
        for j in range(n):
            e.column_part[j] = c.inverse[j] * e.left[j]
        multiply(c.matrix, e.column_part, e.row_part)
    elif e.eliminates_rows:
        for i in range(len(e.row_part)):
            e.row_part[i] = c.inverse[n + i] * e.left[n + i]
        multiply_by_columns(c.matrix, e.row_part, e.column_part)
    for k in range(len(c.kept)):
        u = c.kept[k]
        if u < n:
            e.reduced[k] = c.sign * (e.left[u] - (e.column_part[u] if e.eliminates_rows else 0.0))
        else:
            e.reduced[k] = c.sign * (e.left[u] - (e.row_part[u - n] if e.eliminates_columns else 0.0))


@kernel
def _begin(e: _Equations, gradient: Floats, residual: Floats) -> tuple[float, float]:
    """Return the sizes of the right-hand side, for the columns and the rows."""
    n, columns, rows = len(e.own), 0.0, 0.0
    for j in range(n):
        e.target[j] = e.left[j] = -gradient[j] * e.is_present[j]
        columns = larger(columns, abs(e.target[j]))
    for i in range(len(residual)):
        e.target[n + i] = e.left[n + i] = (-residual[i] - e.softness[i] * gradient[n + i]) * e.is_present[
            n + i
        ]
        rows = larger(rows, abs(e.target[n + i]) / larger(e.softness[i], 1.0))
    for u in range(len(gradient)):
        e.solution[u] = e.product[u] = 0.0
    _condense(e)
    return columns, rows


@kernel
def _expand(e: _Equations, correction: Floats) -> None:
    """Add the correction of the kept unknowns, and what follows from it for the eliminated ones."""
    c, n = e.condensed, len(e.own)
    for j in range(n):
        e.column_part[j] = correction[c.place[j]] if c.place[j] >= 0 else 0.0
        e.solution[j] += e.column_part[j]
    for i in range(len(e.row_part)):
        e.row_part[i] = correction[c.place[n + i]] if c.place[n + i] >= 0 else 0.0
        e.solution[n + i] += e.row_part[i]
    if e.eliminates_columns:
        multiply_by_columns(c.matrix, e.row_part, e.column_part)
        for j in range(n):
            e.product[j] += e.column_part[j]
            e.solution[j] += c.inverse[j] * (e.left[j] - e.column_part[j])
    elif e.eliminates_rows:
        multiply(c.matrix, e.column_part, e.row_part)
        for i in range(len(e.row_part)):
            e.product[n + i] += e.row_part[i]
            e.solution[n + i] += c.inverse[n + i] * (e.left[n + i] - e.row_part[i])


@kernel
def _measure(e: _Equations) -> tuple[float, float]:
    """Find what is `left`, and return its sizes for the columns and the rows."""
    c, n, columns, rows = e.condensed, len(e.own), 0.0, 0.0
    if not e.eliminates_columns:
        for i in range(len(e.row_part)):
            e.row_part[i] = e.solution[n + i]
        multiply_by_columns(c.matrix, e.row_part, e.product)
    if not e.eliminates_rows:
        multiply(c.matrix, e.solution, e.row_part)
        for i in range(len(e.row_part)):
            e.product[n + i] = e.row_part[i]
    for j in range(n):
        e.left[j] = 0.0  # as it is for the eliminated ones
    for k in range(len(c.kept)):
        j = c.kept[k]
        if j < n:
            curved = long_dot(c.hessian, j, e.solution) + (c.diagonal[j] - e.own[j]) * e.solution[j]
            e.left[j] = e.target[j] - e.product[j] - curved
            columns = larger(columns, abs(e.left[j]))
    for i in range(len(e.softness)):
        u = n + i
        e.left[u] = (e.target[u] - e.product[u] + e.softness[i] * e.solution[u]) * e.is_present[u]
        rows = larger(rows, abs(e.left[u]) / larger(e.softness[i], 1.0))
    return (columns, rows) if columns + rows < np.inf else (np.inf, np.inf)


@kernel
def _deliver(e: _Equations, gradient: Floats, residual: Floats, soft: float, d: Floats, y: Floats) -> None:
    """Either equation gives an activity's step. From the softness `soft` on, the price's magnifies errors."""
    n = len(e.own)
    for j in range(n):
        d[j] = e.solution[j]
    for i in range(len(y)):
        by_price = e.softness[i] * (e.solution[n + i] - gradient[n + i])
        d[n + i], y[i] = (
            e.product[n + i] + residual[i] if e.softness[i] > soft else by_price,
            -e.solution[n + i],
        )


class NewtonSystem:
    """For one pattern of H and one set of free variables. Nothing is analysed until it is needed."""

    def __init__(
        self,
        matrix: ConstraintMatrix,
        hessian: Hessian,
        is_free: Mask,
        is_idle: Mask,
        is_convex: bool,
        heed: Heed,
    ) -> None:
        """A row that `is_idle` is free, and will have no gradient and no curvature."""
        self.hessian, self.is_free, self.is_idle = hessian, is_free, is_idle
        self.is_convex, self.heed, self.regularization, self.is_factorized = (
            is_convex,
            heed,
            REGULARIZATION,
            False,
        )
        self._least_regularization = LEAST_REGULARIZATION
        self.layouts = Layouts(matrix, hessian, np.append(is_free[: matrix.columns], ~is_idle), ~is_free)
        self._factors: SymmetricFactors | None = None

    @cached_property
    def layout(self) -> Layout:
        """Raises Breakdown if the factors would not fit into memory."""
        return self.layouts.best(self.heed)

    @cached_property
    def _equations(self) -> _Equations:
        e, c = _Equations(), self.layout.condensed
        e.condensed, e.eliminates_columns, e.eliminates_rows = c, c.eliminates_columns, c.eliminates_rows
        e.is_free, e.is_present = self.is_free.astype(np.int32), self.layouts.is_present.astype(np.int32)
        e.allocate(len(self.is_free), "target", "left", "solution", "product")
        e.allocate(c.matrix.rows, "softness", "row_part")
        e.reduced, e.column_part = np.zeros(len(c.kept)), np.zeros(c.matrix.columns)
        return e

    def is_for(self, is_free: Mask, is_idle: Mask) -> bool:
        return np.array_equal(is_free, self.is_free) and np.array_equal(is_idle, self.is_idle)

    def use_hessian(self, hessian: Hessian) -> bool:
        """From the next factorization on. False, and nothing changes, if it has another pattern."""
        if hessian is not self.hessian:
            if not hessian.has_pattern_of(self.hessian):
                return False
            self.hessian, self.is_factorized = hessian, False
        return True

    def factorize(self, diagonal: Array, typical: float) -> None:
        """`typical` is the size of the curvatures. Raises Breakdown if no regularization helps."""
        e, c = self._equations, self.layout.condensed
        self._typical, self.is_factorized = typical, False
        c.hessian, e.own = self.hessian.lines, self.hessian.diagonal
        for _ in range(MAX_ATTEMPTS):
            dual = min(self.regularization, MAX_DUAL_REGULARIZATION)
            e.slack, c.inflation = (
                dual / typical * (NORMAL_SHARE if c.eliminates_columns else 1.0),
                1 + INFLATION * dual,
            )
            _set_diagonal(e, diagonal, self.regularization * typical)
            try:
                self._factorize_condensed()
            except Breakdown:
                self.damp()
            except MemoryError:
                break
            else:
                self.is_factorized = True
                return
        raise Breakdown

    def _factorize_condensed(self) -> None:
        c, lower = self.layout.condensed, self.layout.lower
        if len(c.members):
            c.block[:] = 0.0
            weights = -c.inverse[c.in_panel]
            weights[
                np.abs(weights) < NEGLIGIBLE * self.regularization * self._typical * c.eliminates_rows
            ] = 0.0
            add_gram(c.block, c.panel, weights, self.heed)
        if self._factors is None and lower is None:
            self._table = np.zeros((len(c.kept),) * 2)
            self._factors = dense_factors(self._table, c.positive, self.is_convex, self.heed)
        if lower is None:
            assemble_table(c, self._table)
        else:
            assemble_lines(c, lower)
            analysis = self.layout.analysis
            self._factors = self._factors or sparse_factors(
                lower, analysis, c.positive, self.is_convex, self.heed
            )
        assert self._factors is not None
        self._factors.factorize()
        if not self.is_convex:
            n = c.matrix.columns
            if (
                self._factors.positive_pivots() != c.positive
                or (c.inverse[:n] < 0).any()
                or (c.inverse[n:] > 0).any()
            ):
                raise Breakdown

    @property
    def is_damped(self) -> bool:
        return self.regularization > REGULARIZATION

    def damp(self) -> bool:
        """Regularize more from the next factorization on, after a bad step; False at the limit."""
        self._least_regularization = self.regularization = self.regularization * REGULARIZATION_GROWTH
        self.is_factorized = False
        return self.regularization <= 1

    def sharpen(self) -> None:
        """Regularize less from the next factorization on, but never undo any damping."""
        self.regularization = max(self.regularization / SHARPENING, self._least_regularization)

    def estimate(self, gradient: Array, residual: Array, d: Array, y: Array) -> None:
        """Write the step of all variables into d and the multipliers into y, unrefined and unchecked."""
        e = self._equations
        _begin(e, gradient, residual)
        self._correct()
        _deliver(e, gradient, residual, 1 / self._typical if e.eliminates_rows else np.inf, d, y)

    def solve(
        self, gradient: Array, residual: Array, d: Array, y: Array, accuracy: Accuracy | None = None
    ) -> float:
        """The same, refined. Return the error left, in multiples of `accuracy`; infinite if it grew."""
        e, error = self._equations, np.inf
        enough = max(REFINED * max(_begin(e, gradient, residual)), TINY)
        for refinements in range(MAX_REFINEMENTS + 1):
            if refinements:
                _condense(e)
            self._correct()
            last, (columns, rows) = error, _measure(e)
            error = (
                max(columns / accuracy.columns, rows / accuracy.rows)
                if accuracy
                else max(columns, rows) / enough
            )
            if not 1 < error < SLOW_REFINEMENT * last:
                break
        _deliver(e, gradient, residual, 1 / self._typical, d, y)
        return error if error <= max(last, HARMLESS) else np.inf

    def step(self, gradient: Array, residual: Array | None = None) -> Array:
        """Of all variables, as accurate as refinement gets it."""
        d, y = np.empty(len(gradient)), np.empty(len(self._equations.softness))
        self.solve(gradient, np.zeros(len(y)) if residual is None else residual, d, y)
        return d

    def _correct(self) -> None:
        assert self._factors is not None
        _expand(self._equations, self._factors.solve(self._equations.reduced))
