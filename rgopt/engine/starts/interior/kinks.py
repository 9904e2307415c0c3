"""Rounded kinks: the part of the path's equations that belongs to single variables.

A kink at b of the variable v has a side, sign = -1 for a lower bound and otherwise +1, and

    sign (v - b) = over - under + compliance force,    under force = mu,    over (jump - force) = mu.

The force is the share of its jump in slope that is in effect. A bound has an infinite jump and no `over`. A
quadratic piece is a kink whose force grows with v, at the rate 1 / compliance. Linearized, all this says that
the force changes by stiffness (sign dv + drift), so any number of kinks only add to Newton's diagonal.

`gap` holds every `under` and then every `over`, and `force` their partners. Kinks with an `over` come first.
"""

import numpy as np

from rgopt.engine.form.costs import Costs, first_kink, last_kink
from rgopt.jit import Floats, Ints, Record, kernel, larger, step, summing_step
from rgopt.model.spline import Ramps

MAX_BOUND_FORCE = 1e3  # typical prices, at the start, for a variable in a narrow box
FURTHEST = 1e3  # full steps
LOW_PRODUCT, HIGH_PRODUCT = 0.1, 10.0  # times the target: what a centrality corrector leaves alone


class Kinks(Record):
    inner: int  # how many have a finite jump
    owner: Ints
    sign: Floats
    point: Floats
    jump: Floats
    compliance: Floats
    stiffness: Floats
    gap: Floats
    force: Floats
    wish: Floats  # the change that a step asks of each product, over the force

    def __init__(self, costs: Costs, ramps: Ramps) -> None:
        is_finite = np.isfinite(ramps.height)
        finite, (inner, bounds) = int(np.count_nonzero(is_finite)), _count(costs)
        self.inner, count = finite + inner, len(is_finite) + inner + bounds
        self.allocate(count, "sign", "point", "jump", "compliance", "stiffness")
        self.allocate(count + self.inner, "gap", "force", "wish")
        self.owner = np.empty(count, np.int32)
        _list(self, costs, finite)
        for places, chosen in ((slice(finite), is_finite), (slice(self.inner + bounds, None), ~is_finite)):
            self.owner[places], self.sign[places] = ramps.owner[chosen], ramps.sign[chosen]
            self.point[places], self.jump[places] = ramps.foot[chosen], ramps.height[chosen]
            self.compliance[places] = 1 / ramps.curvature[chosen]


class Step(Record):
    v: Floats
    y: Floats
    gap: Floats
    force: Floats
    primal_reach: float  # the lengths at which the first gap, and the first force, would vanish
    dual_reach: float
    # The sum of the products changes by these, times the primal length, the dual one, and both.
    by_gaps: float
    by_forces: float
    by_both: float

    def __init__(self, kinks: Kinks, size: int, rows: int) -> None:
        self.v, self.y = np.zeros(size), np.zeros(rows)
        self.allocate(len(kinks.gap), "gap", "force")


@kernel
def _count(costs: Costs) -> tuple[int, int]:
    inner = bounds = 0
    for j in range(len(costs.lower)):
        if costs.lower[j] < costs.upper[j]:
            inner += last_kink(costs, j) - first_kink(costs, j) - 1
            bounds += (costs.lower[j] > -np.inf) + (costs.upper[j] < np.inf)
    return inner, bounds


@step
def _enter(k: Kinks, at: int, owner: int, sign: float, point: float, jump: float) -> int:
    k.owner[at], k.sign[at], k.point[at], k.jump[at] = owner, sign, point, jump
    return at + 1


@kernel
def _list(k: Kinks, costs: Costs, inner: int) -> None:
    """The inner kinks from that place on, and then the bounds."""
    bound = k.inner
    for j in range(len(costs.lower)):
        if costs.lower[j] < costs.upper[j]:
            for p in range(first_kink(costs, j) + 1, last_kink(costs, j)):
                inner = _enter(k, inner, j, 1.0, costs.kink[p], costs.slope[p] - costs.slope[p - 1])
            if costs.lower[j] > -np.inf:
                bound = _enter(k, bound, j, -1.0, costs.lower[j], np.inf)
            if costs.upper[j] < np.inf:
                bound = _enter(k, bound, j, 1.0, costs.upper[j], np.inf)


@kernel
def place(k: Kinks, v: Floats, margin: float, pull: float) -> bool:
    """Gaps of about `margin` and forces of about `pull`. False if v is not inside its bounds."""
    count, is_inside = len(k.owner), True
    for at in range(k.inner):
        half = k.jump[at] / 2
        beyond = k.sign[at] * (v[k.owner[at]] - k.point[at]) - k.compliance[at] * half
        k.force[at] = k.force[count + at] = half
        k.gap[at], k.gap[count + at] = max(-beyond, 0.0) + margin, max(beyond, 0.0) + margin
    for at in range(k.inner, count):
        beyond = k.sign[at] * (v[k.owner[at]] - k.point[at])
        if k.compliance[at] > 0.0:
            k.force[at] = max(beyond + margin, 0.0) / k.compliance[at] + pull
            k.gap[at] = k.compliance[at] * k.force[at] - beyond
        else:
            k.gap[at], is_inside = -beyond, is_inside and beyond < 0.0
            k.force[at] = pull * min(margin / k.gap[at], MAX_BOUND_FORCE)
    return is_inside


