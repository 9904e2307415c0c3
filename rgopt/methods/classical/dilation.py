"""Shor's r-algorithm: subgradient steps with space dilation.

Steps go along -BB'g until the directional derivative changes sign. The space is then dilated along the
difference of the last two subgradients. The lower bound comes from the cuts that the evaluations leave in the
pool.
"""

from collections.abc import Callable

import numpy as np

from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.shared.search import Search
from rgopt.model.checks import Array

DILATION = 3.0
LENGTHEN, SHORTEN, TRIALS_PER_LENGTHENING, MAX_TRIALS = 1.1, 0.95, 3, 500
RESOLUTION = 1e-14  # of the point's size: shorter steps are lost in rounding
MAX_DIMENSION = 3000  # B is dense
MIN_INTERVAL, STALL_ITERATIONS = 20, 200  # iterations: between lower bounds, and without progress


def require_small(method: str, dimension: int) -> None:
    if dimension > MAX_DIMENSION:
        raise ValueError(f"method {method!r} keeps a dense matrix of order {dimension:,}; use method='auto'")


def minimize_by_dilation(
    planes: CuttingPlanes,
    subgradient_at: Callable[[Array], Array],
    y: Array,
    step_size: float,
    evaluate_projection: Callable[[Array], object] = lambda y: None,
) -> None:
    """Return when the gap is closed. The two callbacks must pass their feasible points to the search."""
    search: Search = planes.search
    B, g, size = np.eye(len(y)), subgradient_at(y), float(np.linalg.norm(y)) + step_size
    while (length := np.linalg.norm(transformed := B.T @ g)) > 0:
        search.stop_if_due()
        d = B @ (transformed / length)
        if step_size * np.linalg.norm(d) <= RESOLUTION * max(float(np.linalg.norm(y)), RESOLUTION * size):
            break
        for trials in range(1, MAX_TRIALS):
            y = y - step_size * d
            step_size *= LENGTHEN if trials % TRIALS_PER_LENGTHENING == 0 else 1.0
            if d @ (g := subgradient_at(y)) <= 0:
                break
        step_size *= SHORTEN if trials == 1 else 1.0
        change = _unit(B.T @ g - transformed)
        B += (1 / DILATION - 1) * np.outer(B @ change, change)
        search.count_iteration(search.options.method)
        if search.nit % max(len(y), MIN_INTERVAL) == 0:
            evaluate_projection(y)
            if planes.cuts_close_gap():
                return
        search.require_bounded(planes.unit)
        search.require_progress(STALL_ITERATIONS + 20 * len(y))
    evaluate_projection(y)
    if not planes.cuts_close_gap():
        raise search.stall("the steps have shrunk to nothing")


def _unit(v: Array) -> Array:
    return v / (np.linalg.norm(v) or 1.0)
