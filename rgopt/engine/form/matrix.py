"""The scaled constraint matrix [M -I]. Variable `columns + i` is the activity of row i.

The first rows of M are sparse and held both ways. The rest are one dense array over `dense_columns`.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import Rows, dense_add, dense_dot
from rgopt.engine.form.standard import StandardForm
from rgopt.jit import Floats, FloatTable, Ints, Record, floats, ints, kernel, step
from rgopt.linalg.sparse import Lines, Vector, add_long_line, clear, long_dot, put, transpose
from rgopt.model.checks import Array

NOT_DENSE = -1
CANCELLED = 1e-300  # stands for a sum that came to zero, so that its entry stays in the index
LEAST_ROOM = 1024  # entries, so that small matrices of one shape fit the same storage
SCAN_SHARE = 0.25  # of the columns touched, from which scanning all beats keeping an index


class ConstraintMatrix(Record):
    rows: int
    columns: int
    sparse_rows: int
    by_row: Lines
    by_column: Lines
    dense: FloatTable
    dense_columns: Ints
    dense_place: Ints  # of each column in `dense`, or NOT_DENSE
    dense_sum: Floats  # scratch, one entry for each dense column; zero between calls

    def __init__(self, form: StandardForm, unit: Array) -> None:
        M, n = form.M, form.columns
        self.rows, self.columns, self.sparse_rows = form.rows, n, M.sparse_rows
        self.room = max(len(M.value), LEAST_ROOM)  # for sparse entries
        self.by_row, self.by_column = Lines(M.sparse_rows, self.room), Lines(n, self.room)
        self.dense, self.dense_columns = np.empty(M.dense.shape), M.dense_columns
        self.dense_place, self.dense_sum = ints(n), floats(len(M.dense_columns))
        self.load(form, unit)

    def has_room_for(self, form: StandardForm) -> bool:
        """Whether its matrix can be loaded in place of this one."""
        is_sparse = not len(self.dense) and not len(form.M.dense)
        return (
            is_sparse
            and (form.rows, form.columns) == (self.rows, self.columns)
            and len(form.M.value) <= self.room
        )

    def load(self, form: StandardForm, unit: Array) -> None:
        _scale(self, form.M, unit)


@kernel
def _scale(matrix: ConstraintMatrix, M: Rows, unit: Floats) -> None:
    by_row, dense, n = matrix.by_row, M.dense, matrix.columns
    for i in range(matrix.sparse_rows):
        by_row.start[i + 1] = M.start[i + 1]
        for at in range(M.start[i], M.start[i + 1]):
            by_row.index[at], by_row.value[at] = M.index[at], M.value[at] * (unit[M.index[at]] / unit[n + i])
    transpose(by_row, matrix.sparse_rows, matrix.by_column, n)
    for i in range(len(dense)):
        shrink = 1.0 / unit[n + matrix.sparse_rows + i]
        for k in range(len(matrix.dense_columns)):
            matrix.dense[i][k] = dense[i][k] * unit[matrix.dense_columns[k]] * shrink
    for j in range(n):
        matrix.dense_place[j] = NOT_DENSE
    for k in range(len(matrix.dense_columns)):
        matrix.dense_place[matrix.dense_columns[k]] = k


def scaled_matrix(form: StandardForm, unit: Array) -> sp.csc_array:
    """The same M for SciPy."""
    M = form.M.whole().tocsc()
    M.data *= np.repeat(unit[: form.columns], np.diff(M.indptr)) / unit[form.columns + M.indices]
    return M


@step
def dense_row_times(matrix: ConstraintMatrix, row: int, x: Floats) -> float:
    return dense_dot(matrix.dense[row - matrix.sparse_rows], False, x)


@step
def add_dense_row(matrix: ConstraintMatrix, row: int, factor: float) -> None:
    dense_add(matrix.dense[row - matrix.sparse_rows], False, factor, matrix.dense_sum)


@kernel
def multiply(matrix: ConstraintMatrix, x: Floats, product: Floats) -> None:
    """product = M x. Entries of x beyond the columns are not read."""
    for i in range(matrix.sparse_rows):
        product[i] = long_dot(matrix.by_row, i, x)
    for k in range(len(matrix.dense_sum)):
        matrix.dense_sum[k] = x[matrix.dense_columns[k]]
    for i in range(matrix.sparse_rows, matrix.rows):
        product[i] = dense_row_times(matrix, i, matrix.dense_sum)
    for k in range(len(matrix.dense_sum)):
        matrix.dense_sum[k] = 0.0


@kernel
def multiply_by_columns(matrix: ConstraintMatrix, y: Floats, product: Floats) -> None:
    """The first entries of product = M'y."""
    for j in range(matrix.columns):
        product[j] = long_dot(matrix.by_column, j, y)
    for i in range(matrix.sparse_rows, matrix.rows):
        add_dense_row(matrix, i, y[i])
    for k in range(len(matrix.dense_sum)):
        product[matrix.dense_columns[k]] += matrix.dense_sum[k]
        matrix.dense_sum[k] = 0.0


@step
def add_indexed(out: Vector, j: int, change: float) -> None:
    old = out.value[j]
    out.index[out.count] = j
    out.count += old == 0.0
    out.value[j] = old + change if old + change != 0.0 else CANCELLED


@step
def multiply_transposed(matrix: ConstraintMatrix, y: Vector, role: Ints, omitted: int, out: Vector) -> None:
    """PRICE: out = [M -I]'y, without the variables whose role is `omitted`."""
    by_row, touched = matrix.by_row, 0
    clear(out)
    for k in range(y.count):
        i = y.index[k]
        touched += by_row.start[i + 1] - by_row.start[i] if i < matrix.sparse_rows else 0
    scan = touched > SCAN_SHARE * matrix.columns
    for k in range(y.count):
        i = y.index[k]
        if i >= matrix.sparse_rows:
            add_dense_row(matrix, i, y.value[i])
        elif scan:
            add_long_line(by_row, i, y.value[i], out.value)
        else:
            for at in range(by_row.start[i], by_row.start[i + 1]):
                add_indexed(out, by_row.index[at], y.value[i] * by_row.value[at])
    for k in range(len(matrix.dense_sum)):
        add_indexed(out, matrix.dense_columns[k], matrix.dense_sum[k])
        matrix.dense_sum[k] = 0.0
    _keep_wanted(out, matrix.columns if scan else out.count, scan, role, omitted)
    for k in range(y.count):
        if role[matrix.columns + y.index[k]] != omitted:
            put(out, matrix.columns + y.index[k], -y.value[y.index[k]])


@step
def _keep_wanted(out: Vector, candidates: int, scan: bool, role: Ints, omitted: int) -> None:
    count, drop = 0, max(out.drop, CANCELLED)
    for k in range(candidates):
        j = k if scan else out.index[k]
        wanted = (abs(out.value[j]) > drop) & (role[j] != omitted)
        out.value[j] *= wanted
        out.index[count] = j
        count += wanted
    out.count = count
