"""The smooth part of the objective as the path sees it, in scaled units and with the linear cost.

Quadratic pieces are kinks to the path, so a piecewise-quadratic objective is a quadratic, whose steps need no
safeguard. Other curves and the caller's functions are followed by Newton's method with a cautious step
length.
"""

import numpy as np
from scipy.linalg import blas

from rgopt.engine.form.hessian import add_product
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.objective.smooth import Point
from rgopt.engine.workspace import Workspace
from rgopt.linalg.median import median_power
from rgopt.model.checks import Array
from rgopt.model.spline import Ramps

MODEL_TRUST = 1.0  # f may exceed its parabola by this share of the step's energy
VALUE_NOISE = 1e-12  # of the terms of f
MAX_CUTS = 30


def _no_ramps(size: int) -> Ramps:
    return Ramps(np.zeros(size), np.zeros(0, np.int64), *np.zeros((4, 0)))


def _scaled_ramps(work: Workspace) -> Ramps:
    """Of all curves, with the variables for owners."""
    unit, price_unit, parts = work.scaling.unit, work.scaling.price_unit, [_no_ramps(work.form.size)]
    for variables, curve in work.form.curves:
        assert curve.ramps is not None
        own = curve.ramps()
        j, parts[0].base[variables] = variables.start + own.owner, own.base / price_unit[variables]
        curvature = own.curvature * unit[j] / price_unit[j]
        parts.append(
            Ramps(np.zeros(0), j, own.foot / unit[j], own.sign, curvature, own.height / price_unit[j])
        )
    return Ramps(*map(np.concatenate, zip(*parts, strict=True)))


class QuadraticModel:
    """Its Hessian is `hessian` plus `diagonal`. The `gradient` leaves out all of the ramps but their base."""

    def __init__(self, work: Workspace) -> None:
        form, scaling = work.form, work.scaling
        self.hessian, self.diagonal, self.ramps = work.hessian, work.square_weights, _scaled_ramps(work)
        self.linear = form.cost / scaling.price_unit + self.ramps.base
        if form.has_squares:
            self.linear -= self.diagonal * form.squares.centre / scaling.unit
        self.gradient, self.size = self.linear.copy(), np.abs(self.linear)
        self.curvatures = self.diagonal + np.bincount(self.ramps.owner, self.ramps.curvature, form.size)
        self.curvatures[: form.columns] += self.hessian.diagonal
        self.is_separable = len(self.hessian.lines.index) == np.count_nonzero(self.hessian.diagonal)
        self._separable = self.diagonal.copy()
        self._separable[: form.columns] += self.is_separable * self.hessian.diagonal
        self.typical, self.is_linear = median_power(self.curvatures, 0.0), not form.is_smooth

    def settle(self, v: Array) -> bool:
        """Take the derivatives at a point; False if they are not finite."""
        if not self.is_linear:
            np.multiply(self._separable, v, out=self.gradient)
            self.gradient += self.linear
            if not self.is_separable:
                add_product(self.hessian.lines, v, self.gradient)
        return True

    def advance(self, v: Array, d: Array, length: float, stiffness: Array) -> float:
        """Move v by length d, or less, and settle there; return the length taken."""
        blas.daxpy(d, v, a=length)
        self.settle(v)
        return length

    def derivatives_at(self, v: Array) -> tuple[Array, Array]:
        """The gradient and the diagonal with the ramps in them."""
        self.settle(v)
        ramps = self.ramps
        if not len(ramps.owner):
            return self.gradient, self.diagonal
        force = ramps.curvature * ramps.sign * (v[ramps.owner] - ramps.foot)
        inner = np.clip(force, 0.0, ramps.height)
        slopes, curvatures = ramps.sign * inner, ramps.curvature * (inner == force)
        return self.gradient + np.bincount(ramps.owner, slopes, len(v)), self.diagonal + np.bincount(
            ramps.owner, curvatures, len(v)
        )


class SmoothModel:
    """The same for any smooth part with second derivatives."""

    is_linear = False
    point: Point

    def __init__(self, smooth: Linearization) -> None:
        self.f, self.curvature, self.work = smooth.f, smooth.curvature, smooth.work
        self.linear = self.work.form.cost / self.work.scaling.price_unit
        self.ramps = _no_ramps(self.work.form.size)
        self.hessian, self.diagonal, self.typical = self.curvature.hessian, self.curvature.diagonal, 1.0

    @property
    def curvatures(self) -> Array:
        return np.abs(self.curvature.whole_diagonal())

    def settle(self, v: Array) -> bool:
        return self._settle_at(self.f.at(v * self.work.scaling.unit))

    def derivatives_at(self, v: Array) -> tuple[Array, Array]:
        self.settle(v)
        return self.gradient, self.diagonal

    def _settle_at(self, point: Point) -> bool:
        if not np.isfinite(point.value) or not (point := self.f.differentiate(point)).is_finite:
            return False
        price_unit = self.work.scaling.price_unit
        self.point = point
        self.gradient = self.linear + point.gradient / price_unit
        self.size = point.size / price_unit
        self.curvature.update(point)
        self.hessian, self.typical = self.curvature.hessian, self.curvature.typical()
        return True

    def advance(self, v: Array, d: Array, length: float, stiffness: Array) -> float:
        """Go as far as f stays close to the parabola that the step was made for; zero if it never does."""
        scaling, start, bend = self.work.scaling, self.point, d @ self.curvature.times(d)
        energy, slope = abs(bend) + (stiffness - self.diagonal) @ d**2, start.gradient @ (d * scaling.unit)
        noise = VALUE_NOISE * (abs(start.value) + start.size @ np.abs(start.v)) / scaling.cost_unit
        for _ in range(MAX_CUTS):
            point = self.f.at((v + length * d) * scaling.unit)
            excess = (point.value - start.value - length * slope) / scaling.cost_unit - length**2 * bend / 2
            if excess <= MODEL_TRUST * length * energy / 2 + noise and self._settle_at(point):
                v += length * d
                return length
            length /= 2
        return 0.0


Model = QuadraticModel | SmoothModel
