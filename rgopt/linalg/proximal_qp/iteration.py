"""The iteration for the proximal QP: Newton steps in the weights of the active cuts.

The line search is exact on the piecewise quadratic dual, so a step may clip or free many variables at once.
A cut leaves the active set when its weight reaches zero, and the most violated cut enters once its violation
exceeds the residuals of the active ones. The step is updated along with the weights, not recomputed from
them: near the optimum it is the small sum of large subgradients, and only so can Newton steps refine it.
"""

import math

import numpy as np

from rgopt.jit import kernel, step, summing_step
from rgopt.linalg.proximal_qp.factor import (
    activate,
    deactivate,
    dot,
    factorize,
    key_of,
    update_free_variables,
)
from rgopt.linalg.proximal_qp.state import INACTIVE, KEY, NO_GROUP, ProximalQP
from rgopt.linalg.triangle import solve_lower, solve_upper

# The error in the value of a cut, relative to its terms. Those without a group are held to nearly full
# precision, since nearly parallel constraints magnify a violation into a false gain in the objective.
ROUNDING, ROW_ROUNDING = 1e-14, 1e-15
# The error in an entry of the step: relative to the step's length, and to the subgradients that it is the sum
# of. Without these, a row all of whose terms tend to zero would never count as satisfied.
STEP_ERROR, SUM_ERROR = 1e-15, 1e-21
LINE_TOLERANCE, MAX_LINE_STEPS = 1e-8, 100  # on the derivative, relative to that at the start
BASE_STEPS, STEPS_PER_CUT = 200, 10  # the iteration limit
# Steps in a row that change neither the active cuts nor the free variables, although one should be enough.
REFACTORIZE_AFTER, GIVE_UP_AFTER = 3, 30


@step
def _normalize_weights(q: ProximalQP) -> bool:
    """Make the weights of each group sum to one. False if a group has no cut."""
    totals = q.key_direction
    for g in range(len(totals)):
        totals[g] = 0.0
    for k in range(q.cuts):
        if q.group[k] != NO_GROUP:
            totals[q.group[k]] += q.weight[k]
    for k in range(q.cuts):
        if q.group[k] != NO_GROUP:
            if totals[q.group[k]] == 0.0:
                totals[q.group[k]] = q.weight[k] = 1.0
            q.weight[k] /= totals[q.group[k]]
    is_complete = True
    for g in range(len(totals)):
        is_complete &= totals[g] > 0.0
    return is_complete


@summing_step
def _start_from_weights(q: ProximalQP) -> None:
    """Evaluate the cuts at the centre, and compute the step that the weights give."""
    n, centre, unclipped = len(q.order), q.centre, q.unclipped
    for j in range(n):
        unclipped[j] = -q.t * q.cost[j]
    for k in range(q.cuts):
        row, value, size, factor = q.slopes[k], 0.0, 0.0, -q.t * q.weight[k]
        for j in range(n):
            value += row[j] * centre[j]
            size += abs(row[j] * centre[j])
            unclipped[j] += factor * row[j]
        q.at_centre[k], q.size_at_centre[k] = q.constant[k] + value, abs(q.constant[k]) + size


@step
def _update_active_cuts(q: ProximalQP) -> None:
    """Adapt the last solve's factor to the cuts and weights that the caller has changed since."""
    for g in range(len(q.key)):
        if q.is_factored and (q.is_new[q.key[g]] or q.weight[q.key[g]] == 0.0):
            q.is_factored = False
    for i in range(q.factor.order - 1, -1, -1):
        if q.is_factored and (q.is_new[q.member[i]] or q.weight[q.member[i]] == 0.0):
            deactivate(q, q.member[i])
    for k in range(q.cuts):
        q.is_new[k] = 0
        if q.is_factored and q.weight[k] > 0.0 and q.column[k] == INACTIVE:
            activate(q, k)


