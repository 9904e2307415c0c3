"""Minimize over one coordinate after the other, in the values of the columns or in the prices of the rows.

Primal: the rows have no kinks, as in the lasso. The `field` holds their slopes, which are linear in x.
Dual: the columns have a diagonal Hessian q, as in a support vector machine. Then x = -(c + M'u) / q follows
from the prices u, and the `field` holds -x. A column's own kinks are one more row, with the single entry 1.

Either way a coordinate reads the field through its line of M, takes the proximal point of its cost, and adds
its line to the field. Coordinates that stay where they are drop out until the next pass over all of them.
"""

import math

from rgopt.engine.form.costs import Costs, proximal_point
from rgopt.jit import Floats, FloatTable, Ints, Record, inlined_step, kernel, step, summing_step
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Lines, add_long_line, clamp, is_unbroken, long_dot

WORK_PER_VISIT, WORK_PER_ENTRY, WORK_PER_DENSE_ENTRY = 50.0, 1.0, 0.3
VANISHING = 1e-100  # a change that fades along a chain would go on into subnormal numbers, which are slow
REFINEMENT = 0.1  # of the error of a pass over all: where the passes over the active ones end
MAX_ACTIVE_WORK = 10.0  # or after so many times its work
SETTLED = 0.25  # of the coordinates


class Descent(Record):
    costs: Costs
    is_dual: bool
    # By variable.
    sparse_line: Ints  # or NONE
    dense_line: Ints
    linear: Floats
    square: Floats  # the variable's own curvature
    coupled: Floats  # the curvature that the field adds to its coordinate
    ramp: Ints  # or NONE
    value: Floats
    price: Floats  # with the smooth slope in it
    # The lines, and what they act on.
    sparse: Lines
    dense: FloatTable
    dense_first: int  # the entry of the field at which the dense lines begin
    hessian: Lines
    curved: Floats  # the Hessian times x, in primal sweeps
    field: Floats
    weight: Floats  # by entry of the field
    flat: Ints  # columns whose curvature is only a proximal term, and where that is centred
    anchor: Floats
    # By ramp.
    foot: Floats
    sign: Floats
    compliance: Floats
    height: Floats
    # Progress.
    coordinates: Ints  # the variables that are, in increasing order
    order: Ints  # the same, with the active ones first
    active: int
    is_settled: bool  # few of them moved in the last sweep over all
    seed: int
    size: float  # of the largest coordinate, in the metric of its curvature
    work: float


@inlined_step
def _read(d: Descent, j: int) -> float:
    total = 0.0
    if d.sparse_line[j] != NONE:
        line = d.sparse_line[j]
        total = long_dot(d.sparse, line, d.field)
        per_entry = WORK_PER_DENSE_ENTRY if is_unbroken(d.sparse, line) else WORK_PER_ENTRY
        d.work += per_entry * (d.sparse.start[line + 1] - d.sparse.start[line])
    if d.dense_line[j] != NONE:
        total += _read_dense(d, d.dense[d.dense_line[j]])
        d.work += WORK_PER_DENSE_ENTRY * len(d.dense[0])
    return total


@summing_step
def _read_dense(d: Descent, line: Floats) -> float:
    total = 0.0
    for k in range(len(line)):
        total += line[k] * d.field[d.dense_first + k]
    return total


@summing_step
def _add_to_field(d: Descent, j: int, change: float) -> None:
    sparse, k = d.sparse, d.sparse_line[j]
    if k != NONE and is_unbroken(sparse, k):
        first, offset = sparse.start[k], sparse.index[sparse.start[k]]
        for entry in range(sparse.start[k + 1] - first):
            d.field[offset + entry] += change * sparse.value[first + entry] * d.weight[offset + entry]
    elif k != NONE:
        for at in range(sparse.start[k], sparse.start[k + 1]):
            d.field[sparse.index[at]] += change * sparse.value[at] * d.weight[sparse.index[at]]
    if d.dense_line[j] != NONE:
        line = d.dense[d.dense_line[j]]
        for entry in range(len(line)):
            d.field[d.dense_first + entry] += change * line[entry] * d.weight[d.dense_first + entry]


@inlined_step
def _settle(d: Descent, j: int, weight: float, pull: float) -> tuple[float, float]:
    """Minimize j's whole cost plus  weight v^2 / 2 - pull v.  Return v, and the cost's slope there."""
    curvature, k = weight + d.square[j], d.ramp[j]
    value, place, is_held = proximal_point(d.costs, j, curvature, pull - d.linear[j])
    if is_held:
        return value, pull - weight * value
    slope = d.costs.slope[place] + d.linear[j]
    if k != NONE:  # then it has no kinks
        force = d.sign[k] * clamp(
            d.sign[k] * (value - d.foot[k]) / (d.compliance[k] + 1 / curvature), 0.0, d.height[k]
        )
        value, slope = value - force / curvature, slope + force
    return value, slope + d.square[j] * value


