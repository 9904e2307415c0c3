"""The long step: minimize a convex piecewise-linear function of the step length.

Each mover j has a coordinate that changes at a constant rate and passes sorted points; between points
it has a height, and passing one adds |rate| times the jump in height to the slope along the line. The
walk ends at the first breakpoint where these jumps use up the `budget`, the initial rate of descent.
A smooth term adds `curvature` times the step length to the slope, and may end it between breakpoints.

    step     coordinate   points   heights   a mover's cell
    primal   value        kinks    slopes    its piece
    dual     price        slopes   kinks     its kink

The jumps of one mover telescope, so any number of its breakpoints cost one search. The end is found by
selection, not sorting: try a breakpoint's step length, then pass or discard everything on one side.
Last, as in Harris's ratio test, a mover with a larger rate is preferred if that oversteps no breakpoint
by more than its tolerance, because the rate becomes the pivot.
"""

import numpy as np

from rgopt.engine.form.costs import Costs, last_kink
from rgopt.jit import Floats, Ints, Record, inlined_step, step
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector
from rgopt.model.roles import SUPERBASIC

FAR = 1e150  # beyond any real step, yet products with it stay finite
SAME_STEP = 1e-14  # a smooth minimum this close before a breakpoint is at it
SMALL_PIVOT = 0.02  # of the largest rate passed; below it, ending earlier is the better deal
MANY_MOVERS, REACH_MARGIN, REACH_DECAY = 300, 2.0, 0.7
MOVERS_PER_SAMPLE, MAX_SAMPLES = 16, 64


class Walk(Record):
    # What is walked over; shared with the state.
    costs: Costs
    is_dual: bool
    coordinate: Floats
    tolerance: Floats
    low: Floats
    high: Floats
    place: Ints
    role: Ints
    rounding: float  # jumps that miss the budget by this share of it have met it
    stops_at_first: bool  # breakpoint
    min_rate: float  # slower movers are rounding error, and useless as pivots
    usual_reach: float
    length: float  # of the last walk; negative if its end had already been overstepped
    # The movers that matter.
    count: int
    variable: Ints
    rate: Floats
    cell: Ints  # where it starts
    ahead: Ints  # all its breakpoints
    passed: Ints  # breakpoints known to come before the end
    horizon: Ints  # breakpoints not known to come after the end
    trial: Ints  # breakpoints up to the trial step
    next_step: Floats  # the step length at the first breakpoint not passed
    active: Ints  # the movers with undecided breakpoints

    def __init__(self, size: int) -> None:
        self.allocate(size, "variable", "cell", "ahead", "passed", "horizon", "trial", "active")
        self.allocate(size, "rate", "next_step")


@step
def cell_after(w: Walk, k: int, breakpoints: int) -> int:
    return w.cell[k] + breakpoints if w.rate[k] > 0.0 else w.cell[k] - breakpoints


@step
def point_ahead(w: Walk, k: int, breakpoints: int) -> int:
    """The place of the point that mover k meets after passing so many."""
    return cell_after(w, k, breakpoints) + (w.rate[k] > 0.0) - w.is_dual


@step
def step_at(w: Walk, k: int, breakpoints: int) -> float:
    """The step length at that point; negative if the mover is already a little past it."""
    points = w.costs.slope if w.is_dual else w.costs.kink
    return (points[point_ahead(w, k, breakpoints)] - w.coordinate[w.variable[k]]) / w.rate[k]


@step
def _rise(w: Walk, k: int, before: int, after: int) -> float:
    """What mover k adds to the slope between two counts of passed breakpoints."""
    if w.stops_at_first:
        return np.inf
    heights = w.costs.kink if w.is_dual else w.costs.slope
    return w.rate[k] * (heights[cell_after(w, k, after)] - heights[cell_after(w, k, before)])


