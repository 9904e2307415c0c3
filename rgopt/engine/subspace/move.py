"""A step of several superbasics at once, whatever chose their rates p.

The direction is Z p: the basics follow so that [M -I] v = 0 still holds. Z is never formed; it and its
transpose are a solve with the basis each. Along the direction, a parabola stands for the smooth part, and
the breakpoint walk minimizes it together with the exact piecewise-linear costs.
"""

import numpy as np

from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, add_column, exchange, solve, solve_transposed
from rgopt.engine.iterate.outcomes import PAUSED, REFACTOR, STUCK
from rgopt.engine.iterate.safeguards import count_step, pivot_is_sound
from rgopt.engine.iterate.state import (
    State,
    compute_column,
    compute_inverse_row,
    make_basic,
    make_nonbasic,
    make_superbasic,
    price_violation,
)
from rgopt.engine.linesearch.breakpoints import point_ahead, rise_and_cost, walk
from rgopt.engine.pricing.candidates import review, withdraw
from rgopt.engine.pricing.edge_weights import update_primal_weights
from rgopt.engine.simplex.primal import cross_kinks, perturb_kinks, shift_prices
from rgopt.jit import Ints, Record, ints, kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import ROUNDING_NOISE, Vector, put
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

SMALLEST_PIVOT, GOOD_PIVOT = 1e-12, 1e-4
SWAMPED = 4.0


class Move(Record):
    position: Ints  # of each superbasic that takes part, NONE for all other variables
    direction: Vector  # those superbasics first
    slope: float  # of the objective along it
    curvature: float  # of the model along it
    is_confined: bool  # no nonbasic may be released
    stays_basic: Ints  # by variable: even on a kink, as the tenders of (4.9) do
    # The end of the last search.
    length: float
    blocker: int  # the variable whose kink ended it, or NONE
    kink: int
    rise: float  # what the kinks passed add to the slope, and to the objective
    kink_cost: float
    partner: int  # the superbasic that took the blocker's place in the basis, or NONE
    examined: int  # entries of the direction, by `hold_blocked`
    held: int

    def __init__(self, size: int) -> None:
        self.position, self.direction = np.full(size, NONE, dtype=np.int32), Vector(size)
        self.stays_basic = ints(size)


def linear_change(move: Move) -> float:
    """Of the objective at the end of the last search, by its slope and the kinks passed."""
    return move.length * move.slope + move.kink_cost


@kernel
def extend_to_basics(s: State, v: Vector) -> None:
    """Z p: add the basics' rates to those of variables outside the basis, the largest of which is near 1."""
    for k in range(v.count):
        add_column(s.basis, v.index[k], v.value[v.index[k]])
    solve(s.basis, s.spare_column, False)
    for k in range(s.spare_column.count):
        put(v, s.spare_column.index[k], -s.spare_column.value[s.spare_column.index[k]])


@kernel
def price_basics(s: State, g: Vector) -> None:
    """Z'g = g - price_change, for the variables outside the basis."""
    for k in range(g.count):
        if s.role[g.index[k]] == BASIC:
            add_basic(s.basis, g.index[k], g.value[g.index[k]])
    solve_transposed(s.basis, s.multiplier_change, False)
    multiply_transposed(s.matrix, s.multiplier_change, s.role, BASIC, s.price_change)


def extend(s: State, p: Array, into: Vector) -> float:
    """Put Z p, divided by the largest entry of p, into a vector; return that entry."""
    size = float(np.abs(p).max()) or 1.0
    into.assign(p / size)
    extend_to_basics(s, into)
    return size


def reduce(s: State, g: Array, scratch: Vector) -> Array:
    """Z'g, with zeros for the basics."""
    scratch.assign(g)
    price_basics(s, scratch)
    return np.where(s.role == BASIC, 0.0, g - s.price_change.value)


@kernel
def minimize_along(s: State, move: Move, descent: float, curvature: float) -> None:
    """Minimize  -descent t + curvature t^2 / 2  plus what kinks add. An endless step has length FAR."""
    minimize_along_rates(s, move, move.direction, descent, curvature)


@step
def minimize_along_rates(s: State, move: Move, rates: Vector, descent: float, curvature: float) -> None:
    direction, kink, w = move.direction, s.costs.kink, s.primal_walk
    movers = 0
    while movers < direction.count and s.role[direction.index[movers]] == SUPERBASIC:
        j, movers = direction.index[movers], movers + 1
        s.low[j], s.high[j] = kink[s.place[j]], kink[s.place[j] + 1]  # the walk wants ranges of values
    end = walk(w, rates, 1.0, descent, curvature)
    for k in range(movers):
        make_superbasic(s, direction.index[k], s.place[direction.index[k]])
    move.length, move.blocker = max(w.length, 0.0), NONE
    if end != NONE:
        move.blocker, move.kink = w.variable[end], point_ahead(w, end, w.passed[end])
    move.rise, move.kink_cost = rise_and_cost(w, move.length)


@step
def compute_row(s: State, leaving: int) -> None:
    compute_inverse_row(s, leaving)
    multiply_transposed(s.matrix, s.inverse_row, s.role, BASIC, s.row)


@step
def trade(s: State, leaving: int, partner: int) -> bool:
    """Exchange a basic and a superbasic, given the row and the column; the point stays."""
    pivot = s.row.value[partner]
    if not pivot_is_sound(s, s.column.value[leaving], pivot):
        return False
    update_primal_weights(s, leaving, partner, pivot)
    price_step = (s.low[partner] - s.price[partner]) / pivot
    shift_prices(s, s.row, price_step)
    s.price[leaving] += price_step
    exchange(s.basis, leaving, partner, pivot)
    make_basic(s, partner, s.place[partner])
    withdraw(s.candidates, partner)
    make_superbasic(s, leaving, s.place[leaving])
    return True


