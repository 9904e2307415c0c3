"""Long primal steps: (RG2) of the reduced-gradient method with one-sided slopes and an exact line search.

A nonbasic or superbasic whose price is out of range moves, and the basics follow. The step crosses
kinks as long as the objective falls. The variable whose kink ends it is held there, and the mover takes
its place in the basis. Basics that crossed kinks have new slopes, which one extra BTRAN turns into prices.

Harris's test lets a basic overstep by its tolerance. If it then leaves, it stays where it is instead of
stepping back, so a nonbasic may be that far from its kink until the next round puts it there.
"""

import numpy as np

from rgopt.engine.form.costs import first_kink, last_kink, piece_at
from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, exchange, solve_transposed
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
    make_basic,
    make_nonbasic,
    make_superbasic,
    price_violation,
    value_violation,
)
from rgopt.engine.linesearch.breakpoints import cell_after, point_ahead, walk
from rgopt.engine.pricing.candidates import review, steepest, withdraw
from rgopt.engine.pricing.edge_weights import update_primal_weights
from rgopt.jit import kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector, put
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC


@kernel
def restore_primal_feasibility(s: State) -> None:
    """Give each basic the piece that holds its value; beyond a bound, move the bound."""
    costs = s.costs
    for j in range(len(s.role)):
        if s.role[j] == BASIC:
            piece, value = s.place[j], s.value[j]
            if value_violation(s, j) > s.value_tolerance[j]:
                piece = piece_at(costs, j, value)
                if not costs.kink[first_kink(costs, j)] <= value <= costs.kink[last_kink(costs, j)]:
                    below = value < costs.kink[piece]
                    margin = random_margin(s, j, s.value_tolerance[j], value)
                    costs.kink[piece + (not below)] = value - margin if below else value + margin
                    s.is_perturbed = True
            make_basic(s, j, piece)


@kernel
def list_primal_candidates(s: State) -> None:
    for j in range(len(s.role)):
        review(s.candidates, j, 0.0 if s.role[j] == BASIC else price_violation(s, j), s.price_tolerance[j])


@step
def perturb_kinks(s: State) -> None:
    """Widen the piece of each basic that sits on a kink, but never past the next kink."""
    kink = s.costs.kink
    s.perturbations += 1
    s.is_perturbed = True
    for j in range(len(s.role)):
        if s.role[j] == BASIC:
            p, margin = s.place[j], random_margin(s, j, s.value_tolerance[j], s.value[j])
            if s.value[j] - kink[p] < 0.5 * margin:
                kink[p] -= min(margin, 0.5 * (kink[p] - kink[p - 1]))
            if kink[p + 1] - s.value[j] < 0.5 * margin:
                room = np.inf if p + 1 == last_kink(s.costs, j) else kink[p + 2] - kink[p + 1]
                kink[p + 1] += min(margin, 0.5 * room)
            make_basic(s, j, p)


@step
def _piece_ahead(s: State, entering: int) -> int:
    return s.place[entering] - (s.role[entering] == NONBASIC and s.direction < 0.0)


@step
def _line_search(s: State, entering: int) -> int:
    """Walk along the edge, with the entering variable as one more mover."""
    place, low, high = s.place[entering], s.low[entering], s.high[entering]
    descent = price_violation(s, entering)
    s.moving, s.direction = entering, 1.0 if s.price[entering] > high else -1.0
    piece = _piece_ahead(s, entering)
    s.place[entering], s.low[entering], s.high[entering] = piece, s.costs.kink[piece], s.costs.kink[piece + 1]
    put(s.column, entering, -1.0)
    end = walk(s.primal_walk, s.column, -s.direction, descent, 0.0)
    s.place[entering], s.low[entering], s.high[entering] = place, low, high
    return end


@step
def shift_prices(s: State, change: Vector, factor: float) -> None:
    for k in range(change.count):
        j = change.index[k]
        s.price[j] += factor * change.value[j]
        review(s.candidates, j, price_violation(s, j), s.price_tolerance[j])


@step
def cross_kinks(s: State, entering: int, piece: int) -> int:
    """Put the movers on the pieces they reached, and reprice. The entering one's is only returned."""
    w, crossed = s.primal_walk, False
    for k in range(w.count):
        if w.passed[k]:
            j, reached = w.variable[k], cell_after(w, k, w.passed[k])
            s.kinks_crossed += w.passed[k]
            if j == entering:
                piece = reached
            elif s.role[j] == SUPERBASIC:
                make_superbasic(s, j, reached)
            else:
                add_basic(s.basis, j, s.costs.slope[reached] - s.price[j])
                make_basic(s, j, reached)
                crossed = True
    if crossed:
        solve_transposed(s.basis, s.spare_inverse_row, False)
        multiply_transposed(s.matrix, s.spare_inverse_row, s.role, BASIC, s.spare_row)
        shift_prices(s, s.spare_row, 1.0)
    return piece


@step
def _iterate(s: State, entering: int) -> int:
    w, column = s.primal_walk, s.column
    compute_column(s, entering)
    end = _line_search(s, entering)
    if end == NONE:
        return ENDLESS if s.is_fresh else REFACTOR
    leaving, kink = w.variable[end], point_ahead(w, end, w.passed[end])
    length, pivot = max(w.length, 0.0), column.value[leaving]
    if leaving != entering:
        compute_inverse_row(s, leaving)
        multiply_transposed(s.matrix, s.inverse_row, s.role, BASIC, s.row)
        if not pivot_is_sound(s, pivot, s.row.value[entering]):
            return reject_pivot(s)

    for k in range(column.count):
        s.value[column.index[k]] -= s.direction * length * column.value[column.index[k]]
    piece = cross_kinks(s, entering, _piece_ahead(s, entering))
    if leaving != entering:
        update_primal_weights(s, leaving, entering, pivot)
        price_step = (s.costs.slope[piece] - s.price[entering]) / pivot
        shift_prices(s, s.row, price_step)
        s.price[leaving] += price_step
        exchange(s.basis, leaving, entering, pivot)
        make_basic(s, entering, piece)
        withdraw(s.candidates, entering)
    make_nonbasic(s, leaving, kink)
    review(s.candidates, leaving, price_violation(s, leaving), s.price_tolerance[leaving])

    if count_step(s, length * abs(pivot) <= s.value_tolerance[leaving]):
        perturb_kinks(s)
    return REFACTOR if is_stale(s.basis.factors) else PAUSED


@kernel
def primal_steps(s: State, pause_at: int) -> int:
    """Iterate up to the count `pause_at`, or until another of the outcomes in `outcomes.py`."""
    outcome = PAUSED
    while outcome == PAUSED:
        entering = steepest(s.candidates, s.primal_weight)
        if entering == NONE:
            return without_candidates(s)
        if s.iterations >= pause_at:
            break
        outcome = _iterate(s, entering)
    return outcome
