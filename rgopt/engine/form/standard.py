"""The one form that the engine solves, in the caller's units:

    minimize  f(v) + cost'v + sum_j phi_j(v_j)   subject to   [M -I] v = 0,   lower <= v <= upper.

The columns of M are x and then the terms' own variables. Its rows are those of A and of every term,
with tall dense blocks last. A maximization is negated. The smooth part f is a quadratic of the columns,
curves of single variables, and the caller's functions.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.convexity import Hessian, convex_hessian
from rgopt.engine.form.rows import Rows
from rgopt.jit import Floats, Words, kernel
from rgopt.model.checks import Array, Mask, Matrix
from rgopt.model.internal import cost_rows
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic, Smooth
from rgopt.model.term import CostRows, Pieces


@dataclass(frozen=True)
class Block:
    """Consecutive variables and their piecewise-linear costs."""

    variables: slice
    pieces: Pieces

    @property
    def table(self) -> tuple[Words, Floats, Floats]:
        """For kernels: variable j has the kinks from start[j] on, and the slopes from start[j] + j on."""
        return self.pieces.kinks.start, self.pieces.kinks.flat, self.pieces.slopes.flat


class StandardForm:
    def __init__(self, problem: Problem, keep_sparse: bool = False) -> None:
        self.problem = problem
        self.sense = problem.sense
        rows, n = problem.A.shape
        terms = [cost_rows(term, n) for term in problem.terms]
        own_start = list(accumulate((len(term.own_cost) for term in terms), initial=n))
        self.columns = own_start[-1]

        # One term may lay its kinks on x itself; any other needs rows.
        on_x = next((t for t in terms if t.matrix is None and t.own_columns is None), None)
        parts = [(CostRows(problem.A, Pieces.flat(rows)), n), *zip(terms, own_start, strict=False)]
        row_blocks = self._stack([part for part in parts if part[0] is not on_x], n, keep_sparse)
        x_block = Block(slice(0, n), on_x.pieces if on_x else Pieces.flat(n))
        self.blocks = [x_block, *sorted(row_blocks, key=lambda block: block.variables.start)]
        if self.columns > n:
            self.blocks.insert(1, Block(slice(n, self.columns), Pieces.flat(self.columns - n)))

        # Where the caller's things are among the variables.
        self.x, self.constraints = x_block.variables, row_blocks.pop(0).variables
        self.term_blocks = [x_block if term is on_x else row_blocks.pop(0) for term in terms]
        self.own = [slice(*ends) for ends in pairwise(own_start)]

        self.curves = [
            (b.variables, t.curve) for t, b in zip(terms, self.term_blocks, strict=True) if t.curve
        ]
        kinds = [type(term) for term in problem.terms]
        self.is_quadratic = not self.curves and not any(issubclass(k, Smooth) for k in kinds)  # or zero
        self.has_quadratic = any(issubclass(k, Quadratic) for k in kinds) and self.quadratic.nnz > 0
        self.is_smooth = self.has_quadratic or not self.is_quadratic

        self.size = self.columns + self.rows
        self.cost = np.concatenate(
            [self.sense * problem.c, *(t.own_cost for t in terms), np.zeros(self.rows)]
        )
        self.upper = np.full(self.size, np.inf)
        self.lower = -self.upper
        self.lower[self.x], self.lower[self.constraints] = problem.lower, problem.row_lower
        self.upper[self.x], self.upper[self.constraints] = problem.upper, problem.row_upper
        for term, block in zip(terms, self.term_blocks, strict=True):
            if term is not on_x:
                self.lower[block.variables], self.upper[block.variables] = term.lower, term.upper
        self.own_starts = [(own, t.own_start) for t, own in zip(terms, self.own, strict=True) if t.own_start]

    @cached_property
    def hessian(self) -> Hessian:
        hessian = convex_hessian(self.problem)
        hessian.matrix.resize((self.columns, self.columns))
        return hessian

    @property
    def quadratic(self) -> sp.csr_array:
        return self.hessian.matrix

    @cached_property
    def is_tied(self) -> Mask:
        """The columns that have an entry in some row."""
        return self.M.transposed_times(np.ones(self.rows), sizes=True) > 0

    def _stack(self, parts: list[tuple[CostRows, int]], n: int, keep_sparse: bool) -> list[Block]:
        """Build M from the parts, each with the first of its own columns, and return their blocks."""
        matrices = [_widened(part, own, n, self.columns) for part, own in parts]
        self.M, firsts = Rows.stack(matrices, self.columns, keep_sparse)
        self.rows = self.M.sparse_rows + len(self.M.dense)
        return [
            Block(slice(self.columns + first, self.columns + first + matrix.shape[0]), part.pieces)
            for first, matrix, (part, _) in zip(firsts, matrices, parts, strict=True)
        ]

    @property
    def kinked_rows(self) -> int:
        kinked = [block.pieces.kinks for block in self.blocks[1:] if len(block.pieces.kinks.flat)]
        return sum([int(np.count_nonzero(kinks.sizes)) for kinks in kinked])

    def with_rows(self, x: Array) -> Array:
        """All variables, given the columns."""
        return np.concatenate([x, self.M.times(x)])

    def slopes_at(self, v: Array) -> tuple[Array, Array]:
        """The left and right derivatives of every phi_j, bounds aside."""
        left, right = np.empty(self.size), np.empty(self.size)
        for block in self.blocks:
            at = block.variables
            _find_slopes(*block.table, v[at], left[at], right[at])
        return left, right


@kernel
def _find_slopes(start: Words, kinks: Floats, slopes: Floats, v: Floats, left: Floats, right: Floats) -> None:
    for j in range(len(v)):
        low, high = start[j], start[j + 1]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if kinks[middle] < v[j] else (low, middle)
        while high < start[j + 1] and kinks[high] == v[j]:
            high += 1
        left[j], right[j] = slopes[low + j], slopes[high + j]


def _widened(part: CostRows, own_start: int, n: int, width: int) -> Matrix:
    """The part's rows over all columns of M."""
    matrix = sp.eye_array(n, format="csr") if part.matrix is None else part.matrix
    if width == n:
        return matrix
    rows = matrix.shape[0]
    own = np.zeros((rows, 0)) if part.own_columns is None else part.own_columns
    before, after = (rows, own_start - n), (rows, width - own_start - own.shape[1])
    if isinstance(matrix, np.ndarray) and isinstance(own, np.ndarray):
        return np.hstack([matrix, np.zeros(before), own, np.zeros(after)])
    pieces = [sp.csr_array(piece) for piece in (matrix, before, own, after)]
    return sp.csr_array(sp.hstack(pieces, format="csr"))
