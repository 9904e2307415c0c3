"""Convex functions of one variable whose derivatives are continuous and piecewise linear."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rgopt.model.checks import Array, Indices
from rgopt.model.ragged import Ragged


class Ramps(NamedTuple):
    """The derivative of function i is base[i] plus  sign clip(curvature sign (t - foot), 0, height)
    for each ramp that it owns."""

    base: Array
    owner: Indices
    foot: Array
    sign: Array
    curvature: Array
    height: Array  # infinite on an outer piece


@dataclass(frozen=True)
class QuadraticSpline:
    """Such functions have `values` and `slopes` at each knot, and `curvatures` on each piece."""

    knots: Ragged
    values: Array
    slopes: Array
    curvatures: Array

    @classmethod
    def integrate(cls, knots: Ragged, curvatures: Array, first_slope: Array) -> "QuadraticSpline":
        """The spline that is zero at each first knot; every row needs a knot."""
        gaps = np.diff(knots.flat, append=0.0)
        gaps[knots.start[1:] - 1] = 0.0
        after = np.delete(curvatures, knots.start[:-1] + np.arange(len(knots)))
        slopes = knots.each(first_slope) + Ragged(knots.start, after * gaps).sums_before()
        values = Ragged(knots.start, gaps * (slopes + after * gaps / 2)).sums_before()
        return cls(knots, values, slopes, curvatures)

    def at(self, t: Array) -> tuple[Array, Array, Array]:
        below, first = self.knots.count_below(t), self.knots.start[:-1]
        knot, curvature = first + np.maximum(below - 1, 0), self.curvatures[first + np.arange(len(t)) + below]
        past = t - self.knots.flat[knot]
        slope = self.slopes[knot] + curvature * past
        return self.values[knot] + past * (self.slopes[knot] + slope) / 2, slope, curvature

    def ramps(self) -> Ramps:
        """One for each piece that bends."""
        (left, right), knots = self.knots.intervals(), self.knots
        bends = np.flatnonzero((self.curvatures > 0) & (left < right))
        left, right, curvature = left[bends], right[bends], self.curvatures[bends]
        owner, is_first = np.repeat(np.arange(len(knots)), knots.sizes + 1)[bends], np.isinf(left)
        foot, sign = np.where(is_first, right, left), np.where(is_first, -1.0, 1.0)
        return Ramps(self.slopes[knots.start[:-1]], owner, foot, sign, curvature, curvature * (right - left))
