"""Choose a unit for every variable and one for the objective; all are powers of two, so nothing rounds.

Columns and rows are first balanced by least squares on the logarithms of the entries (Curtis and Reid),
which undoes any diagonal scaling of the data, and then equilibrated. Two common factors bring the
typical kink and the typical slope to one. The engine's tolerances rely on that.

The common factors cancel in the scaled matrix. So new costs or bounds may change them, and yet the factors of
the basis stay valid.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import Rows
from rgopt.engine.form.standard import FormData, StandardForm
from rgopt.engine.form.units import Units
from rgopt.jit import Floats, Ints, Record, floats, ints, kernel, step
from rgopt.model.checks import Array, Indices, Mask

BALANCING_PASSES, SETTLED = 12, 0.03  # the latter in bits
NOISE_BITS = 36
FLAT_COLUMN = 1e-10
VANISHING_START = 1e-8  # of the largest entry of x0: less stands for zero
DRIFT = 8.0  # the factor by which new data may miss a common factor before it is chosen anew
CURVATURE_DRIFT = 1e3  # the same for the curvatures of the columns, against each other
SPREAD_DRIFT = 1.0  # bits by which new rows or columns may widen the spread of the entries
SAMPLE = 256  # dense rows that speak for all when columns are balanced


class MatrixUnits(NamedTuple):
    """The units up to a common factor, and the data that they were chosen for."""

    unit: Array  # NaN for a variable that has none yet
    log_rms: float  # the root mean square of the scaled entries' logarithms, when all units were last free
    curvature: Array | None  # the diagonal of Q

    def suit_curvatures(self, curvature: Array) -> bool:
        """Whether these curvatures are near a common multiple of the former ones."""
        return self.curvature is not None and _ratio_range(curvature, self.curvature) <= CURVATURE_DRIFT


class Scaling:
    """v = unit * (scaled v), and objective = cost_unit * (scaled objective)."""

    def __init__(self, matrix: MatrixUnits, typical: "_Typical") -> None:
        self.matrix, self.typical, self.factor, self.cost_unit = (
            matrix,
            typical,
            typical.factor,
            typical.cost_unit,
        )
        self.unit = self.factor * matrix.unit
        self.price_unit = self.cost_unit / self.unit
        self.units = Units(self.unit, self.price_unit)


class _Typical(Record):
    """What the common factors are found from, by variable, and the factors."""

    unit: Floats  # of the matrix
    kink: Floats
    slope: Floats
    curvature: Floats
    sizes: Floats  # scratch
    factor: float
    cost_unit: float

    def __init__(self, unit: Array, x0: Array | None) -> None:
        self.unit, self.sizes, self.x0 = unit, np.empty(3 * len(unit)), x0
        self.allocate(len(unit), "kink", "slope", "curvature")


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


def choose_scaling(form: StandardForm, x0: Array | None = None, kept: MatrixUnits | None = None) -> Scaling:
    """`kept` has the units of the variables that an earlier matrix had too. They stay if they still serve."""
    matrix = None if kept is None else _matrix_units(form, kept)
    if matrix is None or kept is None or matrix.log_rms > kept.log_rms + SPREAD_DRIFT:
        matrix = _matrix_units(form, None)
    else:
        matrix = matrix._replace(log_rms=kept.log_rms)
    typical = _Typical(matrix.unit, x0)
    _find_common_factors(form, typical)
    return Scaling(matrix, typical)


def rescaled(form: StandardForm, scaling: Scaling) -> Scaling:
    """For new numbers beside the same matrix; the same object unless they are of quite another size."""
    typical = scaling.typical
    _find_common_factors(form, typical)
    values, costs = typical.factor / scaling.factor, typical.cost_unit / scaling.cost_unit
    if 1 / DRIFT <= values <= DRIFT and 1 / DRIFT <= costs / values <= DRIFT:
        return scaling
    return Scaling(scaling.matrix, typical)


def _find_common_factors(form: StandardForm, t: _Typical) -> None:
    _pick_kinks_and_slopes(form.data, t)
    if form.is_smooth:
        for variables, curve in form.curves:
            t.kink[variables] = np.abs(curve.centre) + curve.width
            t.slope[variables] = np.abs(curve.at(curve.centre + curve.width)[1])
        if t.x0 is not None and not t.kink.any():
            sizes = np.abs(t.x0 / t.unit[form.x])  # a smooth function has no other data
            t.kink[form.x] = t.x0 * (sizes > VANISHING_START * sizes.max(initial=0.0))
        t.curvature[: form.columns] = form.quadratic.Q.diagonal
    _take_medians(form.data, form.columns, t)


@kernel
def _pick_kinks_and_slopes(data: FormData, t: _Typical) -> None:
    """For each variable its middle kink, or zero, and its steepest slope."""
    start = data.start
    for j in range(len(t.unit)):
        t.kink[j] = data.kinks[(start[j] + start[j + 1]) >> 1] if start[j] < start[j + 1] else 0.0
        t.slope[j] = max(-data.slopes[start[j] + j], data.slopes[start[j + 1] + j])


@kernel
def _take_medians(data: FormData, columns: int, t: _Typical) -> None:
    size, sizes, has_other_points = len(t.unit), t.sizes, False
    for j in range(size):
        sizes[j], sizes[size + j] = t.kink[j] / t.unit[j], data.lower[j] / t.unit[j]
        sizes[2 * size + j] = data.upper[j] / t.unit[j]
        has_bound = (0.0 < abs(data.lower[j]) < np.inf) | (0.0 < abs(data.upper[j]) < np.inf)
        has_other_points |= (t.kink[j] != 0.0) | (has_bound & (j >= columns))
    for j in range(columns * has_other_points):  # bounds on columns are often just huge, so they count last
        sizes[size + j] = sizes[2 * size + j] = 0.0
    t.factor = median_power(sizes, 0.0)
    for j in range(size):
        unit = t.factor * t.unit[j]
        sizes[j], sizes[2 * size + j] = data.cost[j] * unit, 0.0
        sizes[size + j] = (t.slope[j] + max(t.curvature[j], 0.0) * unit) * unit
    t.cost_unit = median_power(sizes, 0.0)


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


@step
def _count_between(values: Floats, low: float, high: float) -> int:
    count = 0
    for k in range(len(values)):
        count += (low < abs(values[k])) & (abs(values[k]) < high)
    return count


@kernel
def median_power(values: Floats, noise: float) -> float:
    """The power of two nearest the median of the finite sizes above `noise` times the largest, or 1."""
    smallest, largest = np.inf, 0.0
    for k in range(len(values)):
        if 0.0 < abs(values[k]) < np.inf:
            smallest, largest = min(smallest, abs(values[k])), max(largest, abs(values[k]))
    if largest == 0.0:
        return 1.0
    half = _count_between(values, noise * largest, np.inf) >> 1
    low, high = np.floor(np.log2(max(smallest, noise * largest))), np.ceil(np.log2(largest))
    while low < high:  # a bisection on the exponent
        middle = np.floor((low + high) / 2)
        if _count_between(values, noise * largest, 2.0 ** (middle + 0.5)) > half:
            high = middle
        else:
            low = middle + 1
    return 2.0**low


def _matrix_units(form: StandardForm, kept: MatrixUnits | None) -> MatrixUnits:
    M, n, curvature = form.M, form.columns, form.quadratic.Q.diagonal if form.has_quadratic else None
    b, sparse_rows = _Balance(M), M.sparse_rows
    if kept is not None:
        known = np.log2(kept.unit[: n + sparse_rows])
        b.is_kept[: len(known)] = ~np.isnan(known)
        b.shift[: len(known)] = np.where(np.isnan(known), 0.0, known)
    _balance(b, BALANCING_PASSES, False)
    if curvature is not None:
        # Equal curvatures matter more than equal entries: they make large pivots good ones.
        curved = _curved_columns(form.is_tied, curvature, b.column_shift)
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
