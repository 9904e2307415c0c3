"""Solve the loaded scenario with the engine's steps, from whatever basis is there.

A new right-hand side keeps the prices feasible, so the basis is first tried as it is, at the cost of one
FTRAN (bunching), and dual steps mend what it violates. New costs or coefficients need new prices, and
primal steps where these are wrong. Every variable has one flat piece: its costs are all in `linear`.

Only `proof.py` ends a solve. What cannot be proved in a few rounds is left to the whole engine.
"""

import numpy as np

from rgopt.engine.form.costs import first_kink
from rgopt.engine.iterate.basis import BASIC, NONBASIC, refactor
from rgopt.engine.iterate.outcomes import CONVERGED, ENDLESS, RECHECK, REFACTOR
from rgopt.engine.iterate.state import (
    TOLERANCE,
    State,
    locate_outside_basis,
    make_basic,
    make_nonbasic,
    solve_prices,
    solve_values,
    value_violation,
)
from rgopt.engine.pricing.candidates import steepest
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.simplex.dual import dual_steps, list_dual_candidates, restore_dual_feasibility
from rgopt.engine.simplex.primal import list_primal_candidates, primal_steps
from rgopt.jit import Floats, Ints, Record, step
from rgopt.linalg.lu.pool import NONE
from rgopt.stochastic.sweep import proof
from rgopt.stochastic.sweep.proof import Proof
from rgopt.stochastic.sweep.stream import Stream, column_range, row_range

SOLVED, NO_RECOURSE, UNSETTLED, NEEDS_ROOM = range(4)
MAX_REFUSALS = 5  # by the proof; the second brings new factors, and each later one tighter tolerances
TIGHTENING = 0.03
STEPS_PER_VARIABLE = 5


class ScenarioLP(Record):
    data: Stream
    proof: Proof
    state: State
    shrink: Floats  # from the caller's values to the engine's, and from prices to the caller's
    price_unit: Floats
    random_W: Ints  # places of the random entries by column and by row, and their scale factors
    random_W_by_row: Ints
    random_W_factor: Floats
    with_costs: bool  # without, only feasibility is asked
    is_priced: bool  # the columns are seated and the prices are feasible, up to shifts
    is_bounded: bool  # `proof.bound_columns` holds for these prices
    has_odd_tolerances: bool


@step
def take_matrix(lp: ScenarioLP) -> None:
    matrix = lp.state.matrix
    for k in range(len(lp.random_W)):
        value = lp.data.W.value[lp.random_W[k]] * lp.random_W_factor[k]
        matrix.by_column.value[lp.random_W[k]] = matrix.by_row.value[lp.random_W_by_row[k]] = value
    lp.state.basis.is_outdated = True


@step
def _seat(lp: ScenarioLP, j: int, low: float, high: float) -> None:
    """Give j its bounds, and keep it on the one it had."""
    s = lp.state
    kink, piece = s.costs.kink, first_kink(s.costs, j)
    kink[piece], kink[piece + 1] = low * lp.shrink[j], high * lp.shrink[j]
    if s.role[j] == BASIC:
        make_basic(s, j, piece)
    elif s.role[j] == NONBASIC and abs(kink[s.place[j]]) < np.inf:
        make_nonbasic(s, j, s.place[j])
        s.value[j] = kink[s.place[j]]
    else:
        s.value[j] = 0.0
        locate_outside_basis(s, j, True)


@step
def _refresh(lp: ScenarioLP) -> int:
    """Compute the basic solution for the true data. Return the number of prices that no bound can mend."""
    s, d, wrong = lp.state, lp.data, 0
    for i in range(d.rows):
        low, high = row_range(d, i)
        _seat(lp, d.columns + i, low, high)
    if not lp.is_priced:
        for j in range(d.columns):
            low, high = column_range(d, j)
            _seat(lp, j, low, high)
            s.linear[j] = d.q[j] * lp.with_costs / lp.price_unit[j]
        for j in range(d.columns, len(s.role)):
            s.linear[j] = 0.0
        solve_prices(s, False)
        wrong = restore_dual_feasibility(s, False)
        lp.is_priced, lp.is_bounded = wrong == 0, False
    solve_values(s, False)
    s.is_fresh, s.rejected = True, 0
    return wrong