@step
def make_basic_instead(s: State, leaving: int, partner: int) -> bool:
    """The same, given only the partner's column."""
    compute_row(s, leaving)
    return trade(s, leaving, partner)


@step
def swap_out(s: State, move: Move, leaving: int) -> int:
    """Replace a basic by the participating superbasic with the best pivot. Return that one, or NONE.

    The pivot row is left in `s.row`, and the leaving variable as a superbasic.
    """
    compute_row(s, leaving)
    partner, pivot = NONE, SMALLEST_PIVOT
    for k in range(s.row.count):
        j = s.row.index[k]
        if move.position[j] != NONE and s.role[j] == SUPERBASIC and abs(s.row.value[j]) > pivot:
            partner, pivot = j, abs(s.row.value[j])
    if partner == NONE:
        return NONE
    compute_column(s, partner)
    return partner if trade(s, leaving, partner) else NONE


@kernel
def condition_basis(s: State) -> None:
    """Make basic each unsettled superbasic whose reduced gradient is swamped by a basic's rounding errors.

    A variable's price tolerance stands for the size of its gradient.
    """
    for j in range(len(s.role)):
        if (
            s.role[j] == SUPERBASIC
            and price_violation(s, j) > s.price_tolerance[j]
            and not is_stale(s.basis.factors)
        ):
            compute_column(s, j)
            loudest, noise = NONE, SWAMPED * s.price_tolerance[j]
            for k in range(s.column.count):
                i = s.column.index[k]
                entry = abs(s.column.value[i])
                if (
                    entry * s.price_tolerance[i] > noise
                    and entry > GOOD_PIVOT
                    and s.low[i] < s.value[i] < s.high[i]
                ):
                    loudest, noise = i, entry * s.price_tolerance[i]
            if loudest != NONE:
                s.basis.swaps += make_basic_instead(s, loudest, j)


@step
def hold(s: State, j: int, kink: int) -> None:
    make_nonbasic(s, j, kink)
    review(s.candidates, j, price_violation(s, j), s.price_tolerance[j])


@step
def kink_met(s: State, j: int, rate: float, tolerance: float) -> int:
    """The kink that j has reached by moving at this rate, or NONE."""
    kink = s.place[j] + (rate > 0.0)
    gap = s.costs.kink[kink] - s.value[j] if rate > 0.0 else s.value[j] - s.costs.kink[kink]
    return kink if rate != 0.0 and gap <= tolerance + ROUNDING_NOISE * abs(s.value[j]) else NONE


@step
def _may_stay(s: State, move: Move, j: int) -> bool:
    return move.stays_basic[j] != 0 and s.costs.slope[move.kink] - s.costs.slope[move.kink - 1] < np.inf


@kernel
def advance(s: State, move: Move) -> int:
    """Take the step that `minimize_along` found, once the prices have the new gradient.

    Every superbasic that arrives at a kink is held there; a basic that blocks first leaves the basis.
    """
    direction, blocker = move.direction, move.blocker
    for k in range(direction.count):
        s.value[direction.index[k]] += move.length * direction.value[direction.index[k]]
    cross_kinks(s, NONE, NONE)
    move.partner = NONE
    is_degenerate = (
        blocker != NONE and move.length * abs(direction.value[blocker]) <= s.value_tolerance[blocker]
    )
    if blocker != NONE and move.length > 0.0:
        s.value[blocker] = s.costs.kink[move.kink]
    if blocker != NONE and s.role[blocker] == BASIC and not _may_stay(s, move, blocker):
        move.partner = swap_out(s, move, blocker)
        if move.partner == NONE:
            s.is_fresh = False
            return REFACTOR if s.basis.factors.updates else STUCK
    for k in range(direction.count):
        j = direction.index[k]
        if s.role[j] == SUPERBASIC:
            kink = move.kink if j == blocker else kink_met(s, j, direction.value[j], 0.0)
            if kink != NONE:
                hold(s, j, kink)
    if count_step(s, is_degenerate):
        perturb_kinks(s)
    return REFACTOR if is_stale(s.basis.factors) else PAUSED


@kernel
def release(s: State, j: int) -> None:
    """Make j superbasic, in the piece towards which its price pulls."""
    if s.role[j] == NONBASIC:
        make_superbasic(s, j, s.place[j] - (s.price[j] < s.low[j]))


@kernel
def release_all(s: State) -> None:
    for j in range(len(s.role)):
        if s.role[j] == NONBASIC and price_violation(s, j) > s.price_tolerance[j]:
            release(s, j)


@kernel
def hold_blocked(s: State, move: Move) -> bool:
    """Hold every variable that sits on a kink and would move beyond it. False asks for new factors first."""
    direction = move.direction
    while move.examined < direction.count:
        if is_stale(s.basis.factors):
            return False
        j = direction.index[move.examined]
        move.examined += 1
        rate, is_basic = direction.value[j], s.role[j] == BASIC
        kink = kink_met(s, j, rate, s.value_tolerance[j] * is_basic)
        if kink == NONE or (
            is_basic and (abs(rate) < s.primal_walk.min_rate or swap_out(s, move, j) == NONE)
        ):
            continue
        hold(s, j, kink)
        move.held += 1
    return True
