"""Feasibility after a change of bounds, by exchanges that the factor R can follow.

Phase 1 would change the basis without R, and a new R costs as much as a step for each superbasic. Instead, a
basic that is out of bounds trades places with a member, which takes up the violation, and is held at its
bound. Members with much room are preferred, so free variables gather in the basis, where no later change can
violate them.
"""

from rgopt.engine.form.costs import first_kink, last_kink
from rgopt.engine.iterate.state import State, compute_column, make_nonbasic
from rgopt.engine.subspace.move import GOOD_PIVOT, compute_row, trade
from rgopt.engine.subspace.reduced_hessian import ReducedHessian, remove_member, trade_places
from rgopt.jit import kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import clamp
from rgopt.model.roles import BASIC

AMPLE_ROOM = 100.0  # times the move that is asked of a member; a pivot so many times larger outweighs it


@step
def _most_violated(s: State) -> int:
    worst, largest = NONE, 0.0
    for j in range(len(s.role)):
        violation = max(s.costs.lower[j] - s.value[j], s.value[j] - s.costs.upper[j])
        if s.role[j] == BASIC and violation > max(largest, s.value_tolerance[j]):
            worst, largest = j, violation
    return worst


@step
def _best_partner(s: State, u: ReducedHessian, excess: float) -> int:
    """By the pivot row of a basic that has to fall by `excess`."""
    partner, best = NONE, 0.0
    for k in range(u.factor.order):
        j = u.member[k]
        pivot = s.row.value[j]
        if abs(pivot) > GOOD_PIVOT:
            move = excess / pivot
            room = (s.costs.upper[j] if move > 0.0 else s.costs.lower[j]) - s.value[j]
            merit = abs(pivot) * clamp(room / move, 1.0, AMPLE_ROOM)
            if merit > best:
                partner, best = j, merit
    return partner


@kernel
def exchange_violated_basics(s: State, u: ReducedHessian) -> None:
    """Each exchange uses up a member. What is still violated when none is left falls to phase 1."""
    j = _most_violated(s)
    while j != NONE and not is_stale(s.basis.factors):
        kink = last_kink(s.costs, j) if s.value[j] > s.costs.upper[j] else first_kink(s.costs, j)
        excess = s.value[j] - s.costs.kink[kink]
        compute_row(s, j)
        partner = _best_partner(s, u, excess)
        if partner == NONE:
            return
        compute_column(s, partner)
        move = excess / s.row.value[partner]
        if not trade(s, j, partner):
            return
        for k in range(s.column.count):
            s.value[s.column.index[k]] -= move * s.column.value[s.column.index[k]]
        s.value[partner] += move
        trade_places(s, u, j, partner)
        remove_member(u, u.move.position[j])
        make_nonbasic(s, j, kink)
        s.value[j] = s.costs.kink[kink]
        s.basis.swaps += 1
        j = _most_violated(s)
