"""Turn rates for the variables outside the basis into a move whose slope is the true one."""

import numpy as np

from rgopt.engine.form.costs import first_kink, last_kink
from rgopt.engine.iterate.state import (
    State,
    compute_column,
    locate_outside_basis,
    make_basic,
    make_superbasic,
    price_violation,
    solve_prices,
)
from rgopt.engine.pricing.point import kink_under
from rgopt.engine.subspace.move import Move, compute_row, extend, extend_to_basics, release, trade
from rgopt.jit import Ints, kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import clear, put
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC, SUPERBASIC

GOOD_PIVOT = 1e-7
SUPERBASIC_PREFERENCE = 1e3  # on its pivot, since a nonbasic that enters makes the basis degenerate
NEGLIGIBLE_RATE = 1e-7  # of a basic on a kink: the error of a QP, not a wish to move


def aim(s: State, move: Move, proposal: Array | int) -> bool:
    """Along these rates, or along one variable's edge. False if that does not descend.

    An edge is judged by the prices of the basis, so its step may be a degenerate pivot.
    """
    if isinstance(proposal, int):
        return _follow_edge(s, move, proposal)
    extend(s, proposal, move.direction)
    is_feasible = _enter_pieces(s, move)
    solve_prices(s, False)
    rates = move.direction.value * (s.role == SUPERBASIC)
    move.slope, move.curvature = float(np.where(rates != 0, s.low - s.price, 0.0) @ rates), 0.0
    return bool(is_feasible and move.slope < -0.5 * (s.price_tolerance @ np.abs(rates)))


@step
def _admit_superbasics(s: State, move: Move) -> None:
    for j in range(len(s.role)):
        move.position[j] = 0 if s.role[j] == SUPERBASIC else NONE


@kernel
def _follow_edge(s: State, move: Move, j: int) -> bool:
    if not price_violation(s, j) > s.price_tolerance[j]:
        return False
    release(s, j)
    _admit_superbasics(s, move)
    clear(move.direction)
    put(move.direction, j, 1.0 if s.price[j] > s.high[j] else -1.0)
    extend_to_basics(s, move.direction)
    move.slope, move.curvature = -price_violation(s, j), 0.0
    return True


@kernel
def follow_reduced_gradient(s: State, move: Move) -> bool:
    """Aim at p = -h for all superbasics (4.2). False if the subspace is used up."""
    direction, largest, is_stationary = move.direction, 0.0, True
    clear(direction)
    _admit_superbasics(s, move)
    for j in range(len(s.role)):
        if s.role[j] == SUPERBASIC and price_violation(s, j) > s.price_tolerance[j]:
            put(direction, j, s.price[j] - s.low[j])
            largest, is_stationary = max(largest, price_violation(s, j)), False
    move.slope = move.curvature = 0.0
    for k in range(direction.count):
        j = direction.index[k]
        move.slope -= direction.value[j] * direction.value[j] / largest
        direction.value[j] /= largest
    if not is_stationary:
        extend_to_basics(s, direction)
    return not is_stationary


@kernel
def _enter_pieces(s: State, move: Move) -> bool:
    """Give each mover that sits on a kink the piece it moves into. False if a bound is in the way."""
    direction, costs, is_feasible = move.direction, s.costs, True
    for k in range(direction.count):
        j = direction.index[k]
        rate, kink = direction.value[j], kink_under(s, j)
        is_basic = s.role[j] == BASIC
        if kink == NONE or (is_basic and abs(rate) < NEGLIGIBLE_RATE):
            continue
        piece = kink - (rate < 0.0)
        if (
            not first_kink(costs, j) <= piece < last_kink(costs, j)
            or costs.kink[piece] == costs.kink[piece + 1]
        ):
            is_feasible = False
        elif is_basic:
            make_basic(s, j, piece)
        else:
            make_superbasic(s, j, piece)
    _admit_superbasics(s, move)
    return is_feasible


@kernel
def expel_fixed_basics(s: State, first: int) -> int:
    """Exchange the basic activities of equations from that variable on, for no direction may move them.

    Return the variable at which new factors are needed, or the number of variables.
    """
    for j in range(first, len(s.role)):
        if s.role[j] != BASIC or s.costs.lower[j] < s.costs.upper[j]:
            continue
        if is_stale(s.basis.factors):
            return j
        compute_row(s, j)
        entering, best = NONE, 0.0
        for k in range(s.row.count):
            i = s.row.index[k]
            pivot = abs(s.row.value[i])
            score = pivot * (SUPERBASIC_PREFERENCE if s.role[i] == SUPERBASIC else 1.0)
            if pivot > GOOD_PIVOT and score > best and s.costs.lower[i] < s.costs.upper[i]:
                entering, best = i, score
        if entering != NONE:  # or else the equation is redundant
            compute_column(s, entering)
            _enter_instead(s, j, entering)
    return len(s.role)


@step
def _enter_instead(s: State, leaving: int, entering: int) -> None:
    """Given the row and the column. The point stays."""
    make_superbasic(s, entering, min(s.place[entering], last_kink(s.costs, entering) - 1))
    locate_outside_basis(s, leaving if trade(s, leaving, entering) else entering, False)


@kernel
def make_tenders_basic(s: State, move: Move, tenders: Ints) -> bool:
    """Restore the form (4.9), in which all rows with costs are basic. False asks for new factors first."""
    for k in range(len(tenders)):
        j = tenders[k]
        if s.role[j] == BASIC:
            continue
        if is_stale(s.basis.factors):
            return False
        compute_column(s, j)
        leaving, pivot = NONE, GOOD_PIVOT
        for entry in range(s.column.count):
            i = s.column.index[entry]
            if not move.stays_basic[i] and abs(s.column.value[i]) > pivot:
                leaving, pivot = i, abs(s.column.value[i])
        if leaving != NONE:  # only the key piece of a maximum has none
            compute_row(s, leaving)
            _enter_instead(s, leaving, j)
    return True
