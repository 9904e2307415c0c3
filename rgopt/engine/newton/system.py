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
from rgopt.jit import Floats, Ints, Record, kernel, larger, step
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
    left: Floats  # by unknown: the right-hand side, less what the solution so far accounts for
    reduced: Floats  # the same for the condensed matrix
    column_part: Floats  # scratch, in which `_expand` leaves one product for `_account_for`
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
def _begin(e: _Equations, gradient: Floats, residual: Floats) -> None:
    n = len(e.own)
    for j in range(n):
        e.left[j] = -gradient[j] * e.is_present[j]
    for i in range(len(residual)):
        e.left[n + i] = (-residual[i] - e.softness[i] * gradient[n + i]) * e.is_present[n + i]
    _condense(e)


@kernel
def _expand(e: _Equations, of_kept: Floats, solution: Floats) -> None:
    """The solution for all unknowns, given that for the kept ones."""
    c, n = e.condensed, len(e.own)
    for u in range(len(solution)):
        solution[u] = 0.0
    for k in range(len(c.kept)):
        solution[c.kept[k]] = of_kept[k]
    if e.eliminates_columns:
        _multiply_rows(e, solution)
        for j in range(n):
            solution[j] += c.inverse[j] * (e.left[j] - e.column_part[j])
    elif e.eliminates_rows:
        multiply(c.matrix, solution, e.row_part)
        for i in range(len(e.row_part)):
            solution[n + i] += c.inverse[n + i] * (e.left[n + i] - e.row_part[i])


@step
def _multiply_rows(e: _Equations, solution: Floats) -> None:
    for i in range(len(e.row_part)):
        e.row_part[i] = solution[len(e.own) + i]
    multiply_by_columns(e.condensed.matrix, e.row_part, e.column_part)


@kernel
def _account_for(e: _Equations, solution: Floats) -> tuple[float, float]:
    """Take what `_expand` has just found off what is left. Return the errors of the columns and the rows."""
    c, n, columns, rows = e.condensed, len(e.own), 0.0, 0.0
    if not e.eliminates_rows:
        if not e.eliminates_columns:
            _multiply_rows(e, solution)
        multiply(c.matrix, solution, e.row_part)
    for i in range(len(e.softness)):
        e.left[n + i] += (e.softness[i] * solution[n + i] - e.row_part[i]) * e.is_present[n + i]
        rows = larger(rows, abs(e.left[n + i]) / larger(e.softness[i], 1.0))
    if e.eliminates_rows:
        _multiply_rows(e, solution)
    for j in range(n):
        if c.place[j] < 0:
            e.left[j] = 0.0
        else:
            e.left[j] -= (
                e.column_part[j] + long_dot(c.hessian, j, solution) + (c.diagonal[j] - e.own[j]) * solution[j]
            )
            columns = larger(columns, abs(e.left[j]))
    return (columns, rows) if columns + rows < np.inf else (np.inf, np.inf)


@kernel
def _deliver(e: _Equations, gradient: Floats, soft: float, d: Floats, y: Floats) -> None:
    """Turn the solution in d into the step. A row that is softer than `soft` absorbs its own error."""
    n = len(e.own)
    for i in range(len(y)):
        error = e.left[n + i] if e.softness[i] > soft else 0.0
        y[i], d[n + i] = -d[n + i], e.softness[i] * (d[n + i] - gradient[n + i]) - error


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
        self.is_convex = is_convex
        self.heed = heed
        self.regularization = REGULARIZATION
        self.is_factorized = False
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
        e.allocate(c.matrix.rows, "softness", "row_part")
        e.left, self._correction = np.zeros((2, len(self.is_free)))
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
            e.slack = dual / typical * (NORMAL_SHARE if c.eliminates_columns else 1.0)
            c.inflation = 1 + INFLATION * dual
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
        self.heed()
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
        self._solve_for(d)
        _deliver(e, gradient, np.inf, d, y)

    def solve(
        self, gradient: Array, residual: Array, d: Array, y: Array, accuracy: Accuracy | None = None
    ) -> float:
        """The same, refined. Return the error left, in multiples of `accuracy`; infinite if it grew."""
        e, error, solution = self._equations, np.inf, d
        _begin(e, gradient, residual)
        accuracy = accuracy or self._finest_accuracy()
        for refinements in range(MAX_REFINEMENTS + 1):
            if refinements:
                _condense(e)
                solution = self._correction
            self._solve_for(solution)
            if refinements:
                d += solution
            last, (columns, rows) = error, _account_for(e, solution)
            error = max(columns / accuracy.columns, rows / accuracy.rows)
            if not 1 < error < SLOW_REFINEMENT * last:
                break
        _deliver(e, gradient, 1 / self._typical, d, y)
        return error if error <= max(last, HARMLESS) else np.inf

    def _finest_accuracy(self) -> Accuracy:
        e, n = self._equations, len(self._equations.own)
        size = max(
            np.abs(e.left[:n]).max(), np.abs(e.left[n:] / np.maximum(e.softness, 1.0)).max(initial=0.0)
        )
        return Accuracy(REFINED * size + TINY, REFINED * size + TINY)

    def step(self, gradient: Array, residual: Array | None = None) -> Array:
        """Of all variables, as accurate as refinement gets it."""
        d, y = np.empty(len(gradient)), np.empty(len(self._equations.softness))
        self.solve(gradient, np.zeros(len(y)) if residual is None else residual, d, y)
        return d

    def _solve_for(self, solution: Array) -> None:
        assert self._factors is not None
        _expand(self._equations, self._factors.solve(self._equations.reduced), solution)
