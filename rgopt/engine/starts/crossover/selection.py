"""Choose a basis for a face: the activities of its free rows, and free columns that span its held rows.

An LU factorization of that part of M, transposed, picks the columns. Its pivots are large in their rows,
which usually keeps B^-1 times the other columns small. Along chains, as in difference equations, it may still
grow exponentially; then the choice is made again with nearly the largest pivots, at the price of more fill.
"""

import numpy as np

from rgopt.engine.form.costs import nearest_kink, piece_at_price
from rgopt.engine.form.matrix import ConstraintMatrix
from rgopt.engine.iterate.basis import add_column, solve
from rgopt.engine.iterate.state import State, make_basic, make_nonbasic, make_superbasic
from rgopt.engine.workspace import Workspace
from rgopt.jit import Floats, Ints, kernel
from rgopt.linalg.lu.elimination import SAFEST_THRESHOLD, USUAL_THRESHOLD, Elimination
from rgopt.linalg.lu.factorize import factorize
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Lines, extend
from rgopt.model.checks import Indices, Mask
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

DEPENDENT = 1e-7  # a row with nothing larger left depends on the others
MAX_GROWTH = 1e7
GOLDEN = (5**0.5 - 1) / 2


@kernel
def _gather(matrix: ConstraintMatrix, rows: Ints, place: Ints, lines: Lines) -> None:
    """These rows, on the columns that have a `place`; empty lines follow."""
    by_row = matrix.by_row
    for k in range(len(lines.start) - 2):
        lines.start[k + 1] = lines.start[k]
        if k < len(rows) and rows[k] < matrix.sparse_rows:
            for at in range(by_row.start[rows[k]], by_row.start[rows[k] + 1]):
                if place[by_row.index[at]] != NONE:
                    extend(lines, k, place[by_row.index[at]], by_row.value[at])
        elif k < len(rows):
            row = matrix.dense[rows[k] - matrix.sparse_rows]
            for at in range(len(row)):
                if place[matrix.dense_columns[at]] != NONE and row[at] != 0.0:
                    extend(lines, k, place[matrix.dense_columns[at]], row[at])


def _independent(
    matrix: ConstraintMatrix, rows: Indices, columns: Indices, threshold: float
) -> tuple[Indices, Indices]:
    """Rows and columns among these that make a nonsingular matrix of the largest order."""
    place, size = np.full(matrix.columns, NONE, np.int32), max(len(rows), len(columns))
    place[columns] = np.arange(len(columns))
    lengths = np.diff(matrix.by_row.start[: matrix.sparse_rows + 1])[rows[rows < matrix.sparse_rows]]
    e = Elimination(
        size,
        size,
        int(lengths.sum() + (len(rows) - len(lengths)) * min(len(matrix.dense_columns), len(columns))),
    )
    e.height, e.width, e.singular = len(columns), len(rows), DEPENDENT
    e.threshold, e.selects_rows = threshold, True
    _gather(matrix, rows.astype(np.int32), place, e.columns)
    while not factorize(e):
        e.grow()
    return rows[e.slot_of_column[: len(rows)] != NONE], columns[e.factors.slot_of_row[: len(columns)] != NONE]


@kernel
def _growth(s: State) -> float:
    """The fastest basic, when all superbasics move at uneven rates up to one."""
    for j in range(len(s.role)):
        if s.role[j] == SUPERBASIC:
            add_column(s.basis, j, 1.0 - j * GOLDEN % 1.0 / 2)
    solve(s.basis, s.column, False)
    largest = 0.0
    for k in range(s.column.count):
        largest = max(largest, abs(s.column.value[s.column.index[k]]))
    return largest


@kernel
def _take_roles(s: State, is_held: Ints, value: Floats, price: Floats) -> None:
    """Put every variable in the place that the face gave it, in the role that the selection gave it."""
    for j in range(len(s.role)):
        s.value[j] = value[j]
        if s.role[j] == BASIC:
            make_basic(s, j, piece_at_price(s.costs, j, price[j]))
        elif is_held[j]:
            make_nonbasic(s, j, nearest_kink(s.costs, j, value[j]))
        else:
            make_superbasic(s, j, piece_at_price(s.costs, j, price[j]))


def select_basis(work: Workspace, is_held: Mask) -> None:
    """The values stay as they are."""
    s, n = work.state, work.form.columns
    held_rows, free_columns = np.flatnonzero(is_held[n:]), np.flatnonzero(~is_held[:n])
    value, price = s.value.copy(), np.where(is_held, s.price, s.low)
    for threshold in (USUAL_THRESHOLD, SAFEST_THRESHOLD):
        rows, columns = held_rows[:0], free_columns[:0]
        if len(held_rows) == len(free_columns) and threshold == USUAL_THRESHOLD:  # as at most vertices
            rows, columns = held_rows, free_columns
        elif len(held_rows) and len(free_columns):
            rows, columns = _independent(s.matrix, held_rows, free_columns, threshold)
        s.role[:n], s.role[n:] = np.where(is_held[:n], NONBASIC, SUPERBASIC), BASIC
        s.role[columns], s.role[n + rows], s.basis.is_outdated = BASIC, NONBASIC, True
        work.factorize()
        _take_roles(s, is_held.astype(np.int32), value, price)
        if len(columns) == len(free_columns) or _growth(s) < MAX_GROWTH:
            break
