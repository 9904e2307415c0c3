"""The part  sum_j weight_j (v_j - centre_j)^2 / 2  of a quadratic objective, over columns and rows alike.

On a row it stands for a term of the Hessian, weight m m', that is never formed.
"""

from typing import NamedTuple

import numpy as np

from rgopt.model.checks import Array
from rgopt.model.term import Curve


class SquaresPart(NamedTuple):
    """Both arrays are by variable, or empty if no term has squares."""

    weight: Array
    centre: Array


NO_SQUARES = SquaresPart(np.zeros(0), np.zeros(0))


def squares_part(parabolas: list[tuple[slice, Curve]], size: int) -> SquaresPart:
    """Several squares of one variable are one, up to a constant."""
    if not parabolas:
        return NO_SQUARES
    weight, centre = np.zeros(size), np.zeros(size)
    for variables, curve in parabolas:
        assert curve.curvature is not None
        weight[variables] += curve.curvature
        share = curve.curvature / np.where(weight[variables] > 0, weight[variables], 1.0)
        centre[variables] += share * (curve.centre - centre[variables])
    return SquaresPart(weight, centre) if weight.any() else NO_SQUARES