@inlined_step
def _visit(d: Descent, j: int) -> float:
    """Return how far the coordinate has moved, in the metric of its curvature."""
    before, curvature = d.work, d.coupled[j]
    if d.is_dual:
        d.value[j], price = _settle(d, j, 1 / curvature, d.price[j] - _read(d, j) / curvature)
        change, d.price[j], coordinate = price - d.price[j], price, price
    else:
        value, d.price[j] = _settle(d, j, curvature, curvature * d.value[j] - _read(d, j) - d.curved[j])
        change, d.value[j], coordinate = value - d.value[j], value, value
    if abs(change) < VANISHING:
        change = 0.0
    else:
        _add_to_field(d, j, change)
        d.work += d.work - before
        if not d.is_dual:
            add_long_line(d.hessian, j, change, d.curved)
            d.work += WORK_PER_DENSE_ENTRY * (d.hessian.start[j + 1] - d.hessian.start[j])
    d.work, d.size = d.work + WORK_PER_VISIT, max(d.size, abs(coordinate) * math.sqrt(curvature))
    return abs(change) * math.sqrt(curvature)


@step
def _recentre(d: Descent) -> float:
    """A step of the method of multipliers for each flat column."""
    error = 0.0
    for k in range(len(d.flat)):
        j = d.flat[k]
        change, d.anchor[k] = d.field[j] - d.anchor[k], d.field[j]
        d.field[j], error = d.field[j] + change, max(error, abs(change) / math.sqrt(d.weight[j]))
    return error


@step
def _shuffle_active(d: Descent) -> None:
    """A random order converges much faster than a fixed one."""
    for k in range(d.active):
        d.seed = d.seed * 6364136223846793005 + 1442695040888963407
        other = k + ((d.seed >> 33 & 0x7FFFFFFF) * (d.active - k) >> 31)
        d.order[k], d.order[other] = d.order[other], d.order[k]


@step
def _sweep(d: Descent) -> float:
    """Over the active coordinates."""
    error, count = 0.0, d.active
    d.active = 0
    for k in range(count):
        j = d.order[k]
        moved = _visit(d, j)
        if moved != 0.0:
            d.order[k], d.order[d.active] = d.order[d.active], j
            d.active, error = d.active + 1, max(error, moved)
    return max(error, _recentre(d))


@kernel
def take_pass(d: Descent) -> float:
    """Sweep over all, and then over the active ones. Return the relative error of the first sweep."""
    before, d.active, d.size = d.work, len(d.order), 0.0
    if d.is_settled:  # then the order hardly matters, and that of the memory is far quicker to read
        for k in range(d.active):
            d.order[k] = d.coordinates[k]
    else:
        _shuffle_active(d)
    error = _sweep(d)
    d.is_settled = d.active < SETTLED * len(d.order)
    stop = d.work + MAX_ACTIVE_WORK * (d.work - before)
    while d.active and d.work < stop:
        _shuffle_active(d)
        if _sweep(d) <= REFINEMENT * error:
            break
    return error / d.size if error else 0.0


@kernel
def load(d: Descent) -> None:
    """Add to the field what the coordinates' first values contribute."""
    for k in range(len(d.order)):
        j = d.order[k]
        coordinate = d.price[j] if d.is_dual else d.value[j]
        if coordinate != 0.0:
            _add_to_field(d, j, coordinate)
            if not d.is_dual:
                add_long_line(d.hessian, j, coordinate, d.curved)


@kernel
def find_couplings(d: Descent) -> None:
    """Add the sum of weight times the squared entry, over each coordinate's line."""
    for k in range(len(d.order)):
        d.coupled[d.order[k]] += _weighted_squares(d, d.order[k])


@summing_step
def _weighted_squares(d: Descent, j: int) -> float:
    total, k = 0.0, d.sparse_line[j]
    for at in range(d.sparse.start[k], d.sparse.start[k + 1]) if k != NONE else range(0, 0):
        total += d.sparse.value[at] * d.sparse.value[at] * d.weight[d.sparse.index[at]]
    if d.dense_line[j] != NONE:
        line = d.dense[d.dense_line[j]]
        for entry in range(len(line)):
            total += line[entry] * line[entry] * d.weight[d.dense_first + entry]
    return total
