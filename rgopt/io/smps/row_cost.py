"""The recourse cost of one row in closed form, for all its outcomes at once.

When no second-stage column enters another row, the cost of a gap z = h - Tx is

    f(z) = min q'y  subject to  w'y = z,  lower <= y <= upper,

with the slack of an inequality as one more column. Column k fills a part w_k y_k of the gap at the unit price
q_k / w_k, so the columns of each outcome are one group of `presolve/filling.py`.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.model.checks import Array
from rgopt.model.ragged import Ragged
from rgopt.presolve.filling import Filling


@dataclass(frozen=True)
class RowCost:
    """f(z) = intercept + slopes[0] z + sum_k (slopes[k + 1] - slopes[k]) (z - kinks[k])+ on [least, most].

    The first axis of every array is the outcome. A kink means nothing where its two slopes are equal.
    """

    intercept: Array
    slopes: Array
    kinks: Array
    least: Array
    most: Array


def row_cost(q: Array, w: Array, lower: Array, upper: Array) -> RowCost:
    """Every argument has a row for each outcome and a column for each recourse variable."""
    if (lower > upper).any():
        raise ValueError("in some outcome a second-stage column has its lower bound above its upper bound")
    idle = cheapest(np.where(w == 0, q, 0.0), lower, upper)
    prices = Ragged.of(np.divide(q, w, out=np.zeros_like(q), where=w != 0))
    filling = Filling(prices, cheapest(w, lower, upper).ravel(), -cheapest(-w, lower, upper).ravel())
    if np.isinf(idle).any() or filling.is_unbounded.any():
        raise ValueError("its recourse is unbounded: the second-stage columns make a profit without limit")
    (outcomes, columns), pieces = q.shape, filling.pieces
    return RowCost(
        idle.sum(axis=1) + filling.intercepts(),
        pieces.slopes.flat.reshape(outcomes, columns),
        pieces.kinks.flat.reshape(outcomes, columns - 1),
        filling.least,
        filling.most,
    )


def cheapest(q: Array, lower: Array, upper: Array) -> Array:
    """The least value of q y between the bounds, entry by entry."""
    return q * np.where(q > 0, lower, np.where(q < 0, upper, 0.0))
