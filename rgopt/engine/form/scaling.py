"""Choose a unit for every variable and one for the objective; all are powers of two, so nothing rounds.

`balance.py` finds the units up to a common factor. That factor and the objective's unit bring the typical
kink and the typical slope to one. The engine's tolerances rely on that.

The common factors cancel in the scaled matrix. So new costs or bounds may change them, and yet the factors of
the basis stay valid.
"""

import numpy as np

from rgopt.engine.form.balance import MatrixUnits, balance_matrix
from rgopt.engine.form.standard import FormData, StandardForm
from rgopt.engine.form.units import Units
from rgopt.jit import Floats, Record, kernel
from rgopt.linalg.median import median_power
from rgopt.model.checks import Array

VANISHING_START = 1e-8  # of the largest entry of x0: less stands for zero
DRIFT = 8.0  # the factor by which new data may miss a common factor before it is chosen anew


class Scaling:
    """v = unit * (scaled v), and objective = cost_unit * (scaled objective)."""

    def __init__(self, matrix: MatrixUnits, typical: "_Typical") -> None:
        self.matrix = matrix
        self.typical = typical
        self.factor = typical.factor
        self.cost_unit = typical.cost_unit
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


def choose_scaling(form: StandardForm, x0: Array | None = None, kept: MatrixUnits | None = None) -> Scaling:
    matrix = balance_matrix(form, kept)
    typical = _Typical(matrix.unit, x0)
    _find_common_factors(form, typical)
    return Scaling(matrix, typical)


def no_scaling(form: StandardForm) -> Scaling:
    typical = _Typical(np.ones(form.size), None)
    typical.factor = typical.cost_unit = 1.0
    return Scaling(MatrixUnits(typical.unit, 0.0, None), typical)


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
        if form.has_squares:
            np.copyto(t.kink, form.squares.centre, where=t.kink == 0)
        if t.x0 is not None and not t.kink.any():
            sizes = np.abs(t.x0 / t.unit[form.x])  # a smooth function has no other data
            t.kink[form.x] = t.x0 * (sizes > VANISHING_START * sizes.max(initial=0.0))
        t.curvature[:] = form.curvatures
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
