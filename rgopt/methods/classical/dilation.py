"""Shor's r-algorithm: subgradient steps in a space that is dilated across each kink that they meet.

A step goes against the subgradient, in the metric BB', until the function rises again. The space is then
stretched along the difference of the two subgradients. The steps prove nothing; the cuts that they leave do.
"""

from collections.abc import Callable

import numpy as np

from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.shared.search import Search
from rgopt.model.checks import Array

DILATION = 3.0
LENGTHEN, SHORTEN, STRIDES_PER_LENGTHENING, MAX_STRIDES = 1.1, 0.95, 3, 500
RESOLUTION = 1e-14  # of the point's size: shorter steps are lost in rounding
MAX_DIMENSION = 3000  # B is dense
MIN_INTERVAL, MAX_IDLE = 20, 200  # iterations: between lower bounds, and without progress


def require_small(method: str, dimension: int) -> None:
    if dimension > MAX_DIMENSION:
        raise ValueError(f"method {method!r} keeps a dense matrix of order {dimension:,}; use method='auto'")


def minimize_by_dilation(
    planes: CuttingPlanes,
    direction_at: Callable[[Array], Array],
    y: Array,
    stride: float,
    settle: Callable[[Array], object] = lambda y: None,
) -> None:
    """Return when the gap is closed. `direction_at` and `settle` offer the feasible points."""
    search: Search = planes.search
    B, g, size = np.eye(len(y)), direction_at(y), float(np.linalg.norm(y)) + stride
    while (length := np.linalg.norm(seen := B.T @ g)) > 0:
        search.stop_if_due()
        d = B @ (seen / length)
        if stride * np.linalg.norm(d) <= RESOLUTION * max(float(np.linalg.norm(y)), RESOLUTION * size):
            break
        for strides in range(1, MAX_STRIDES):
            y = y - stride * d
            stride *= LENGTHEN if strides % STRIDES_PER_LENGTHENING == 0 else 1.0
            if d @ (g := direction_at(y)) <= 0:
                break
        stride *= SHORTEN if strides == 1 else 1.0
        change = _unit(B.T @ g - seen)
        B += (1 / DILATION - 1) * np.outer(B @ change, change)
        search.step(search.options.method)
        if search.nit % max(len(y), MIN_INTERVAL) == 0:
            settle(y)
            if planes.is_proved():
                return
        search.require_bounded(planes.unit)
        search.require_progress(MAX_IDLE + 20 * len(y))
    settle(y)
    if not planes.is_proved():
        raise search.stall("the steps have shrunk to nothing")


def _unit(v: Array) -> Array:
    return v / (np.linalg.norm(v) or 1.0)
