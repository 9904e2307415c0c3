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

from rgopt.linalg.symmetric import is_semidefinite
from rgopt.model.checks import Array, Indices, Matrix
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic, Smooth
from rgopt.model.term import CostRows, Pieces

# A block of rows is kept as a dense array if it is this tall, this full and this large.
DENSE_ASPECT, DENSE_SHARE, DENSE_ENTRIES = 4, 0.3, 5_000


@dataclass(frozen=True)
class Block:
    """Consecutive variables and their piecewise-linear costs."""

    variables: slice
    pieces: Pieces


class StandardForm:
    def __init__(self, problem: Problem, keep_sparse: bool = False) -> None:
        self.problem = problem
        self.sense = -1.0 if problem.maximize else 1.0
        rows, n = problem.A.shape
        terms = [term._rows(n) for term in problem.terms]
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
        self.quadratic = self._sum_of_quadratics()
        self.is_quadratic = not self.curves and not any(
            isinstance(t, Smooth) for t in problem.terms
        )  # or zero
        self.is_smooth = not self.is_quadratic or self.quadratic.nnz > 0

        self.size = self.columns + self.rows
        self.cost = np.concatenate(
            [self.sense * problem.c, *(t.own_cost for t in terms), np.zeros(self.rows)]
        )
        self.lower, self.upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.lower[self.x], self.lower[self.constraints] = problem.lower, problem.row_lower
        self.upper[self.x], self.upper[self.constraints] = problem.upper, problem.row_upper
        for term, block in zip(terms, self.term_blocks, strict=True):
            if term is not on_x:
                self.upper[block.variables] = term.upper
        self.own_starts = [(own, t.own_start) for t, own in zip(terms, self.own, strict=True) if t.own_start]

    def _sum_of_quadratics(self) -> sp.csr_array:
        terms = [(self.sense * t.sign, t) for t in self.problem.terms if isinstance(t, Quadratic)]
        if not terms:
            return sp.csr_array((self.columns, self.columns))
        parts = [sign * sp.csr_array(term.Q) for sign, term in terms]
        total = sum(parts[1:], parts[0])
        if not all(sign in term._convex_with for sign, term in terms):
            if not is_semidefinite(total):
                kind = "negative" if self.problem.maximize else "positive"
                raise ValueError(f"Q is not {kind} semidefinite, so the problem is not convex")
            if len(terms) == 1:
                terms[0][1]._convex_with.add(terms[0][0])
        total.resize((self.columns, self.columns))
        return total

    def _stack(self, parts: list[tuple[CostRows, int]], n: int, keep_sparse: bool) -> list[Block]:
        """Build M from the parts, each with the first of its own columns, and return their blocks."""
        matrices = [_widened(part, own, n, self.columns) for part, own in parts]
        used = [None if keep_sparse else _columns_if_dense(matrix) for matrix in matrices]
        sparse = [k for k, columns in enumerate(used) if columns is None]
        dense = [k for k, columns in enumerate(used) if columns is not None]
        self.sparse = _stack_sparse([matrices[k] for k in sparse], self.columns)
        self.dense_columns = np.flatnonzero(np.sum([counts for counts in used if counts is not None], axis=0))
        self.dense = _stack_dense([matrices[k] for k in dense], self.dense_columns)
        self.rows = self.sparse.shape[0] + len(self.dense)
        ends = accumulate((matrices[k].shape[0] for k in sparse + dense), initial=self.columns)
        first = dict(zip(sparse + dense, ends, strict=False))
        return [
            Block(slice(first[k], first[k] + matrices[k].shape[0]), part.pieces)
            for k, (part, _) in enumerate(parts)
        ]

    @property
    def kinked_rows(self) -> int:
        return sum(int(np.count_nonzero(block.pieces.kinks.sizes)) for block in self.blocks[1:])

    @cached_property
    def _signed(self) -> tuple[sp.csr_array, sp.csc_array, Array]:
        return self.sparse, self.sparse.T, self.dense

    @cached_property
    def _sizes(self) -> tuple[sp.csr_array, sp.csc_array, Array]:
        sparse = abs(self.sparse)
        return sparse, sparse.T, abs(self.dense)

    def times(self, x: Array, sizes: bool = False) -> Array:
        """M x, or with `sizes` the same with the absolute values of M."""
        sparse, _, dense = self._sizes if sizes else self._signed
        return np.concatenate([sparse @ x, dense @ x[self.dense_columns]])

    def transposed_times(self, y: Array, sizes: bool = False) -> Array:
        sparse, transposed, dense = self._sizes if sizes else self._signed
        product: Array = transposed @ y[: sparse.shape[0]]
        product[self.dense_columns] += y[sparse.shape[0] :] @ dense
        return product

    def with_rows(self, x: Array) -> Array:
        """All variables, given the columns."""
        return np.concatenate([x, self.times(x)])

    def slope_before(self, v: Array) -> Array:
        """The left derivative of every phi_j, bounds aside."""
        return np.concatenate([block.pieces.slope_before(v[block.variables]) for block in self.blocks])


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


def _columns_if_dense(matrix: Matrix) -> Array | None:
    """The number of nonzeros in each column, if the matrix is tall and dense on the columns it uses."""
    if matrix.size < DENSE_ENTRIES:
        return None
    if isinstance(matrix, np.ndarray):
        counts = np.count_nonzero(matrix, axis=0)
    else:
        counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    rows, used = matrix.shape[0], np.count_nonzero(counts)
    return counts if rows >= DENSE_ASPECT * used and counts.sum() > DENSE_SHARE * rows * used else None


def _stack_sparse(matrices: list[Matrix], width: int) -> sp.csr_array:
    blocks = [sp.csr_array(matrix) for matrix in matrices if matrix.shape[0]]
    if len(blocks) > 1:
        return sp.csr_array(sp.vstack(blocks, format="csr"))
    return blocks[0] if blocks else sp.csr_array((0, width))


def _stack_dense(matrices: list[Matrix], columns: Indices) -> Array:
    narrowed = [matrix if matrix.shape[1] == len(columns) else matrix[:, columns] for matrix in matrices]
    blocks = [block if isinstance(block, np.ndarray) else block.toarray() for block in narrowed]
    return blocks[0] if len(blocks) == 1 else np.vstack([np.zeros((0, len(columns))), *blocks])
