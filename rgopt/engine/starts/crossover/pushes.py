"""Short simplex steps that keep the objective, and give the basis the face's solution.

A price push moves the price of a basic that is held at a kink until it reaches one of its own slopes, or
another variable's does, and that one takes its place. A value push is the mirror image: a superbasic moves
until it reaches a kink, or a basic does.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine.certificate.optimality import typical_entry
from rgopt.engine.form.costs import nearest_kink, piece_at_price
from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import exchange
from rgopt.engine.iterate.safeguards import pivot_is_sound
from rgopt.engine.iterate.state import (
    State,
    compute_column,
    compute_inverse_row,
    make_basic,
    make_nonbasic,
    make_superbasic,
)
from rgopt.engine.linesearch.breakpoints import point_ahead, walk
from rgopt.engine.workspace import Workspace
from rgopt.jit import Floats, Ints, Record, kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import put
from rgopt.model.checks import Array, Mask
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

NO_LONG_STEP = 1e-300  # a budget that the first breakpoint uses up
PRICE_SLACK, SMALLEST_PIVOT = 1e-9, 1e-7
BATCH = 50


class _Pending(Record):
    variable: Ints
    price: Floats  # on the face, by variable
    done: int


@step
def _push_price(s: State, j: int, price: float) -> None:
    w, piece = s.dual_walk, piece_at_price(s.costs, j, price)
    if abs(price - s.costs.slope[piece]) <= s.price_tolerance[j]:
        return
    make_nonbasic(s, j, nearest_kink(s.costs, j, s.value[j]))
    s.role[j], s.price[j] = BASIC, price
    compute_inverse_row(s, j)
    multiply_transposed(s.matrix, s.inverse_row, s.role, BASIC, s.row)
    put(s.row, j, 1.0)
    sign = 1.0 if s.high[j] - price < price - s.low[j] else -1.0
    end = walk(w, s.row, sign, NO_LONG_STEP, 0.0)
    if end == NONE:
        sign, end = -sign, walk(w, s.row, -sign, NO_LONG_STEP, 0.0)
    entering = j if end == NONE else w.variable[end]
    if entering != j:
        compute_column(s, entering)
        if not pivot_is_sound(s, s.column.value[j], s.row.value[entering]):
            end, entering = NONE, j
    if end != NONE:
        piece = point_ahead(w, end, 0)
        for k in range(s.row.count):
            s.price[s.row.index[k]] += sign * max(w.length, 0.0) * s.row.value[s.row.index[k]]
    if entering != j:
        exchange(s.basis, j, entering, s.column.value[j])
        s.role[j] = NONBASIC
    make_basic(s, entering, piece)


@step
def _push_value(s: State, j: int) -> None:
    w, piece, kink = s.primal_walk, s.place[j], s.costs.kink
    compute_column(s, j)
    s.low[j], s.high[j] = kink[piece], kink[piece + 1]
    put(s.column, j, -1.0)
    sign = 1.0 if s.high[j] - s.value[j] < s.value[j] - s.low[j] else -1.0
    end = walk(w, s.column, -sign, NO_LONG_STEP, 0.0)
    if end == NONE:
        sign, end = -sign, walk(w, s.column, sign, NO_LONG_STEP, 0.0)
    make_superbasic(s, j, piece)
    if end == NONE:  # a line of optima
        return
    leaving, reached = w.variable[end], point_ahead(w, end, 0)
    for k in range(s.column.count):
        s.value[s.column.index[k]] -= sign * max(w.length, 0.0) * s.column.value[s.column.index[k]]
    if leaving != j:
        compute_inverse_row(s, leaving)
        exchange(s.basis, leaving, j, s.column.value[leaving])
        make_basic(s, j, piece)
    make_nonbasic(s, leaving, reached)


@kernel
def _push_prices(s: State, pending: _Pending) -> bool:
    """Do a batch; True asks for new factors."""
    stop = min(pending.done + BATCH, len(pending.variable))
    while pending.done < stop and not is_stale(s.basis.factors):
        j = pending.variable[pending.done]
        if s.role[j] == BASIC:
            _push_price(s, j, pending.price[j])
        pending.done += 1
    return is_stale(s.basis.factors)


@kernel
def _push_values(s: State, pending: _Pending) -> bool:
    stop = min(pending.done + BATCH, len(pending.variable))
    while pending.done < stop and not is_stale(s.basis.factors):
        if s.role[pending.variable[pending.done]] == SUPERBASIC:
            _push_value(s, pending.variable[pending.done])
        pending.done += 1
    return is_stale(s.basis.factors)


def _push_all(work: Workspace, push: Callable[[State, _Pending], bool], chosen: Mask, prices: Array) -> None:
    s, pending = work.state, _Pending()
    pending.variable, pending.price = np.flatnonzero(chosen).astype(np.int32), prices
    min_rate = s.dual_walk.min_rate
    s.dual_walk.min_rate = s.primal_walk.min_rate = SMALLEST_PIVOT
    try:
        while pending.done < len(pending.variable):
            if push(s, pending):
                work.factorize()
            work.heed()
    finally:
        s.dual_walk.min_rate = s.primal_walk.min_rate = min_rate


def push_prices(work: Workspace, is_held: Mask, prices: Array) -> None:
    """Change the basis, and not the point, so that it has prices as good as the given ones."""
    s, tolerance = work.state, work.state.price_tolerance.copy()
    s.price[:] = np.where(s.role == BASIC, s.price, np.clip(prices, s.low, s.high))
    work.factorize()
    if (chosen := is_held & (s.role == BASIC)).any():
        s.price_tolerance[:] = PRICE_SLACK * typical_entry(np.append(prices, s.linear))
        _push_all(work, _push_prices, chosen, prices)
        s.price_tolerance[:] = tolerance


def push_values(work: Workspace) -> None:
    """Move to a vertex, along directions in which the objective is constant."""
    _push_all(work, _push_values, work.state.role == SUPERBASIC, work.state.price)