@step
def _gather(w: Walk, rates: Vector, sign: float, budget: float, reach: float) -> None:
    """List the movers within `reach`, and within any breakpoint that alone would end the walk."""
    count = 0
    for entry in range(rates.count):
        j = rates.index[entry]
        rate = sign * rates.value[j]
        speed = abs(rate)
        above, below = w.high[j] - w.coordinate[j], w.coordinate[j] - w.low[j]
        gap = above if rate > 0.0 else below
        if (gap <= reach * speed) & (speed >= w.min_rate):
            w.variable[count], w.rate[count], w.passed[count] = j, rate, 0
            # In a dual step a superbasic is free: it sits on its only slope, between two infinite kinks.
            w.cell[count] = w.place[j] + (w.is_dual and rate < 0.0 and w.role[j] == SUPERBASIC)
            w.next_step[count] = max(gap, 0.0) / speed
            if _rise(w, count, 0, 1) >= budget:
                reach = min(reach, w.next_step[count] + w.tolerance[j] / speed)
            count += 1
    w.count = 0
    for k in range(count):
        if w.next_step[k] <= reach:
            _keep(w, k)


@step
def _keep(w: Walk, k: int) -> None:
    kept, j, rate, cell = w.count, w.variable[k], w.rate[k], w.cell[k]
    w.variable[kept], w.rate[kept], w.cell[kept], w.next_step[kept] = j, rate, cell, w.next_step[k]
    w.horizon[kept] = w.ahead[kept] = (
        last_kink(w.costs, j) - cell if rate > 0.0 else cell - w.costs.start[j] - w.is_dual
    )
    w.active[kept] = kept
    w.count += 1


@inlined_step
def _count_up_to(w: Walk, k: int, known: int, horizon: int, length: float) -> int:
    """How many of mover k's breakpoints lie within `length`, given that `known` do: gallop, then bisect."""
    points, nearest = w.costs.slope if w.is_dual else w.costs.kink, point_ahead(w, k, 0)
    way, stride = 1 if w.rate[k] > 0.0 else -1, 1
    origin, reach = w.coordinate[w.variable[k]], abs(w.rate[k]) * length
    while known < horizon:
        probe = min(known + stride, (known + horizon + 1) >> 1)
        is_within = way * (points[nearest + way * (probe - 1)] - origin) <= reach * (1.0 + SAME_STEP)
        known, horizon = probe if is_within else known, horizon if is_within else probe - 1
        stride *= 4
    return known


