"""The scaled model Hessian H = matrix + diag(diagonal) that steps are built on.

Quadratics, curves and user functions with `hess` give their second derivatives. For other user functions
the diagonal holds a guess: one curvature for all variables, each in its own scale, from the last step.
Noise spoils that, but the long differences that it calls for show the true diagonal.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.hessian import Hessian, add_product
from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.units import Units
from rgopt.engine.objective.smooth import Point, SmoothObjective
from rgopt.linalg.median import median_power
from rgopt.model.checks import Array, Indices, Matrix

FLAT_SHARE = 1e-7  # of its curvature at the centre: the least that the model gives a curve anywhere
SEPARABLE_FIT = 0.5  # entrywise secants serve if they predicted a step this much better than one number
NO_ENTRIES = np.zeros(0)


class Curvature:
    def __init__(
        self, objective: SmoothObjective, scaling: Scaling, quadratic: Hessian, squares: Array
    ) -> None:
        """With the scaled Q, and the scaled weights of the squares."""
        form = objective.form
        self.objective, self.scaling = objective, scaling
        self.with_hessian = [function for function in objective.functions if function.term.hess is not None]
        self.is_exact = len(self.with_hessian) == len(objective.functions)
        self.hessian = self.quadratic = quadratic
        self.diagonal, self._squares = squares.copy(), squares
        self._shape = self._secants = NO_ENTRIES  # of the guessed variables
        self._at: Point | None = None
        if form.is_quadratic:  # then these are all there is
            return
        self.is_guessed = np.zeros(form.size, dtype=bool)
        for function in objective.functions:
            self.is_guessed[function.variables] |= function.term.hess is None
        self._guess, self._least = np.zeros(form.size), np.zeros(form.size)
        for variables, curve in form.curves:
            width = np.where(curve.width > 0, curve.width, scaling.unit[variables])
            bend = curve.at(curve.centre + width)[1] - curve.at(curve.centre - width)[1]
            self._least[variables] = FLAT_SHARE * bend / width

    def update(self, point: Point) -> None:
        if self.objective.form.is_quadratic:
            return
        if not self.is_exact and not len(self._shape):
            self._first_guess(point)
        for function in self.objective.functions:
            if function.curvatures is not None and function.term.hess is None:
                self._guess[function.variables] = function.curvatures
        self.diagonal[:] = self._squares + (
            (np.maximum(point.curvature, self._least) + self._guess)
            * self.scaling.unit
            / self.scaling.price_unit
        )
        if self.with_hessian and point is not self._at:
            self._at, order = point, self.quadratic.order
            parts = [self.quadratic.matrix] if len(self.quadratic.lines.value) else []
            for function in self.with_hessian:
                own, units = function.variables, self.scaling.units
                parts.append(_placed(function.hessian(point.v[own]), own, order, units))
            self.hessian = Hessian.of(sum(parts[1:], parts[0]), order)

    def forget(self) -> None:
        self._shape = self._secants = NO_ENTRIES

    def _first_guess(self, point: Point) -> None:
        """A curvature at which the first step moves the variables by about their own size."""
        guessed = self.is_guessed
        scale = self.objective.sizes(point.v, 1.0)[guessed]
        self._shape = 1 / scale**2
        steepest = np.max(np.abs(point.gradient + self.objective.form.cost)[guessed] * scale)
        self._guess[guessed] = (steepest or self.scaling.cost_unit) * self._shape

    def observe(self, old: Point, new: Point) -> None:
        if not len(self._shape) or old.user_gradient is None or new.user_gradient is None:
            return
        guessed = self.is_guessed
        step, change = (new.v - old.v)[guessed], (new.user_gradient - old.user_gradient)[guessed]
        if not step @ change > self.objective.slope_error(new.v - old.v):
            return
        common = self._shape * (step @ change) / (step @ (self._shape * step))
        known = self._secants if len(self._secants) else common
        is_separable = self._misfit(known * step, change) < SEPARABLE_FIT * self._misfit(
            common * step, change
        )
        self._secants = np.divide(change, step, out=known.copy(), where=step * change > 0)
        self._guess[guessed] = self._secants if is_separable else common

    def _misfit(self, predicted: Array, change: Array) -> float:
        """The median relative error of a predicted change of the gradient."""
        moved = predicted != 0
        return float(
            np.median(np.abs(predicted - change)[moved] / (np.abs(predicted) + np.abs(change))[moved])
        )

    def guess(self) -> Array:
        """The guessed part of `diagonal`."""
        return self._guess * self.scaling.unit / self.scaling.price_unit

    def times(self, d: Array) -> Array:
        product = self.diagonal * d
        add_product(self.hessian.lines, d, product)
        return product

    def typical(self) -> float:
        return median_power(self.whole_diagonal(), 0.0)

    def whole_diagonal(self) -> Array:
        diagonal = self.diagonal.copy()
        diagonal[: self.hessian.order] += self.hessian.diagonal
        return diagonal


def _placed(block: Matrix, own: Indices, order: int, units: Units) -> Matrix:
    """A function's Hessian, scaled and over all columns. A dense one stays so if it is most of the whole."""
    if isinstance(block, np.ndarray) and 2 * len(own) > order:
        scaled = block * units.value[own] / units.price[own][:, None]
        if np.array_equal(own, np.arange(order)):
            return scaled
        whole = np.zeros((order, order))
        whole[np.ix_(own, own)] = scaled
        return whole
    entries = sp.coo_array(block)
    rows, columns = own[entries.row], own[entries.col]
    return sp.csr_array(
        (entries.data * units.value[columns] / units.price[rows], (rows, columns)), (order, order)
    )