@kernel
def take_over(k: Kinks, old: Kinks, ramps: int, v: Floats, product: float) -> None:
    """The first `ramps` and the bounds stay as they were. The other kinks get this product on both sides."""
    count, old_count = len(k.owner), len(old.owner)
    for at in range(ramps):
        k.gap[at], k.gap[count + at] = old.gap[at], old.gap[old_count + at]
        k.force[at], k.force[count + at] = old.force[at], old.force[old_count + at]
    for at in range(ramps, k.inner):
        beyond, width = v[k.owner[at]] - k.point[at], 2 * product / k.jump[at]
        far = (width + np.sqrt(beyond * beyond + width * width) + abs(beyond)) / 2
        near = width * far / (2 * far - width)  # so that the two forces add up to the jump
        k.gap[at], k.gap[count + at] = (near, far) if beyond > 0.0 else (far, near)
        k.force[at], k.force[count + at] = product / k.gap[at], product / k.gap[count + at]
    for at in range(k.inner, count):
        k.gap[at], k.force[at] = old.gap[at - k.inner + old.inner], old.force[at - k.inner + old.inner]


@kernel
def weigh(k: Kinks, diagonal: Floats, gradient: Floats) -> float:
    """Add each kink's stiffness and force to its variable's. Return the sum of the products."""
    count, total = len(k.owner), 0.0
    for at in range(count):
        give = k.gap[at] / k.force[at] + k.compliance[at]
        total += k.gap[at] * k.force[at]
        if at < k.inner:
            give += k.gap[count + at] / k.force[count + at]
            total += k.gap[count + at] * k.force[count + at]
        k.stiffness[at] = 1.0 / give
        diagonal[k.owner[at]] += k.stiffness[at]
        gradient[k.owner[at]] += k.sign[at] * k.force[at]
    return total


@kernel
def aim_at_zero(k: Kinks) -> None:
    for at in range(len(k.gap)):
        k.wish[at] = -k.gap[at]


@kernel
def aim_at_centre(k: Kinks, predictor: Step, target: float) -> None:
    """Mehrotra's corrector."""
    for at in range(len(k.gap)):
        k.wish[at] = (target - predictor.gap[at] * predictor.force[at]) / k.force[at] - k.gap[at]


@kernel
def aim_at_outliers(k: Kinks, last: Step, target: float, primal: float, dual: float) -> None:
    """Gondzio's corrector: also mend the products that would be far from the target at these lengths."""
    low, high = LOW_PRODUCT * target, HIGH_PRODUCT * target
    for at in range(len(k.gap)):
        product = (k.gap[at] + primal * last.gap[at]) * (k.force[at] + dual * last.force[at])
        k.wish[at] += (max(low - product, 0.0) + min(max(high - product, -high), 0.0)) / k.force[at]


@kernel
def add_drifts(k: Kinks, residual: Floats, gradient: Floats) -> None:
    """The gradient of Newton's equations: the dual residual, and the forces that the wishes add."""
    count = len(k.owner)
    for j in range(len(gradient)):
        gradient[j] = residual[j]
    for at in range(k.inner):
        gradient[k.owner[at]] += k.sign[at] * k.stiffness[at] * (k.wish[at] - k.wish[count + at])
    for at in range(k.inner, count):
        gradient[k.owner[at]] += k.sign[at] * k.stiffness[at] * k.wish[at]


@summing_step
def _measure_step(k: Kinks, d: Step) -> None:
    gap_rate = force_rate = 1.0 / FURTHEST
    by_gaps = by_forces = by_both = 0.0
    for at in range(len(k.gap)):
        gap_rate = larger(gap_rate, -d.gap[at] / k.gap[at])
        force_rate = larger(force_rate, -d.force[at] / k.force[at])
        by_gaps += d.gap[at] * k.force[at]
        by_forces += k.gap[at] * d.force[at]
        by_both += d.gap[at] * d.force[at]
    d.primal_reach, d.dual_reach = 1.0 / gap_rate, 1.0 / force_rate
    d.by_gaps, d.by_forces, d.by_both = by_gaps, by_forces, by_both


@kernel
def follow_values(k: Kinks, d: Step) -> None:
    """The rest of a step, given that of the variables."""
    count = len(k.owner)
    for at in range(k.inner):
        over = count + at
        force = k.stiffness[at] * (k.sign[at] * d.v[k.owner[at]] + k.wish[at] - k.wish[over])
        d.force[at], d.gap[at] = force, k.wish[at] - force * k.gap[at] / k.force[at]
        d.force[over], d.gap[over] = -force, k.wish[over] + force * k.gap[over] / k.force[over]
    for at in range(k.inner, count):  # a tiny gap must stay exactly the distance from its bound
        along = k.sign[at] * d.v[k.owner[at]]
        force = k.stiffness[at] * (along + k.wish[at])
        d.force[at], d.gap[at] = force, k.compliance[at] * force - along
    _measure_step(k, d)


@kernel
def move(k: Kinks, d: Step, primal: float, dual: float) -> None:
    for at in range(len(k.gap)):
        k.gap[at] += primal * d.gap[at]
        k.force[at] += dual * d.force[at]
