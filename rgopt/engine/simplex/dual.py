"""Long dual steps, the mirror image of `primal.py`: kinks and slopes, values and prices trade places.

A basic whose value is outside its piece lets its price move, and the other prices follow. A nonbasic
whose price crosses a slope jumps to its next kink, which takes up some of the violation. The variable
whose slope ends the step becomes basic on that slope. If that is the mover itself, it has only changed
its piece, and the basis stays. One extra FTRAN turns all jumps into values of the basics.

A price that Harris's test let overstep is put right, when its variable enters, by shifting the cost.
"""

import numpy as np

from rgopt.engine.form.costs import kink_at_price
from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_column, exchange, solve
from rgopt.engine.iterate.outcomes import ENDLESS, PAUSED, REFACTOR
from rgopt.engine.iterate.safeguards import (
    count_step,
    pivot_is_sound,
    random_margin,
    reject_pivot,
    without_candidates,
)
from rgopt.engine.iterate.state import (
    State,
    compute_column,
    compute_inverse_row,
    locate_outside_basis,
    make_basic,
    make_nonbasic,
    price_violation,
    value_violation,
)
from rgopt.engine.linesearch.breakpoints import cell_after, point_ahead, walk
from rgopt.engine.pricing.candidates import review, steepest, withdraw
from rgopt.engine.pricing.edge_weights import confirm_dual_weight, update_dual_weights
from rgopt.jit import kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector, put
from rgopt.model.roles import BASIC, SUPERBASIC


@step
def _shift_cost(s: State, j: int, price: float) -> None:
    """Change the linear cost of j, which is not basic, so that it has this price."""
    s.linear[j] += s.price[j] - price
    s.price[j] = price


@step
def _shift_inside(s: State, j: int) -> None:
    """Bring j's price a random margin inside its range, or as far inside as the range allows."""
    low, high = s.low[j], s.high[j]
    margin = min(random_margin(s, j, s.price_tolerance[j], s.linear[j]), 0.25 * (high - low))
    if s.price[j] < low + 0.5 * margin:
        _shift_cost(s, j, low + margin)
    elif s.price[j] > high - 0.5 * margin:
        _shift_cost(s, j, high - margin)


@kernel
def restore_dual_feasibility(s: State, shift: bool) -> int:
    """Move each variable outside the basis to the kink that its price asks for.

    Where that kink is infinite, `shift` the cost instead, or else only count. Return the count.
    """
    costs, unplaced = s.costs, 0
    for j in range(len(s.role)):
        if s.role[j] == BASIC:
            s.price[j] = costs.slope[s.place[j]]
            continue
        if s.role[j] == SUPERBASIC:
            locate_outside_basis(s, j, True)
        if price_violation(s, j) > s.price_tolerance[j]:
            p = kink_at_price(costs, j, s.price[j])
            p += (costs.kink[p] == -np.inf) - (costs.kink[p] == np.inf)
            if abs(costs.kink[p]) < np.inf:
                make_nonbasic(s, j, p)
                s.value[j] = costs.kink[p]
        if price_violation(s, j) > s.price_tolerance[j]:
            unplaced += 1
            if shift:
                _shift_inside(s, j)
    return unplaced


@kernel
def list_dual_candidates(s: State) -> None:
    for j in range(len(s.role)):
        review(s.candidates, j, value_violation(s, j) if s.role[j] == BASIC else 0.0, s.value_tolerance[j])


@kernel
def perturb_costs(s: State) -> None:
    s.perturbations += 1
    for j in range(len(s.role)):
        if s.role[j] != BASIC:
            _shift_inside(s, j)


@step
def _line_search(s: State, leaving: int) -> int:
    """Walk along the dual edge, with the leaving variable as one more mover."""
    piece, ascent = s.place[leaving], value_violation(s, leaving)
    s.moving, s.direction = leaving, 1.0 if s.value[leaving] > s.high[leaving] else -1.0
    make_nonbasic(s, leaving, piece + (s.direction > 0.0))
    put(s.row, leaving, 1.0)
    end = walk(s.dual_walk, s.row, s.direction, ascent - 0.5 * s.value_tolerance[leaving], 0.0)
    make_basic(s, leaving, piece)
    return end


@step
def _shift_values(s: State, change: Vector, factor: float) -> None:
    for k in range(change.count):
        j = change.index[k]
        s.value[j] += factor * change.value[j]
        review(s.candidates, j, value_violation(s, j), s.value_tolerance[j])


@step
def _cross_slopes(s: State, leaving: int, entering: int) -> int:
    """Move nonbasics to the kinks they reached, and the basics with them. Return the leaving one's kink."""
    w, crossed = s.dual_walk, False
    kink = s.place[leaving] + (s.direction > 0.0)
    for k in range(w.count):
        if w.passed[k]:
            j, reached = w.variable[k], cell_after(w, k, w.passed[k])
            s.kinks_crossed += w.passed[k]
            if j == leaving:
                kink = reached
            elif j != entering:
                add_column(s.basis, j, s.costs.kink[reached] - s.value[j])
                make_nonbasic(s, j, reached)
                s.value[j] = s.costs.kink[reached]
                crossed = True
    if crossed:
        solve(s.basis, s.spare_column, False)
        _shift_values(s, s.spare_column, -1.0)
    return kink


@step
def _iterate(s: State, leaving: int) -> int:
    w, row = s.dual_walk, s.row
    compute_inverse_row(s, leaving)
    if not confirm_dual_weight(s, leaving):
        return PAUSED
    multiply_transposed(s.matrix, s.inverse_row, s.role, BASIC, row)
    end = _line_search(s, leaving)
    if end == NONE:
        return ENDLESS if s.is_fresh else REFACTOR
    entering, piece = w.variable[end], point_ahead(w, end, w.passed[end])
    length, pivot = w.length, row.value[entering]
    if entering != leaving:
        compute_column(s, entering)
        if not pivot_is_sound(s, s.column.value[leaving], pivot):
            return reject_pivot(s)
        pivot = s.column.value[leaving]

    if length < 0.0:
        _shift_cost(s, entering, s.costs.slope[piece])
    for k in range(row.count if length > 0.0 else 0):
        s.price[row.index[k]] += s.direction * length * row.value[row.index[k]]
    kink = _cross_slopes(s, leaving, entering)
    if entering != leaving:
        update_dual_weights(s, leaving, entering, pivot)
        value_step = (s.value[leaving] - s.costs.kink[kink]) / pivot
        _shift_values(s, s.column, -value_step)
        s.value[entering] += value_step
        exchange(s.basis, leaving, entering, pivot)
        make_nonbasic(s, leaving, kink)
        s.value[leaving] = s.costs.kink[kink]
        withdraw(s.candidates, leaving)
    make_basic(s, entering, piece)
    review(s.candidates, entering, value_violation(s, entering), s.value_tolerance[entering])

    if count_step(s, length * abs(pivot) <= s.price_tolerance[entering]):
        perturb_costs(s)
    return REFACTOR if is_stale(s.basis.factors) else PAUSED


@kernel
def dual_steps(s: State, pause_at: int) -> int:
    """Iterate up to the count `pause_at`, or until another of the outcomes in `outcomes.py`."""
    outcome = PAUSED
    while outcome == PAUSED:
        leaving = steepest(s.candidates, s.dual_weight)
        if leaving == NONE:
            return without_candidates(s)
        if s.iterations >= pause_at:
            break
        outcome = _iterate(s, leaving)
    return outcome
