"""The nearest signal to a noisy one, under a penalty on its differences or a constraint on its shape."""

import numpy as np
import scipy.sparse as sp

import rgopt
from rgopt.families.parts import differences, grid_differences

RUN = 200  # samples between the changes of a trend


def _projection(y: np.ndarray, *penalties: rgopt.Absolute, extra: int = 0) -> rgopt.Problem:
    """Half the squared distance from y, which the last `extra` variables do not enter."""
    squares = rgopt.Quadratic(sp.diags_array(np.pad(np.ones(len(y)), (0, extra))))
    return rgopt.Problem(c=np.pad(-y, (0, extra)), offset=y @ y / 2, terms=[squares, *penalties])


def trend_filter(size: int, order: int = 2, penalty: float = 50.0, seed: int = 0) -> rgopt.Problem:
    """An L1 penalty on first differences fits steps, and one on second differences fits a broken line."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal(size // RUN + 1).repeat(RUN)[:size]
    y = (steps if order == 1 else 0.02 * steps.cumsum()) + rng.standard_normal(size) / 2
    return _projection(y, rgopt.Absolute(differences(size, order), weights=penalty))


def total_variation(side: int, seed: int = 0) -> rgopt.Problem:
    """Denoise an image of twelve overlapping discs, with an L1 penalty on the differences of neighbours."""
    rng, pixels = np.random.default_rng(seed), np.indices((side, side)).reshape(2, -1).T / side
    is_inside = np.linalg.norm(pixels[:, None] - rng.random((12, 2)), axis=2) < rng.uniform(0.05, 0.3, 12)
    y = is_inside @ rng.standard_normal(12) + rng.normal(0, 0.3, len(pixels))
    return _projection(y, rgopt.Absolute(grid_differences(side), weights=0.3))


def isotonic(side: int, dimensions: int = 1, seed: int = 0) -> rgopt.Problem:
    """A sequence that never decreases, or a table that never does along its rows and columns."""
    axis = np.linspace(0, 1, side)
    truth = axis**2 if dimensions == 1 else np.outer(axis, axis).ravel()
    y = truth + np.random.default_rng(seed).normal(0, 0.1, len(truth))
    rises = differences(side) if dimensions == 1 else grid_differences(side)
    return _projection(y).replace(A=rises, row_lower=0, row_upper=None)


def convex_regression(points: int, dimensions: int = 2, seed: int = 0) -> rgopt.Problem:
    """The values of a convex function, then its gradients. Every tangent plane passes below every value."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (points, dimensions))
    y = np.square(X).sum(axis=1) + rng.normal(0, 0.1, points)
    base, other = np.nonzero(~np.eye(points, dtype=bool))
    pick = sp.eye_array(points, format="csr")
    gradients = sp.kron(pick[base], np.ones((1, dimensions)), "csr")
    gradients.data[:] = (X[base] - X[other]).ravel()
    gaps = sp.hstack([pick[other] - pick[base], gradients])
    return _projection(y, extra=X.size).replace(A=gaps, row_lower=0, row_upper=None)
