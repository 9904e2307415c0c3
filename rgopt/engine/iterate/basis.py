"""Solves with the basis B: the columns of [M -I] that belong to the basic variables.

A dense row whose activity is basic at the factorization is dormant: the factors hold only its -1.
That loses nothing. Such a pivot comes first, so its row of U would be the row of M itself, and the
solves below read it from there. A tall dense problem thus factorizes a matrix the size of its width,
and an FTRAN costs one pass over the data. When a dormant row's activity leaves the basis, the update
clears that row of U like any other, and the row is live from then on.
"""

from rgopt.engine.form.matrix import NOT_DENSE, ConstraintMatrix, add_dense_row, dense_row_times
from rgopt.jit import Floats, Ints, Record, floats, ints, kernel, step
from rgopt.linalg.lu.elimination import Elimination
from rgopt.linalg.lu.factorize import factorize
from rgopt.linalg.lu.factors import Factors, replace_column
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.lu.solve import add_to_label, add_to_row, btran, ftran
from rgopt.linalg.sparse import Vector, extend
from rgopt.model.roles import BASIC, SUPERBASIC


class Basis(Record):
    matrix: ConstraintMatrix
    elimination: Elimination
    factors: Factors
    role: Ints  # of every variable; exactly `matrix.rows` are basic
    is_dormant: Ints  # by row
    live: Ints  # the other dense rows
    live_count: int
    pending: Floats  # the weights of dense columns in the right-hand side of the next FTRAN
    is_outdated: bool  # roles have changed without the factors
    version: int  # grows with every change of the set of basics
    factorizations: int
    repairs: int
    swaps: int  # exchanges made only for the sake of conditioning
    exchanges: int  # all of them, and the last
    entered: int
    left: int
    pivot: float

    def __init__(self, matrix: ConstraintMatrix) -> None:
        rows, size, width = matrix.rows, matrix.rows + matrix.columns, len(matrix.dense_columns)
        # A live row's activity is not basic, so there are no more of them than columns.
        live_entries = width * min(len(matrix.dense), matrix.columns)
        self.matrix, self.is_outdated = matrix, True
        self.elimination = Elimination(rows, size, len(matrix.by_row.index) + rows + live_entries)
        self.factors = self.elimination.factors
        self.role, self.is_dormant, self.live = ints(size), ints(rows), ints(len(matrix.dense))
        self.pending = floats(width)


@step
def _gather_columns(b: Basis) -> None:
    matrix, columns, count = b.matrix, b.elimination.columns, 0
    b.live_count = 0
    for i in range(matrix.sparse_rows, matrix.rows):
        b.is_dormant[i] = b.role[matrix.columns + i] == BASIC
        if not b.is_dormant[i]:
            _wake(b, i)
    for j in range(len(b.role) - 1, -1, -1):  # activities first: they are the first pivots
        if b.role[j] != BASIC:
            continue
        b.elimination.label[count] = j
        columns.start[count + 1] = columns.start[count]
        if j >= matrix.columns:
            extend(columns, count, j - matrix.columns, -1.0)
        else:
            for at in range(matrix.by_column.start[j], matrix.by_column.start[j + 1]):
                extend(columns, count, matrix.by_column.index[at], matrix.by_column.value[at])
            for k in range(b.live_count if matrix.dense_place[j] != NOT_DENSE else 0):
                entry = matrix.dense[b.live[k] - matrix.sparse_rows][matrix.dense_place[j]]
                if entry != 0.0:
                    extend(columns, count, b.live[k], entry)
        count += 1


@step
def _wake(b: Basis, row: int) -> None:
    b.is_dormant[row] = False
    b.live[b.live_count] = row
    b.live_count += 1


@kernel
def refactor(b: Basis) -> bool:
    """Factorize. Dependent columns become superbasic, and activities take their places.

    False asks for `b.elimination.grow()` and another call.
    """
    e = b.elimination
    while True:
        _gather_columns(b)
        if not factorize(e):
            return False
        b.factorizations += 1
        b.version += b.is_outdated or e.rank < b.matrix.rows
        b.is_outdated = False
        if e.rank == b.matrix.rows:
            return True
        b.repairs += b.matrix.rows - e.rank
        for k in range(b.matrix.rows):
            if e.slot_of_column[k] == NONE:
                b.role[e.label[k]] = SUPERBASIC
            if b.factors.slot_of_row[k] == NONE:
                b.role[b.matrix.columns + k] = BASIC


@step
def add_column(b: Basis, j: int, weight: float) -> None:
    """Add a multiple of variable j's column to the right-hand side of the next `solve`."""
    matrix = b.matrix
    if j >= matrix.columns:
        add_to_row(b.factors, j - matrix.columns, -weight)
        return
    for at in range(matrix.by_column.start[j], matrix.by_column.start[j + 1]):
        add_to_row(b.factors, matrix.by_column.index[at], weight * matrix.by_column.value[at])
    if matrix.dense_place[j] != NOT_DENSE:
        b.pending[matrix.dense_place[j]] += weight


@step
def solve(b: Basis, out: Vector, stage: bool) -> None:
    """FTRAN: out = B^-1 (right-hand side), by variable."""
    for k in range(b.live_count):
        add_to_row(b.factors, b.live[k], dense_row_times(b.matrix, b.live[k], b.pending))
    ftran(b.factors, out, stage)
    if len(b.pending):
        _solve_dormant_rows(b, out)


@step
def _solve_dormant_rows(b: Basis, out: Vector) -> None:
    matrix, count = b.matrix, 0
    for k in range(len(b.pending)):
        b.pending[k] = out.value[matrix.dense_columns[k]] - b.pending[k]
    for k in range(out.count):  # dormant activities are indexed below
        j = out.index[k]
        out.index[count] = j
        count += j < matrix.columns or not b.is_dormant[j - matrix.columns]
    for i in range(matrix.sparse_rows, matrix.rows):
        if b.is_dormant[i]:
            x = out.value[matrix.columns + i] + dense_row_times(matrix, i, b.pending)
            out.value[matrix.columns + i] = x * (abs(x) > out.drop)
            out.index[count] = matrix.columns + i
            count += abs(x) > out.drop
    out.count = count
    for k in range(len(b.pending)):
        b.pending[k] = 0.0


@step
def add_basic(b: Basis, j: int, value: float) -> None:
    """Add to basic variable j's entry in the right-hand side of the next `solve_transposed`."""
    add_to_label(b.factors, j, value)
    if j >= b.matrix.columns + b.matrix.sparse_rows and b.is_dormant[j - b.matrix.columns]:
        add_dense_row(b.matrix, j - b.matrix.columns, value)


@step
def solve_transposed(b: Basis, out: Vector, stage: bool) -> None:
    """BTRAN: out = B^-T (right-hand side), by row."""
    matrix = b.matrix
    for k in range(len(matrix.dense_sum)):
        if b.role[matrix.dense_columns[k]] == BASIC:
            add_to_label(b.factors, matrix.dense_columns[k], matrix.dense_sum[k])
        matrix.dense_sum[k] = 0.0
    btran(b.factors, out, stage)


@step
def exchange(b: Basis, leaving: int, entering: int, pivot: float) -> None:
    """Update the factors after staged solves for the leaving row and the entering column."""
    replace_column(b.factors, leaving, entering, pivot)
    b.version += 1
    b.exchanges += 1
    b.entered, b.left, b.pivot = entering, leaving, pivot
    if leaving >= b.matrix.columns and b.is_dormant[leaving - b.matrix.columns]:
        _wake(b, leaving - b.matrix.columns)
