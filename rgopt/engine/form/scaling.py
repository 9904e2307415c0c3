"""Choose a unit for every variable and one for the objective; all are powers of two, so nothing rounds.

Columns and rows are first balanced by least squares on the logarithms of the entries (Curtis and Reid),
which undoes any diagonal scaling of the data, and then equilibrated. Two common factors bring the
typical kink and the typical slope to one. The engine's tolerances rely on that.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import Rows
from rgopt.engine.form.standard import StandardForm
from rgopt.jit import Floats, Ints, Record, Words, floats, kernel, step
from rgopt.model.checks import Array, Indices, Mask

BALANCING_PASSES, SETTLED = 12, 0.03  # the latter in bits
NOISE_BITS = 36
FLAT_COLUMN = 1e-10
VANISHING_START = 1e-8  # of the largest entry of x0: less stands for zero
SAMPLE = 256  # dense rows that speak for all when columns are balanced


@dataclass(frozen=True)
class Scaling:
    """v = unit * (scaled v), and objective = cost_unit * (scaled objective)."""

    unit: Array
    cost_unit: float

    @cached_property
    def price_unit(self) -> Array:
        return self.cost_unit / self.unit


class _Balance(Record):
    """Entries as triplets; a scaled entry has the logarithm size + column_shift - row_shift."""

    row: Ints
    column: Ints
    size: Floats
    row_shift: Floats
    column_shift: Floats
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
        self.row, self.column, self.size = row[kept], column[kept], size[kept]
        self.row_shift, self.column_shift = floats(rows), floats(M.columns)
        self.total, self.count = floats(rows + M.columns), floats(rows + M.columns)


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
    largest = 0.0
    for k in range(len(shift)):
        if b.count[k] > 0:
            change = b.total[k] if on_largest else b.total[k] / b.count[k]
            shift[k], largest = shift[k] + sign * change, max(largest, abs(change))
    return largest


@kernel
def _balance(b: _Balance, passes: int, on_largest: bool) -> None:
    for turn in range(2 * passes):
        if _centre(b, turn % 2 == 0, on_largest) < SETTLED and turn > 0:
            break


def choose_scaling(form: StandardForm, x0: Array | None = None) -> Scaling:
    n, curvature = form.columns, form.quadratic.diagonal() if form.has_quadratic else None
    unit = _matrix_units(form, curvature)
    kinks, slopes = _typical_kinks_and_slopes(form)
    if x0 is not None and form.is_smooth and not kinks.any():
        sizes = np.abs(x0 / unit[form.x])  # a smooth function has no other data
        kinks[form.x] = x0 * (sizes > VANISHING_START * sizes.max(initial=0.0))
    points = np.array([kinks, form.lower, form.upper]) / unit
    points[np.isinf(points)] = 0.0
    if np.count_nonzero(kinks) or np.count_nonzero(points[1:, n:]):
        points[1:, :n] = 0.0  # bounds on columns are often just huge, so they count last
    unit *= typical_size(points.ravel())
    if curvature is not None:
        slopes[:n] += np.maximum(curvature, 0.0) * unit[:n]
    return Scaling(unit, typical_size(np.concatenate([form.cost * unit, slopes * unit])))


def typical_size(values: Array, noise: float = 0.0) -> float:
    """The power of two nearest the median of the finite sizes above `noise` times the largest, or 1."""
    return _median_power(values, noise)


@step
def _count_between(values: Floats, low: float, high: float) -> int:
    count = 0
    for k in range(len(values)):
        count += (low < abs(values[k])) & (abs(values[k]) < high)
    return count


@kernel
def _median_power(values: Floats, noise: float) -> float:
    """Bisect on the exponent."""
    smallest, largest = np.inf, 0.0
    for k in range(len(values)):
        if 0.0 < abs(values[k]) < np.inf:
            smallest, largest = min(smallest, abs(values[k])), max(largest, abs(values[k]))
    if largest == 0.0:
        return 1.0
    half = _count_between(values, noise * largest, np.inf) >> 1
    low, high = np.floor(np.log2(smallest)), np.ceil(np.log2(largest))
    while low < high:
        middle = np.floor((low + high) / 2)
        if _count_between(values, noise * largest, 2.0 ** (middle + 0.5)) > half:
            high = middle
        else:
            low = middle + 1
    return 2.0**low


def _matrix_units(form: StandardForm, curvature: Array | None) -> Array:
    M = form.M
    b, sparse_rows = _Balance(M), M.sparse_rows
    _balance(b, BALANCING_PASSES, False)
    if curvature is not None:
        # Equal curvatures matter more than equal entries: they make large pivots good ones.
        curved = _curved_columns(form.is_tied, curvature, b.column_shift)
        even = -np.log2(curvature[curved]) / 2
        even += np.median(b.column_shift[curved] - even) if len(curved) else 0.0
        b.column_shift[curved] = even
    _balance(b, 1, True)
    if curvature is not None:
        b.column_shift[curved] = even
    exponents = np.concatenate([b.column_shift, b.row_shift[:sparse_rows]])
    if len(M.dense):
        sizes = M.times(np.exp2(np.rint(b.column_shift)), sizes=True)[sparse_rows:]
        exponents = np.append(exponents, np.log2(np.where(sizes > 0, sizes, 1.0)))
    return np.exp2(np.rint(exponents))


def _curved_columns(is_tied: Mask, curvature: Array, shift: Array) -> Indices:
    """A curvature far below the largest, both as given and in the units of the rows, is as good as none."""
    balanced = curvature * np.exp2(2 * shift) * is_tied
    is_flat = (curvature < FLAT_COLUMN * curvature.max()) & (balanced < FLAT_COLUMN * balanced.max())
    return np.flatnonzero((curvature > 0) & ~(is_tied & is_flat))


def _above_noise(row: Ints, column: Ints, size: Array) -> Mask | slice:
    """A computed zero, tiny against both its row and its column, would drag the mean logarithms down."""
    if not len(size) or size[size.argmax()] - size[size.argmin()] < NOISE_BITS:
        return slice(None)
    row_top, column_top = np.full(row.max() + 1, -np.inf), np.full(column.max() + 1, -np.inf)
    np.maximum.at(row_top, row, size)
    np.maximum.at(column_top, column, size)
    return size > np.minimum(row_top[row], column_top[column]) - NOISE_BITS


@kernel
def _pick_typical(start: Words, kinks: Floats, slopes: Floats, middle: Floats, steepest: Floats) -> None:
    for j in range(len(middle)):
        middle[j] = kinks[(start[j] + start[j + 1]) >> 1] if start[j] < start[j + 1] else 0.0
        steepest[j] = max(-slopes[start[j] + j], slopes[start[j + 1] + j])


def _typical_kinks_and_slopes(form: StandardForm) -> tuple[Array, Array]:
    """For each variable, its middle kink (or zero) and its steepest slope."""
    kinks, slopes = np.empty(form.size), np.empty(form.size)
    for block in form.blocks:
        _pick_typical(*block.table, kinks[block.variables], slopes[block.variables])
    for variables, curve in form.curves:
        kinks[variables] = np.abs(curve.centre) + curve.width
        slopes[variables] = np.abs(curve.at(curve.centre + curve.width)[1])
    return kinks, slopes
