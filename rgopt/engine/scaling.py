"""Choose a unit for every variable and one for the objective; all are powers of two, so nothing rounds.

Columns and rows are first balanced by least squares on the logarithms of the entries (Curtis and Reid),
which undoes any diagonal scaling of the data, and then equilibrated. Two common factors bring the
typical kink and the typical slope to one. The engine's tolerances rely on that.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form import StandardForm
from rgopt.jit import Floats, Ints, Record, floats, kernel, step
from rgopt.model.checks import Array, Indices, Mask

BALANCING_PASSES = 12
NOISE_BITS = 36
SAMPLE = 256  # dense rows that speak for all when columns are balanced


@dataclass(frozen=True)
class Scaling:
    """v = unit * (scaled v), and objective = cost_unit * (scaled objective)."""

    unit: Array
    cost_unit: float

    @property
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


@step
def _centre(b: _Balance, by_row: bool, on_largest: bool) -> None:
    """Shift each row or column so that its mean, or its largest, logarithm is zero."""
    line, shift, sign = (b.row, b.row_shift, 1.0) if by_row else (b.column, b.column_shift, -1.0)
    for k in range(len(shift)):
        b.total[k], b.count[k] = -np.inf if on_largest else 0.0, 0.0
    for at in range(len(b.size)):
        size, k = b.size[at] + b.column_shift[b.column[at]] - b.row_shift[b.row[at]], line[at]
        b.total[k] = max(b.total[k], size) if on_largest else b.total[k] + size
        b.count[k] += 1.0
    for k in range(len(shift)):
        if b.count[k] > 0:
            shift[k] += sign * (b.total[k] if on_largest else b.total[k] / b.count[k])


@kernel
def _balance(b: _Balance, passes: int, on_largest: bool) -> None:
    for turn in range(2 * passes):
        _centre(b, turn % 2 == 0, on_largest)


def choose_scaling(form: StandardForm, x0: Array | None = None) -> Scaling:
    unit = _matrix_units(form)
    kinks, slopes = _typical_kinks_and_slopes(form)
    if x0 is not None and form.is_smooth and not kinks.any():
        kinks[form.x] = x0  # a smooth function has no other data
    points = np.abs([kinks, form.lower, form.upper]) / unit
    points[np.isinf(points)] = 0.0
    if points[0].any() or points[:, form.columns :].any():
        points[1:, : form.columns] = 0.0  # bounds on columns are often just huge, so they count last
    unit *= typical_size(points)
    slopes[: form.columns] += form.quadratic.diagonal() * unit[: form.columns]
    return Scaling(unit, typical_size(np.array([form.cost, slopes]) * unit))


def typical_size(values: Array) -> float:
    """A power of two near the median size of the finite nonzero values; 1 if there are none."""
    sizes = np.abs(values)
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    middle = len(sizes) // 2
    return float(_power_of_two(np.partition(sizes, middle)[middle])) if len(sizes) else 1.0


def _power_of_two(sizes: Array) -> Array:
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _matrix_units(form: StandardForm) -> Array:
    sparse, sparse_rows = form.sparse, form.sparse.shape[0]
    row, column, value = (
        np.repeat(np.arange(sparse_rows), np.diff(sparse.indptr)),
        sparse.indices,
        sparse.data,
    )
    if len(form.dense):
        sample = sp.coo_array(form.dense[:: len(form.dense) // SAMPLE + 1])
        row, value = np.append(row, sparse_rows + sample.row), np.append(value, sample.data)
        column = np.append(column, form.dense_columns[sample.col])
    b, size = _Balance(), np.log2(np.abs(value))
    kept = _above_noise(row, column, size)
    b.row, b.column, b.size = row[kept].astype(np.int32), column[kept].astype(np.int32), size[kept]
    b.row_shift, b.column_shift = floats(sparse_rows + SAMPLE), floats(form.columns)
    b.total, b.count = (floats(sparse_rows + SAMPLE + form.columns) for _ in range(2))
    _balance(b, BALANCING_PASSES, False)
    curved = np.flatnonzero(diagonal := form.quadratic.diagonal())
    if len(curved):
        # Equal curvatures matter more than equal entries: they make large pivots good ones.
        even = -np.log2(diagonal[curved]) / 2
        b.column_shift[curved] = even = even + np.median(b.column_shift[curved] - even)
    _balance(b, 1, True)
    if len(curved):
        b.column_shift[curved] = even
    unit = np.exp2(np.round(np.concatenate([b.column_shift, b.row_shift[:sparse_rows]])))
    return np.concatenate([unit, _power_of_two(form.times(unit[: form.columns], sizes=True)[sparse_rows:])])


def _above_noise(row: Indices, column: Indices, size: Array) -> Mask | slice:
    """A computed zero, tiny against both its row and its column, would drag the mean logarithms down."""
    if not len(size) or np.ptp(size) < NOISE_BITS:
        return slice(None)
    row_top, column_top = np.full(row.max() + 1, -np.inf), np.full(column.max() + 1, -np.inf)
    np.maximum.at(row_top, row, size)
    np.maximum.at(column_top, column, size)
    return size > np.minimum(row_top[row], column_top[column]) - NOISE_BITS


def _typical_kinks_and_slopes(form: StandardForm) -> tuple[Array, Array]:
    """For each variable, its middle kink (or zero) and its steepest slope."""
    kinks, slopes = np.zeros(form.size), np.zeros(form.size)
    for block in form.blocks:
        table, rises = block.pieces.kinks, block.pieces.slopes
        if len(table.flat):
            middle = table.flat.take((table.start[:-1] + table.start[1:]) // 2, mode="clip")
            kinks[block.variables] = np.where(table.sizes > 0, middle, 0.0)
        slopes[block.variables] = np.maximum(-rises.flat[rises.start[:-1]], rises.flat[rises.start[1:] - 1])
    for variables, curve in form.curves:
        kinks[variables] = np.abs(curve.centre) + curve.width
        slopes[variables] = np.abs(curve.at(curve.centre + curve.width)[1])
    return kinks, slopes
