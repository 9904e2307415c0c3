"""The multivariate normal distribution function by Genz's separation of variables.

With h = L e for standard normal e, row i is covered when e_i <= a_i = (t_i - sum_j<i L_ij e_j) / L_ii.
Drawing each e_i below its limit makes the probability the mean of prod Phi(a_i) over the unit cube. The
points of the cube are fixed, so the estimate is a smooth function of t, and the gradient is exactly its own.
"""

import functools

import numpy as np
from numpy.typing import NDArray

POINTS = 2**14
TINY = 1e-300


@functools.lru_cache(maxsize=4)
def _cube(dimension: int) -> NDArray[np.float64]:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimension, seed=0).random(POINTS).T + 2.0**-31)


def normal_probability(L: NDArray[np.float64], t: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
    """Prob(h <= t) for the mean zero and the covariance LL', and its gradient."""
    from scipy.special import ndtr, ndtri

    cube = _cube(len(t))
    limit, below, draw, pull = np.zeros((4, len(t), POINTS))
    for i in range(len(t)):
        limit[i] = (t[i] - L[i, :i] @ draw[:i]) / L[i, i]
        below[i] = np.maximum(ndtr(limit[i]), TINY)
        draw[i] = ndtri(cube[i] * below[i])
    product = below.prod(axis=0)
    for i in reversed(range(len(t))):  # pull[i] is the derivative of the product by t_i
        direct = product / below[i] * np.exp(-(limit[i] ** 2) / 2) / np.sqrt(2 * np.pi)
        draw_rate = cube[i] * np.exp(np.minimum(draw[i] ** 2 - limit[i] ** 2, 1000.0) / 2)
        pull[i] = (direct - draw_rate * (L[i + 1 :, i] @ pull[i + 1 :])) / L[i, i]
    return float(product.mean()), pull.mean(axis=1)
