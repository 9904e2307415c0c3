"""Bound-constrained least squares: minimize x'Kx / 2 over a box, for K = F'F known only by products.

A right-hand side is a column of F whose variable is fixed. Conjugate gradients run on the variables that
are off their bounds, and restart when the bound ones have the larger gradient (Dostal's proportioning).
A step that would leave the box is tried projected, so many bounds can become active at once. Nothing is
factorized, and each residual lies in the range of K, so rank deficiency does no harm.

Compiled code cannot be handed a function. So the caller loops: while `needs_product(q)`, it puts K times
`q.request` into `q.product`. Whatever is in `q.x` at the start is the warm start.
"""

import numpy as np

from rgopt.jit import Floats, Record, floats, kernel, step

FLAT = 1e-14
BEGIN, GRADIENT, DIRECTION, PROJECTION = range(4)  # what the pending product is for


class BoxQP(Record):
    lower: Floats
    upper: Floats
    x: Floats
    gradient: Floats  # K x
    request: Floats
    product: Floats
    direction: Floats
    curved: Floats  # K times the direction
    relative_tolerance: float  # on the projected gradient, against the whole one
    absolute_tolerance: float
    max_products: int
    stage: int
    products: int
    free_norm: float  # squared, at the last conjugate step; zero after a restart
    room: float  # the longest step within the box, and what it gains
    gain: float
    stiffest: float  # the largest curvature met

    def __init__(self, size: int) -> None:
        self.lower, self.upper, self.x, self.gradient = (floats(size) for _ in range(4))
        self.request, self.product, self.direction, self.curved = (floats(size) for _ in range(4))
        self.relative_tolerance, self.max_products = 1e-12, 500 + 20 * size


@step
def _is_free(q: BoxQP, i: int) -> bool:
    return q.lower[i] < q.x[i] < q.upper[i]


@step
def _projected_gradient(q: BoxQP, i: int) -> float:
    g = q.gradient[i]
    return g if (q.x[i] > q.lower[i] if g > 0.0 else q.x[i] < q.upper[i]) else 0.0


@step
def _choose_direction(q: BoxQP) -> bool:
    """False if x is optimal."""
    free_norm, bound_norm, worst, largest = 0.0, 0.0, 0.0, 0.0
    for i in range(len(q.x)):
        g = _projected_gradient(q, i)
        free_norm += g * g * _is_free(q, i)
        bound_norm += g * g * (not _is_free(q, i))
        worst, largest = max(worst, abs(g)), max(largest, abs(q.gradient[i]))
    if not worst > q.absolute_tolerance + q.relative_tolerance * largest:
        return False
    releases = bound_norm > free_norm
    carried = free_norm / q.free_norm if q.free_norm > 0.0 and not releases else 0.0
    for i in range(len(q.x)):
        moves = releases or _is_free(q, i)
        q.request[i] = q.direction[i] = carried * q.direction[i] - _projected_gradient(q, i) if moves else 0.0
    q.free_norm, q.stage = 0.0 if releases else free_norm, DIRECTION
    return True


@step
def _slope_and_curvature(q: BoxQP) -> tuple[float, float]:
    slope, curvature = 0.0, 0.0
    for i in range(len(q.x)):
        slope += q.gradient[i] * q.request[i]
        curvature += q.product[i] * q.request[i]
    return slope, max(curvature, 0.0)


@step
def _room(q: BoxQP, i: int, rate: float) -> float:
    return np.inf if rate == 0.0 else ((q.upper[i] if rate > 0.0 else q.lower[i]) - q.x[i]) / rate


@step
def _move(q: BoxQP, direction: Floats, curved: Floats, length: float) -> None:
    for i in range(len(q.x)):
        if _room(q, i, direction[i]) <= length:
            q.x[i] = q.upper[i] if direction[i] > 0.0 else q.lower[i]
        else:
            q.x[i] = min(max(q.x[i] + length * direction[i], q.lower[i]), q.upper[i])
        q.gradient[i] += length * curved[i]


@step
def _follow_direction(q: BoxQP) -> bool:
    """Take the conjugate step if it fits; otherwise request its projection."""
    slope, curvature = _slope_and_curvature(q)
    norm = 0.0
    for i in range(len(q.x)):
        norm += q.direction[i] * q.direction[i]
    q.stiffest = max(q.stiffest, curvature / norm)
    if not (slope < 0.0 and curvature > FLAT * q.stiffest * norm):  # rounding errors, in the null space
        return False
    length, q.room = -slope / curvature, np.inf
    for i in range(len(q.x)):
        q.room = min(q.room, _room(q, i, q.direction[i]))
    if length < q.room:
        _move(q, q.direction, q.product, length)
        return _choose_direction(q)
    for i in range(len(q.x)):
        q.curved[i] = q.product[i]
        q.request[i] = min(max(q.x[i] + length * q.direction[i], q.lower[i]), q.upper[i]) - q.x[i]
    q.gain, q.stage = -q.room * (slope + 0.5 * q.room * curvature), PROJECTION
    return True


@step
def _follow_projection(q: BoxQP) -> bool:
    """Go to the projected point or to the first bound, whichever gains more."""
    slope, curvature = _slope_and_curvature(q)
    if -(slope + 0.5 * curvature) > q.gain:
        _move(q, q.request, q.product, 1.0)
    else:
        _move(q, q.direction, q.curved, q.room)
    q.free_norm = 0.0
    return _choose_direction(q)


@kernel
def needs_product(q: BoxQP) -> bool:
    """Use the last product and ask for the next. After False, `x` is the answer and a new solve may begin."""
    if q.stage == BEGIN:
        for i in range(len(q.x)):
            q.request[i] = q.x[i] = min(max(q.x[i], q.lower[i]), q.upper[i])
        q.stage, q.products, q.free_norm, q.stiffest, goes_on = GRADIENT, 0, 0.0, 0.0, True
    elif q.stage == GRADIENT:
        for i in range(len(q.x)):
            q.gradient[i] = q.product[i]
        goes_on = _choose_direction(q)
    else:
        goes_on = _follow_direction(q) if q.stage == DIRECTION else _follow_projection(q)
    if goes_on and q.products < q.max_products:
        q.products += 1
        return True
    q.stage = BEGIN
    return False