@summing_step
def _evaluate_cuts(q: ProximalQP) -> None:
    d, moved = q.step, 0
    for j in range(len(d)):
        d[j] = min(max(q.unclipped[j], q.lower[j]), q.upper[j])
        if j >= q.free and d[j] != 0.0:
            q.moved[moved] = j
            moved += 1
    for k in range(q.cuts):
        row, value, size = q.slopes[k], 0.0, 0.0
        for j in range(q.free):
            value += row[j] * d[j]
            size += abs(row[j] * d[j])
        for i in range(moved):
            term = row[q.moved[i]] * d[q.moved[i]]
            value += term
            size += abs(term)
        q.value[k], q.size[k] = q.at_centre[k] + value, q.size_at_centre[k] + size


@step
def _residual(q: ProximalQP, k: int) -> float:
    """The derivative of the dual function by the cut's weight, at the expense of its key's."""
    key = key_of(q, k)
    return q.value[k] - q.value[key] if key >= 0 else q.value[k]


@step
def _resolution(q: ProximalQP) -> float:
    terms = math.sqrt(dot(q.cost, q.cost, len(q.order)))
    for k in range(q.cuts):
        terms += q.weight[k] * q.norm[k] if q.group[k] != NO_GROUP else 0.0
    return STEP_ERROR * math.sqrt(dot(q.step, q.step, q.free)) + SUM_ERROR * q.t * terms


@step
def _rounding(q: ProximalQP, k: int) -> float:
    """The error in the cut's residual."""
    key = key_of(q, k)
    error = ROUNDING * (q.size[k] + q.size[key]) if key >= 0 else ROW_ROUNDING * q.size[k]
    return error + q.resolution * q.norm[k]


@step
def _is_rounding(q: ProximalQP, derivative: float) -> bool:
    """Whether errors in the residuals could account for this derivative along the direction."""
    error = 0.0
    for i in range(q.factor.order):
        error += abs(q.direction[i]) * _rounding(q, q.member[i])
    return derivative <= error


@step
def _price(q: ProximalQP) -> tuple[int, float, float]:
    """The most violated inactive cut or -1, its violation, and the largest residual of an active cut.

    Both are distances in x, and count as zero within the tolerances.
    """
    n = len(q.order)
    dual = dot(q.cost, q.step, n) + dot(q.step, q.step, n) / (2 * q.t) + dot(q.weight, q.value, q.cuts)
    allowed = (q.relative_tolerance * max(q.level - dual, 0.0) + q.absolute_tolerance) / max(len(q.key), 1)
    entering, violation, residual = -1, 0.0, 0.0
    for k in range(q.cuts):
        key, excess = key_of(q, k), _residual(q, k)
        tolerance, norm = _rounding(q, k), q.norm[k]
        if key >= 0:
            tolerance, norm = tolerance + allowed, norm + q.norm[key]
        if q.column[k] != INACTIVE and not abs(excess) <= tolerance:
            residual = max(residual, abs(excess) / norm)
        elif excess > tolerance and excess / norm > violation:
            entering, violation = k, excess / norm
    return entering, violation, residual


@step
def _newton_direction(q: ProximalQP) -> float:
    """Fill `direction` and `key_direction`, and return the dual function's derivative along them."""
    r = q.factor
    for i in range(r.order):
        q.direction[i] = _residual(q, q.member[i]) / q.t
    solve_lower(r, q.direction)
    derivative = q.t * dot(q.direction, q.direction, r.order)
    solve_upper(r, q.direction, r.order)
    for g in range(len(q.key)):
        q.key_direction[g] = 0.0
    for i in range(r.order):
        if q.group[q.member[i]] != NO_GROUP:
            q.key_direction[q.group[q.member[i]]] -= q.direction[i]
    return derivative


@step
def _ratio_test(q: ProximalQP) -> tuple[int, float]:
    """The cut whose weight reaches zero first or -1, and the step length at which it does."""
    blocking, longest = -1, np.inf
    for k in range(q.cuts):
        if q.column[k] != INACTIVE:
            rate = q.key_direction[q.group[k]] if q.column[k] == KEY else q.direction[q.column[k]]
            if rate < 0.0 and q.weight[k] < -rate * longest:
                blocking, longest = k, q.weight[k] / -rate
    return blocking, longest


