"""Turn rates for the variables outside the basis into a move whose slope is the true one."""

from rgopt.engine.form.costs import first_kink, last_kink
from rgopt.engine.iterate.state import (
    State,
    compute_column,
    locate_outside_basis,
    make_basic,
    make_superbasic,
    price_violation,
)
from rgopt.engine.pricing.point import kink_under
from rgopt.engine.subspace.move import Move, extend_to_basics, make_basic_instead
from rgopt.jit import Ints, kernel
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import clear, put
from rgopt.model.roles import BASIC, SUPERBASIC

GOOD_PIVOT = 1e-7
NEGLIGIBLE_RATE = 1e-7  # of a basic on a kink: the error of a QP, not a wish to move


@kernel
def follow_reduced_gradient(s: State, move: Move) -> bool:
    """Aim at p = -h for all superbasics (4.2). False if the subspace is used up."""
    direction, largest, is_stationary = move.direction, 0.0, True
    clear(direction)
    for j in range(len(s.role)):
        move.position[j] = 0 if s.role[j] == SUPERBASIC else NONE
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
def enter_pieces(s: State, move: Move) -> bool:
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
    for j in range(len(s.role)):
        move.position[j] = 0 if s.role[j] == SUPERBASIC else NONE
    return is_feasible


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
            make_superbasic(s, j, min(s.place[j], last_kink(s.costs, j) - 1))
            make_basic_instead(s, leaving, j)
            locate_outside_basis(s, leaving if s.role[j] == BASIC else j, False)
    return True
