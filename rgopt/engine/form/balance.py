"""Units for the variables in which the entries of M are near one; all are powers of two.

Columns and rows are first balanced by least squares on the logarithms of the entries (Curtis and Reid),
which undoes any diagonal scaling of the data, and then equilibrated.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import Rows
from rgopt.engine.form.standard import StandardForm
from rgopt.jit import Floats, Ints, Record, floats, ints, kernel, step
from rgopt.model.checks import Array, Indices, Mask

BALANCING_PASSES, SETTLED = 12, 0.03  # the latter in bits
NOISE_BITS = 36
FLAT_COLUMN = 1e-10
CURVATURE_DRIFT = 1e3  # the factor by which the curvatures of the columns may change against each other
SPREAD_DRIFT = 1.0  # bits by which new rows or columns may widen the spread of the entries
SAMPLE = 256  # dense rows that speak for all when columns are balanced


class MatrixUnits(NamedTuple):
    """The units up to a common factor, and the data that they were chosen for."""

    unit: Array  # NaN for a variable that has none yet
    log_rms: float  # the root mean square of the scaled entries' logarithms, when all units were last free
    curvature: Array | None  # by variable

    def suit_curvatures(self, curvature: Array) -> bool:
        """Whether these curvatures are near a common multiple of the former ones."""
        return self.curvature is not None and _ratio_range(curvature, self.curvature) <= CURVATURE_DRIFT


class _Balance(Record):
    """Entries as triplets; a scaled entry has the logarithm size + column_shift - row_shift."""

    row: Ints
    column: Ints
    size: Floats
    row_shift: Floats
    column_shift: Floats
    is_kept: Ints  # by column, then by row: its shift stays
    total: Floats
    count: Floats

    def __init__(self, M: Rows) -> None:
        rows, column, value = M.sparse_rows, M.index, M.value
        row = np.arange(rows, dtype=np.int32).repeat(M.start[1:] - M.start[:-1])
        if len(M.dense):
            sample = sp.coo_array(M.dense[:: len(M.dense) // SAMPLE + 1])
            row, value = np.append(row, rows + sample.row).astype(np.int32), np.append(value, sample.data)
            column, rows = np.append(column, M.dense_columns[sample.col]), rows + SAMPLE
        size = np.log2(np.abs(value))
        kept = _above_noise(row, column, size)
        self.row, self.column, self.size = (
            (row, column, size) if kept is None else (row[kept], column[kept], size[kept])
        )
        self.shift = floats(M.columns + rows)
        self.column_shift, self.row_shift = self.shift[: M.columns], self.shift[M.columns :]
        self.is_kept = ints(M.columns + rows)
        self.allocate(rows + M.columns, "total", "count")


@step
def _centre(b: _Balance, by_row: bool, on_largest: bool) -> float:
    """Shift each row or column so that its mean, or its largest, logarithm is zero. Return the most."""
    line, shift, sign = (b.row, b.row_shift, 1.0) if by_row else (b.column, b.column_shift, -1.0)
    for k in range(len(shift)):
        b.total[k], b.count[k] = -np.inf if on_largest else 0.0, 0.0
    for at in range(len(b.size)):
        size, k = b.size[at] + b.column_shift[b.column[at]] - b.row_shift[b.row[at]], line[at]
        b.total[k] = max(b.total[k], size) if on_largest else b.total[k] + size
        b.count[k] += 1.0
    largest, first = 0.0, len(b.column_shift) * by_row
    for k in range(len(shift)):
        if b.count[k] > 0 and not b.is_kept[first + k]:
            change = b.total[k] if on_largest else b.total[k] / b.count[k]
            shift[k], largest = shift[k] + sign * change, max(largest, abs(change))
    return largest


@kernel
def _balance(b: _Balance, passes: int, on_largest: bool) -> float:
    """Return the root mean square of the scaled entries' logarithms."""
    for turn in range(2 * passes):
        if _centre(b, turn % 2 == 0, on_largest) < SETTLED and turn > 0:
            break
    squares = 0.0
    for at in range(len(b.size)):
        size = b.size[at] + b.column_shift[b.column[at]] - b.row_shift[b.row[at]]
        squares += size * size
    return math.sqrt(squares / max(len(b.size), 1))


@kernel
def _ratio_range(new: Floats, old: Floats) -> float:
    """The largest ratio of entries over the smallest; infinite if a zero has come or gone."""
    smallest, largest = np.inf, 0.0
    for j in range(len(new)):
        if new[j] > 0.0 and old[j] > 0.0:
            smallest, largest = min(smallest, new[j] / old[j]), max(largest, new[j] / old[j])
        elif new[j] > 0.0 or old[j] > 0.0:
            return np.inf
    return largest / smallest


def balance_matrix(form: StandardForm, kept: MatrixUnits | None) -> MatrixUnits:
    """`kept` has the units of the variables that an earlier matrix had too. They stay if they still serve."""
    if kept is not None and (units := _matrix_units(form, kept)).log_rms <= kept.log_rms + SPREAD_DRIFT:
        return units._replace(log_rms=kept.log_rms)
    return _matrix_units(form, None)


def _matrix_units(form: StandardForm, kept: MatrixUnits | None) -> MatrixUnits:
    M, n = form.M, form.columns
    curvature = form.curvatures if form.has_curvatures else None
    b, sparse_rows = _Balance(M), M.sparse_rows
    if kept is not None:
        known = np.log2(kept.unit[: n + sparse_rows])
        b.is_kept[: len(known)] = ~np.isnan(known)
        b.shift[: len(known)] = np.where(np.isnan(known), 0.0, known)
    _balance(b, BALANCING_PASSES, False)
    if curvature is not None:
        # Equal curvatures matter more than equal entries: they make large pivots good ones.
        curved = _curved_columns(form.is_tied, curvature[:n], b.column_shift)
        even = -np.log2(curvature[curved]) / 2
        even += np.median(b.column_shift[curved] - even) if len(curved) else 0.0
        is_new = b.is_kept[curved] == 0
        b.column_shift[curved[is_new]] = even[is_new]
    log_rms = _balance(b, 1, True)
    if curvature is not None:
        b.column_shift[curved[is_new]] = even[is_new]
    exponents = b.shift[: n + sparse_rows]
    if len(M.dense):
        sizes = M.times(np.exp2(np.rint(b.column_shift)), sizes=True)[sparse_rows:]
        exponents = np.append(exponents, np.log2(np.where(sizes > 0, sizes, 1.0)))
    return MatrixUnits(np.exp2(np.rint(exponents)), log_rms, curvature)


def _curved_columns(is_tied: Mask, curvature: Array, shift: Array) -> Indices:
    """A curvature far below the largest, both as given and in the units of the rows, is as good as none."""
    balanced = curvature * np.exp2(2 * shift) * is_tied
    is_flat = (curvature < FLAT_COLUMN * curvature.max()) & (balanced < FLAT_COLUMN * balanced.max())
    return np.flatnonzero((curvature > 0) & ~(is_tied & is_flat))


def _above_noise(row: Ints, column: Ints, size: Array) -> Mask | None:
    """A computed zero, tiny against both its row and its column, would drag the mean logarithms down."""
    if not len(size) or size[size.argmax()] - size[size.argmin()] < NOISE_BITS:
        return None
    row_top, column_top = np.full(row.max() + 1, -np.inf), np.full(column.max() + 1, -np.inf)
    np.maximum.at(row_top, row, size)
    np.maximum.at(column_top, column, size)
    return size > np.minimum(row_top[row], column_top[column]) - NOISE_BITS
