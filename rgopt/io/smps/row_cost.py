"""The recourse cost of one row in closed form, for all its outcomes at once.

When no second-stage column enters another row, the cost of a gap z = h - Tx is

    f(z) = min q'y  subject to  w'y = z,  lower <= y <= upper,

with the slack of an inequality as one more column. Column k fills between least_k and most_k of the gap at
the unit price q_k / w_k, and the cheapest go first. So f is convex, and its slopes are the sorted prices.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.model.checks import Array

PRICE_ROUNDING = 1e-12  # relative; 0.3 / 3 and 0.1 are one price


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
    prices = np.divide(q, w, out=np.zeros_like(q), where=w != 0)
    order = np.argsort(prices, axis=1)
    prices, least, most = (
        np.take_along_axis(values, order, axis=1)
        for values in (prices, cheapest(w, lower, upper), -cheapest(-w, lower, upper))
    )
    # Beyond the price of a column without a limit, no other column is ever used.
    floor = np.where(least == -np.inf, prices, -np.inf).max(axis=1, keepdims=True)
    ceiling = np.where(most == np.inf, prices, np.inf).min(axis=1, keepdims=True)
    if np.isinf(idle).any() or (floor - ceiling > PRICE_ROUNDING * np.abs(floor)).any():
        raise ValueError("its recourse is unbounded: the second-stage columns make a profit without limit")
    slopes = np.clip(prices, floor, ceiling)
    low, high = np.where(np.isinf(least), 0.0, least), np.where(np.isinf(most), 0.0, most)
    kinks = np.cumsum(high, axis=1)[:, :-1] + np.cumsum(low[:, ::-1], axis=1)[:, -2::-1]
    intercept = (idle + cheapest(prices - slopes[:, :1], low, high)).sum(axis=1)
    return RowCost(intercept, slopes, kinks, least.sum(axis=1), most.sum(axis=1))


def cheapest(q: Array, lower: Array, upper: Array) -> Array:
    """The least value of q y between the bounds, entry by entry."""
    return q * np.where(q > 0, lower, np.where(q < 0, upper, 0.0))
