"""Pricing rules of your own: rgopt compare FILE --pricing kink,docs/examples/rules.py:best_few"""

import numpy as np


def best_few(point, count=5):
    """Move the few variables along which the objective falls fastest."""
    # Any slope will do for a basic variable on a kink; take the middle one.
    middle = (point.left + point.right) / 2
    price = middle - point.reduce(middle)

    # Outside the basis, a variable gains where its price is beyond its slope on that side.
    up = np.where(point.at_upper, 0, np.maximum(price - point.right, 0))
    down = np.where(point.at_lower, 0, np.maximum(point.left - price, 0))
    rates = np.where(point.basic, 0, up - down)

    rates[np.argsort(np.abs(rates))[:-count]] = 0
    return rates


def greatest_improvement(point):
    """Search along every edge that descends, and take the one that gains the most."""
    edges = np.flatnonzero(point.reduced_costs)
    gains = [point.line_search(j).gain for j in edges]

    # At a degenerate vertex none gains anything, so a built-in rule has to choose the pivot.
    return edges[np.argmax(gains)] if max(gains) > 0 else point.propose("kink")


class Devex:
    """Harris's rule, which pricing="devex" compiles. Give an instance: pricing=Devex()."""

    def reset(self):
        self.weights = None

    def __call__(self, point):
        if self.weights is None or (point.last_pivot and not self.update(point, *point.last_pivot)):
            self.weights, self.reference = np.ones(len(point.basic)), ~point.basic
        return np.argmax(point.reduced_costs**2 / self.weights)

    def update(self, point, entering, leaving, size):
        """False if the weights have drifted so far that they must start anew."""
        edge = size * point.extend(leaving)  # the one along which the last step went
        length = max(np.sum(edge[self.reference] ** 2), 1)
        has_drifted = self.weights[entering] > 9 * length
        ratios = point.reduce(np.arange(len(edge)) == entering)  # the pivot row, over the pivot
        self.weights = np.maximum(self.weights, ratios**2 * length)
        self.weights[leaving] = max(length / size**2, 1)
        return not has_drifted
