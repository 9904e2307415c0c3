"""The cheapest way to reach a sum t, for many groups of summands at once:

    f(t) = min sum_k cost_k u_k   subject to   sum_k u_k = t,   low_k <= u_k <= high_k.

The members of a group fill in the order of their costs. So f is convex, its slopes are the sorted costs, and
it has a kink wherever a member is full. The dearest member that can fall without limit keeps all cheaper ones
full, and the cheapest that can rise without limit keeps all dearer ones empty. If the former is the dearer of
the two, f is unbounded.
"""

import numpy as np

from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.ragged import Ragged
from rgopt.model.term import Pieces

COST_ROUNDING = 1e-12  # relative; 0.3 / 3 and 0.1 are one cost
SAME_SLOPE = 1e-9  # relative; a price does not tell such members apart


class Filling:
    """Members are numbered as in the flat `costs`, which have a row for each group.

    Attributes
    ----------
    pieces : of f, with a piece for each member. One that never moves has a piece of no length.
    least, most : the range of t
    is_unbounded : for each group; its other attributes then mean nothing
    """

    def __init__(self, costs: Ragged, low: Array, high: Array) -> None:
        self._costs, order = costs.sorted()
        start, cost, place = costs.start, self._costs.flat, np.arange(len(low))
        self._order, low, high = place[order], low[order], high[order]
        falling = np.maximum.reduceat(np.where(low == -np.inf, place, -1), start[:-1])
        rising = np.minimum.reduceat(np.where(high == np.inf, place, len(place)), start[:-1])
        falls, rises = falling >= 0, rising < len(place)
        self._first = np.where(falls, falling, start[:-1])  # the members that take whatever the others leave
        self._last = np.where(rises, rising, start[1:] - 1)
        floor = np.where(falls, cost[self._first], -np.inf)
        ceiling = np.where(rises, cost[self._last], np.inf)
        self.is_unbounded: Mask = floor - ceiling > COST_ROUNDING * np.abs(floor)

        # From here on every member has a finite range, and one that never moves has a single point.
        high = np.where(high < np.inf, high, np.where(low > -np.inf, low, 0.0))
        self._low = np.where((low == -np.inf) | (place < costs.each(self._first)), high, low)
        self._high = np.where(place > costs.each(self._last), self._low, high)
        self._empty, self._full = costs.sums(self._low), costs.sums(self._high)
        self.least, self.most = np.where(falls, -np.inf, self._empty), np.where(rises, np.inf, self._full)

        before = Ragged(start, self._high).sums_before()
        after = Ragged(start[-1] - start[::-1], self._low[::-1]).sums_before()[::-1]
        self._others = before + after  # their sum while each member fills
        kinks = Ragged(start - np.arange(len(start)), np.delete(before + self._high + after, start[1:] - 1))
        slopes = Ragged(start, np.clip(cost, costs.each(floor), costs.each(ceiling)))
        self.pieces = Pieces(kinks.sorted()[0], slopes)  # rounding may have swapped equal kinks

    def intercepts(self) -> Array:
        """Of each group's first piece, at t = 0."""
        costs, slopes = self._costs, self.pieces.slopes
        return costs.sums((costs.flat - costs.each(slopes.flat[slopes.start[:-1]])) * self._low)

    def split(self, t: Array) -> Array:
        """The members that make up each group's sum."""
        u = np.clip(self._costs.each(t) - self._others, self._low, self._high)
        members = np.empty(len(self._low))
        u[self._first] += np.minimum(t - self._empty, 0.0)
        u[self._last] += np.maximum(t - self._full, 0.0)
        members[self._order] = u
        return members

    def moving(self, t: Array, price: Array, by_price: Mask) -> Indices:
        """Of each group, the member that fills at t; where `by_price`, the nearest with that cost."""
        slopes, start = self.pieces.slopes, self._costs.start[:-1]
        slope, at = slopes.flat[start + slopes.nearest(price)], self.pieces.kinks.count_below(t)
        margin = SAME_SLOPE * np.abs(slope)
        ends = (
            slopes.count_below(slope - margin),
            slopes.count_below(np.nextafter(slope + margin, np.inf)) - 1,
        )
        member = np.clip(start + np.where(by_price, np.clip(at, *ends), at), self._first, self._last)
        # Members of one cost may be unlimited in either order.
        return self._order[np.where((self._first > self._last) & (t < self._empty), self._first, member)]
