"""A pricing rule of your own: rgopt compare FILE --pricing kink,docs/examples/rules.py:best_few"""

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
