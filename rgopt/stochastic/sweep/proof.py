"""Check a scenario's answer on its unscaled data. Nothing here trusts the basis.

For any multipliers pi, weak duality bounds the scenario's cost at every x from below by

    sum_j min_y (q - W'pi)_j y_j  +  sum_i min_r pi_i (h_i + r_i)  -  pi'Tx,

with y and r within their bounds. That is an optimality cut. Without q it is a feasibility cut: recourse
exists only where it is not positive. The first sum stays the same for a whole bunch of right-hand sides.
A feasible y bounds the cost from above, and the answer is proved when the two bounds meet.

Each row and column is judged by the size of its own terms. A computed zero is only nearly zero, so sizes
get a floor. It comes from the same connected component of W, since rounding errors reach no further.
"""

import numpy as np

from rgopt.engine.certificate.optimality import FLOOR
from rgopt.engine.certificate.rays import RAY_ROUNDING
from rgopt.jit import Floats, Ints, Record, floats, step
from rgopt.linalg.sparse import ROUNDING_NOISE, dot
from rgopt.stochastic.sweep.stream import Stream, column_range, row_range


class Proof(Record):
    data: Stream
    unit: Floats  # of every variable; it only says which entries are rounding noise
    component: Ints  # of every row
    floor: Floats  # these two by component, in scaled units
    count: Floats
    feasibility_tolerance: float  # set for each request
    optimality_tolerance: float
    y: Floats
    pi: Floats
    activity: Floats
    size: Floats
    cost: float  # q'y, and the size of its terms
    cost_size: float
    column_part: float  # the first sum, and its size
    column_size: float
    constant: float  # the first two, and their size
    constant_size: float
    bound: float  # all three, and their size
    bound_size: float

    def __init__(self, data: Stream, unit: Floats, component: Ints, optimality_tolerance: float) -> None:
        self.data, self.unit, self.component = data, unit, component
        self.floor, self.count = (floats(component.max(initial=-1) + 1) for _ in range(2))
        self.optimality_tolerance = optimality_tolerance
        self.y = floats(data.columns)
        self.pi, self.activity, self.size = (floats(data.rows) for _ in range(3))


@step
def _clear_floors(p: Proof) -> None:
    for k in range(len(p.floor)):
        p.floor[k] = p.count[k] = 0.0


@step
def _average_floors(p: Proof) -> None:
    for k in range(len(p.floor)):
        p.floor[k] *= FLOOR / max(p.count[k], 1.0)


@step
def _tidy_multipliers(p: Proof) -> None:
    """Zero those that are rounding noise or ask for a missing bound. The rest set the floors."""
    d = p.data
    _clear_floors(p)
    for i in range(d.rows):
        k = p.component[i]
        p.floor[k] = max(p.floor[k], ROUNDING_NOISE * abs(p.pi[i]) * p.unit[d.columns + i])
    for i in range(d.rows):
        side = d.lower[d.columns + i] if p.pi[i] > 0.0 else d.upper[d.columns + i]
        p.pi[i] *= (abs(side) < np.inf) & (abs(p.pi[i]) * p.unit[d.columns + i] > p.floor[p.component[i]])
    _clear_floors(p)
    for i in range(d.rows):
        p.floor[p.component[i]] += abs(p.pi[i]) * p.unit[d.columns + i]
        p.count[p.component[i]] += p.pi[i] != 0.0
    _average_floors(p)


@step
def _column_size(p: Proof, j: int) -> float:
    d, size = p.data, 0.0
    for at in range(d.W.start[j], d.W.start[j + 1]):
        i = d.W.index[at]
        size += abs(d.W.value[at]) * (abs(p.pi[i]) + p.floor[p.component[i]] / p.unit[d.columns + i])
    return size


@step
def bound_columns(p: Proof, with_costs: bool) -> bool:
    """Compute the first sum. False if a reduced cost asks for a missing bound; it is then left out."""
    _tidy_multipliers(p)
    d, holds = p.data, True
    tolerance = p.optimality_tolerance if with_costs else RAY_ROUNDING
    p.column_part = p.column_size = 0.0
    for j in range(d.columns):
        reduced = d.q[j] * with_costs - dot(d.W, j, p.pi)
        best = d.lower[j] if reduced > 0.0 else d.upper[j]
        if best == 0.0 or reduced == 0.0:
            continue
        size = abs(d.q[j]) * with_costs + _column_size(p, j)
        if abs(reduced) <= tolerance * size:
            best = min(max(0.0, d.lower[j]), d.upper[j])
        if abs(best) < np.inf:
            p.column_part += reduced * best
            p.column_size += size * abs(best)
        else:
            holds = False
    return holds


@step
def bound_rows(p: Proof) -> None:
    """Complete the lower bound, after `bound_columns` for these multipliers."""
    d, constant, size, supplied, supplied_size = p.data, p.column_part, p.column_size, 0.0, 0.0
    for i in range(d.rows):
        if p.pi[i] != 0.0:
            side = d.h[i] + (d.lower[d.columns + i] if p.pi[i] > 0.0 else d.upper[d.columns + i])
            constant += p.pi[i] * side
            size += abs(p.pi[i] * side)
            supplied += p.pi[i] * d.supply[i]
            supplied_size += abs(p.pi[i] * d.supply[i])
    p.constant, p.constant_size = constant, size
    p.bound, p.bound_size = d.reach * constant - supplied, d.reach * size + supplied_size


@step
def price_decision(p: Proof, with_costs: bool) -> None:
    """Move y inside its bounds, and compute its cost and Wy."""
    d, cost, cost_size = p.data, 0.0, 0.0
    for i in range(d.rows):
        p.activity[i], p.size[i] = 0.0, abs(d.supply[i])
    for j in range(d.columns):
        low, high = column_range(d, j)
        p.y[j] = y = min(max(p.y[j], low), high)
        if y != 0.0:
            cost += d.q[j] * y
            cost_size += abs(d.q[j] * y)
            for at in range(d.W.start[j], d.W.start[j + 1]):
                p.activity[d.W.index[at]] += d.W.value[at] * y
                p.size[d.W.index[at]] += abs(d.W.value[at] * y)
    p.cost, p.cost_size = cost * with_costs, cost_size * with_costs


@step
def is_optimal(p: Proof) -> bool:
    """After `bound_rows` and `price_decision`."""
    d, priced_size, priced_noise = p.data, 0.0, 0.0
    _clear_floors(p)
    for i in range(d.rows):
        p.floor[p.component[i]] += p.size[i] / p.unit[d.columns + i]
        p.count[p.component[i]] += 1.0
    _average_floors(p)
    for i in range(d.rows):
        low, high = row_range(d, i)
        size = p.size[i] + min(p.floor[p.component[i]] * p.unit[d.columns + i], 1.0)
        violation = max(low - p.activity[i], p.activity[i] - high)
        if not violation <= p.feasibility_tolerance * size + d.supply_noise[i]:
            return False
        priced_size += abs(p.pi[i]) * size
        priced_noise += abs(p.pi[i]) * d.supply_noise[i]
    size = p.cost_size + p.bound_size + FLOOR * priced_size
    return abs(p.cost - p.bound) <= p.optimality_tolerance * size + priced_noise


@step
def is_infeasible(p: Proof) -> bool:
    """After `bound_rows` without costs."""
    d, priced_noise = p.data, 0.0
    for i in range(d.rows):
        priced_noise += abs(p.pi[i]) * d.supply_noise[i]
    return p.bound > p.feasibility_tolerance * p.bound_size + priced_noise
