"""The typical size of the entries of a vector, without sorting them."""

import numpy as np

from rgopt.jit import Floats, kernel, step


@step
def _count_between(values: Floats, low: float, high: float) -> int:
    count = 0
    for k in range(len(values)):
        count += (low < abs(values[k])) & (abs(values[k]) < high)
    return count


@kernel
def median_power(values: Floats, noise: float) -> float:
    """The power of two nearest the median of the finite sizes above `noise` times the largest, or 1."""
    smallest, largest = np.inf, 0.0
    for k in range(len(values)):
        if 0.0 < abs(values[k]) < np.inf:
            smallest, largest = min(smallest, abs(values[k])), max(largest, abs(values[k]))
    if largest == 0.0:
        return 1.0
    half = _count_between(values, noise * largest, np.inf) >> 1
    low, high = np.floor(np.log2(max(smallest, noise * largest))), np.ceil(np.log2(largest))
    while low < high:  # a bisection on the exponent
        middle = np.floor((low + high) / 2)
        if _count_between(values, noise * largest, 2.0 ** (middle + 0.5)) > half:
            high = middle
        else:
            low = middle + 1
    return 2.0**low
