"""The scaled constraint matrix [M -I]. Variable `columns + i` is the activity of row i.

The first rows of M are sparse and held both ways. The rest are one dense array over `dense_columns`.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form import StandardForm
from rgopt.jit import Floats, FloatTable, Ints, Record, floats, step, summing_step
from rgopt.linalg.sparse import Lines, Vector, add_line, clear, put
from rgopt.model.checks import Array

NOT_DENSE = -1
CANCELLED = 1e-300  # stands for a sum that came to zero, so that its entry stays in the index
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
        self.rows, self.columns, self.sparse_rows = form.rows, form.columns, form.sparse.shape[0]
        source, row_unit = form.sparse, unit[form.columns :]
        value = source.data * unit[source.indices]
        value /= np.repeat(row_unit[: self.sparse_rows], np.diff(source.indptr))
        scaled = sp.csr_array((value, source.indices, source.indptr), shape=source.shape)
        self.by_row, self.by_column = lines_of(scaled), lines_of(scaled.tocsc())
        self.dense = np.multiply(form.dense, unit[form.dense_columns], order="C")
        self.dense /= row_unit[self.sparse_rows :, None]
        self.dense_columns = form.dense_columns.astype(np.int32)
        self.dense_place = np.full(form.columns, NOT_DENSE, dtype=np.int32)
        self.dense_place[form.dense_columns] = np.arange(len(form.dense_columns))
        self.dense_sum = floats(len(form.dense_columns))


def lines_of(matrix: sp.csr_array | sp.csc_array) -> Lines:
    lines = Lines.__new__(Lines)
    lines.start, lines.index, lines.value = (
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
    )
    return lines


@summing_step
def dense_row_times(matrix: ConstraintMatrix, row: int, x: Floats) -> float:
    entries, total = matrix.dense[row - matrix.sparse_rows], 0.0
    for k in range(len(entries)):
        total += entries[k] * x[k]
    return total


@summing_step
def add_dense_row(matrix: ConstraintMatrix, row: int, factor: float) -> None:
    entries, total = matrix.dense[row - matrix.sparse_rows], matrix.dense_sum
    for k in range(len(entries)):
        total[k] += factor * entries[k]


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
            add_line(by_row, i, y.value[i], out.value)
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
    count, drop = 0, out.drop
    for k in range(candidates):
        j = k if scan else out.index[k]
        wanted = (abs(out.value[j]) > drop) & (role[j] != omitted)
        out.value[j] *= wanted
        out.index[count] = j
        count += wanted
    out.count = count