@summing_step
def _compute_rate(q: ProximalQP) -> None:
    rate, n = q.rate, len(q.order)
    for j in range(n):
        rate[j] = 0.0
    for i in range(q.factor.order):
        row, key, factor = q.slopes[q.member[i]], key_of(q, q.member[i]), -q.t * q.direction[i]
        if key < 0:
            for j in range(n):
                rate[j] += factor * row[j]
        else:
            base = q.slopes[key]
            for j in range(n):
                rate[j] += factor * (row[j] - base[j])


@summing_step
def _along_line(q: ProximalQP, length: float) -> tuple[float, float]:
    """How far the dual function's derivative has fallen at this step length, and how fast it falls there."""
    fall, curvature = 0.0, 0.0
    for j in range(len(q.order)):
        low, high, move = q.lower[j] - q.unclipped[j], q.upper[j] - q.unclipped[j], length * q.rate[j]
        fall += q.rate[j] * (min(max(move, low), high) - min(max(0.0, low), high))
        curvature += q.rate[j] * q.rate[j] if low < move < high else 0.0
    return fall / q.t, curvature / q.t


@step
def _line_search(q: ProximalQP, derivative: float, longest: float) -> float:
    """The maximizer in [0, longest], by safeguarded Newton steps. Infinite if the dual is unbounded."""
    low, high, length = 0.0, np.inf, min(1.0, longest)
    for _ in range(MAX_LINE_STEPS):
        fall, curvature = _along_line(q, length)
        remaining = derivative - fall
        if abs(remaining) <= LINE_TOLERANCE * derivative or (remaining > 0.0 and length == longest):
            return length
        if remaining > 0.0:
            low = length
        else:
            high = length
        length = min(length + remaining / curvature if curvature > 0.0 else 16.0 * length, longest)
        if not low < length < high:
            length = 0.5 * (low + high)
    return low if high < np.inf else np.inf


@step
def _move(q: ProximalQP, length: float) -> None:
    for i in range(q.factor.order):
        q.weight[q.member[i]] = max(q.weight[q.member[i]] + length * q.direction[i], 0.0)
    for g in range(len(q.key)):
        q.weight[q.key[g]] = max(q.weight[q.key[g]] + length * q.key_direction[g], 0.0)
    for j in range(len(q.order)):
        q.unclipped[j] += length * q.rate[j]


@kernel
def solve_proximal_qp(q: ProximalQP) -> bool:
    """Start from any nonnegative `weight`. False if the QP is infeasible, or the iteration fails."""
    q.steps = 0
    if not _normalize_weights(q):
        return False
    _start_from_weights(q)
    _update_active_cuts(q)
    update_free_variables(q)
    was_blocked, refinements = False, 0
    while q.steps < BASE_STEPS + STEPS_PER_CUT * q.cuts and refinements < GIVE_UP_AFTER:
        if not q.is_factored or refinements == REFACTORIZE_AFTER:
            factorize(q)
        _evaluate_cuts(q)
        q.resolution = _resolution(q)
        entering, violation, residual = _price(q)
        if entering < 0 and residual == 0.0:
            return True
        q.steps += 1
        refinements += 1
        if violation > residual and (not was_blocked or residual == 0.0):
            activate(q, entering)
            refinements = 0
        derivative = _newton_direction(q)
        blocking, longest = _ratio_test(q)
        while longest == 0.0:  # degenerate: drop cuts of weight zero until a step is possible
            deactivate(q, blocking)
            derivative = _newton_direction(q)
            blocking, longest = _ratio_test(q)
        _compute_rate(q)
        # Along a null vector of dependent rows, a derivative that is only rounding would lead to infinity.
        length = _line_search(q, derivative, min(longest, 1.0) if _is_rounding(q, derivative) else longest)
        if not length < np.inf:
            break
        _move(q, length)
        was_blocked = length == longest
        if was_blocked:
            q.weight[blocking] = 0.0
            deactivate(q, blocking)
        if update_free_variables(q) > 0 or was_blocked:
            refinements = 0
    q.is_factored = False
    return False