@step
def _is_proved_optimal(lp: ScenarioLP) -> bool:
    s, d, p = lp.state, lp.data, lp.proof
    if not lp.is_bounded:
        for i in range(d.rows):
            j = d.columns + i
            p.pi[i] = -(s.price[j] + s.linear[j]) * lp.price_unit[j] if s.role[j] != BASIC else 0.0
        lp.is_bounded = proof.bound_columns(p, lp.with_costs)
    if not lp.is_bounded:
        return False
    for j in range(d.columns):
        p.y[j] = s.value[j] * p.unit[j]
    proof.bound_rows(p)
    proof.price_decision(p, lp.with_costs)
    return proof.is_optimal(p)


@step
def _is_proved_infeasible(lp: ScenarioLP) -> bool:
    """The row of B^-1 along which a dual step found no end."""
    s, d, p = lp.state, lp.data, lp.proof
    for i in range(d.rows):
        p.pi[i] = s.direction * s.inverse_row.value[i] * lp.shrink[d.columns + i]
    lp.is_bounded, holds = False, proof.bound_columns(p, False)
    proof.bound_rows(p)
    return holds and proof.is_infeasible(p)


@step
def _set_tolerances(lp: ScenarioLP, tolerance: float) -> None:
    s = lp.state
    for j in range(len(s.role)):
        s.value_tolerance[j] = s.price_tolerance[j] = tolerance
    lp.has_odd_tolerances = tolerance != TOLERANCE


@step
def _take_steps(lp: ScenarioLP, limit: int) -> tuple[int, bool]:
    """One run of steps: its outcome, and whether they were primal."""
    s = lp.state
    wrong_prices, before = _refresh(lp), s.iterations
    list_dual_candidates(s)
    is_primal = wrong_prices > 0 and steepest(s.candidates, s.dual_weight) == NONE
    if is_primal:
        reset_primal_weights(s)
        list_primal_candidates(s)
        outcome = primal_steps(s, limit)
    else:
        if wrong_prices:
            restore_dual_feasibility(s, True)
        outcome = dual_steps(s, limit)
    lp.is_bounded &= s.iterations == before
    return outcome, is_primal


@step
def solve_scenario(lp: ScenarioLP) -> int:
    """Leave the answer in `lp.proof`."""
    s, refusals = lp.state, 0
    limit = s.iterations + STEPS_PER_VARIABLE * len(s.role) + 100
    if lp.has_odd_tolerances:
        _set_tolerances(lp, TOLERANCE)
    while refusals < MAX_REFUSALS:
        if s.basis.is_outdated:
            lp.is_priced = False
            if not refactor(s.basis):
                return NEEDS_ROOM
        before = s.iterations
        outcome, is_primal = _take_steps(lp, limit)
        if outcome == REFACTOR:
            s.basis.is_outdated = True
            refusals += s.iterations == before
        elif outcome == ENDLESS and not is_primal:
            if _is_proved_infeasible(lp):
                return NO_RECOURSE
            s.value_tolerance[s.moving], lp.has_odd_tolerances = 2 * value_violation(s, s.moving), True
            refusals += 1
        elif outcome != CONVERGED and outcome != RECHECK:
            break
        elif _is_proved_optimal(lp):
            return SOLVED
        else:
            refusals += 1
            lp.is_priced, s.basis.is_outdated = False, refusals > 1
            if refusals > 2:
                _set_tolerances(lp, TOLERANCE * TIGHTENING ** (refusals - 2))
    s.basis.is_outdated = True
    return UNSETTLED