@step
def _choose_trial(w: Walk, active: int, samples: int) -> tuple[int, int]:
    """The earliest of a few movers, as most walks are short, and one of its undecided breakpoints."""
    k = w.active[active >> 1]
    for sample in range(1, samples):
        other = w.active[sample * active // samples]
        if w.next_step[other] < w.next_step[k]:
            k = other
    return k, min(2 * w.passed[k], (w.passed[k] + w.horizon[k] - 1) >> 1)


@step
def _try_step(w: Walk, active: int, length: float) -> float:
    """The rise of the slope over the undecided breakpoints within `length`."""
    rise = 0.0
    for entry in range(active):
        k = w.active[entry]
        if w.next_step[k] <= length:
            w.trial[k] = _count_up_to(w, k, w.passed[k] + 1, w.horizon[k], length)
            rise += _rise(w, k, w.passed[k], w.trial[k])
    return rise


@step
def _pass_trial(w: Walk, active: int, length: float) -> int:
    count = 0
    for entry in range(active):
        k = w.active[entry]
        if w.next_step[k] <= length:
            w.passed[k] = w.trial[k]
            w.next_step[k] = max(step_at(w, k, w.passed[k]), 0.0) if w.passed[k] < w.ahead[k] else np.inf
        w.active[count] = k
        count += (w.passed[k] < w.horizon[k]) & (w.next_step[k] < FAR)
    return count


@step
def _discard_from_trial(w: Walk, active: int, length: float) -> int:
    count = 0
    for entry in range(active):
        k = w.active[entry]
        w.horizon[k] = w.trial[k]
        w.active[count] = k
        count += (w.next_step[k] < length) & (w.passed[k] < w.trial[k])
    return count


@step
def _find_end(w: Walk, budget: float, curvature: float) -> tuple[float, float]:
    """Pass every breakpoint before the minimum. Return the next one's step (or FAR) and the budget left."""
    active, end, samples, rounding = w.count, FAR, MAX_SAMPLES, w.rounding * budget
    while active:
        k, breakpoint = _choose_trial(w, active, min(samples, active // MOVERS_PER_SAMPLE))
        length = max(step_at(w, k, breakpoint), w.next_step[k])
        if not length < FAR:
            w.horizon[k] = breakpoint
            continue
        rise = _try_step(w, active, length)
        if rise + curvature * length < budget - rounding:
            budget -= rise
            active, samples = _pass_trial(w, active, length), samples >> 1
        else:
            w.trial[k], end = breakpoint, length
            active = _discard_from_trial(w, active, length)
    return end, budget


@step
def _harris_choice(w: Walk, end: float, reach: float) -> int:
    window, chosen = reach, NONE
    for k in range(w.count):
        if w.next_step[k] < window:
            slack = w.tolerance[w.variable[k]] / abs(w.rate[k])
            window = min(window, max(step_at(w, k, w.passed[k]) + slack, end))
    for k in range(w.count):
        if w.next_step[k] <= window and (chosen == NONE or abs(w.rate[k]) > abs(w.rate[chosen])):
            chosen = k
    return chosen


@step
def _retreat(w: Walk, chosen: int) -> int:
    """If the chosen rate is a poor pivot, end at the last passed breakpoint with a good one."""
    fastest, end = 0.0, -1.0
    for k in range(w.count):
        if w.passed[k]:
            fastest = max(fastest, abs(w.rate[k]))
    good = min(SMALL_PIVOT * fastest, 1.0)
    if abs(w.rate[chosen]) >= good:
        return chosen
    for k in range(w.count):
        if w.passed[k] and abs(w.rate[k]) >= good and max(step_at(w, k, w.passed[k] - 1), 0.0) > end:
            chosen, end = k, max(step_at(w, k, w.passed[k] - 1), 0.0)
    w.passed[chosen] -= 1
    for k in range(w.count):
        if k != chosen:
            w.passed[k] = _count_up_to(w, k, 0, w.passed[k], end)
    return chosen


@step
def walk(w: Walk, rates: Vector, sign: float, budget: float, curvature: float) -> int:
    """Walk along sign * rates, and set `length`. Return the mover whose next breakpoint ends the walk.

    NONE means that the `curvature` alone ended it, between breakpoints, or with length FAR that nothing did.
    """
    limit = min(budget / curvature, FAR)
    # Among very many movers, looking only as far as recent walks went saves listing most of them.
    reach = min(w.usual_reach, limit) if rates.count > MANY_MOVERS and w.usual_reach > 0.0 else limit
    while True:
        _gather(w, rates, sign, budget * (1.0 - w.rounding), reach)
        end, left = _find_end(w, budget, curvature)
        w.length = min(end, left / curvature)
        if w.length < reach or reach == limit:
            break
        reach = min(REACH_MARGIN * w.length, limit)
    if w.length >= FAR:
        return NONE
    w.usual_reach = max(REACH_MARGIN * w.length, REACH_DECAY * w.usual_reach)
    if w.length < end * (1.0 - SAME_STEP):
        return NONE
    chosen = _retreat(w, _harris_choice(w, end, max(reach, end)))
    w.length = step_at(w, chosen, w.passed[chosen])
    return chosen


@step
def rise_and_cost(w: Walk, length: float) -> tuple[float, float]:
    """What the breakpoints passed add to the slope, and to the function's value at `length`."""
    rise, cost = 0.0, 0.0
    for k in range(w.count):
        for passed in range(w.passed[k]):
            jump = _rise(w, k, passed, passed + 1)
            rise += jump
            cost += jump * (length - step_at(w, k, passed))
    return rise, cost
