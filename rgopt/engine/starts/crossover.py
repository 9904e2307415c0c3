"""From the end of the barrier path to a partition with the same point and the same prices.

A variable is held if one of its rounded kinks has become stiff; the rest are superbasic. A crash puts many
of those in the basis. Each held variable that is still basic then gets a short dual step: its price moves
until it reaches one of its own slopes, or another variable's does, and that one takes its place.
"""

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.certificate.optimality import typical_entry
from rgopt.engine.form.costs import nearest_kink, piece_at_price
from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import exchange
from rgopt.engine.iterate.safeguards import pivot_is_sound
from rgopt.engine.iterate.state import (
    Outset,
    State,
    compute_column,
    compute_inverse_row,
    locate,
    make_basic,
    make_nonbasic,
)
from rgopt.engine.linesearch.breakpoints import point_ahead, walk
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.starts.barrier import Barrier
from rgopt.engine.starts.crash import crash_basis
from rgopt.engine.strategy import Origin
from rgopt.engine.workspace import Workspace
from rgopt.jit import Floats, Ints, Record, kernel, step
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import put
from rgopt.model.checks import Array, Mask
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

NO_LONG_STEP = 1e-300  # a budget that the first breakpoint uses up
PRICE_SLACK, SMALLEST_PIVOT = 1e-7, 1e-7
BATCH = 200


class _Pending(Record):
    variable: Ints  # basic, but held at a kink
    price: Floats  # the barrier's, by variable
    done: int


@step
def _push_price(s: State, j: int, price: float) -> None:
    w, piece = s.dual_walk, piece_at_price(s.costs, j, price)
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


def start_on_barrier_path(smooth: Linearization) -> None:
    """If the path pays and gets far, take its end for the partition. Otherwise nothing changes."""
    work, s, n = smooth.work, smooth.state, smooth.work.form.columns
    if work.origin is Origin.BASIS:  # from an earlier start
        return
    if not strategy.barrier_pays(int(smooth.f.is_nonlinear.sum()), smooth.curvature.is_exact):
        return
    was_cut_short = work.form.rows > 0 and (s.role[:n] == SUPERBASIC)[(work.lower < work.upper)[:n]].all()
    if work.origin in (Origin.UNFINISHED, Origin.PIECEMEAL) and not was_cut_short:
        return
    outset = Outset(s)
    start = None if work.origin is Origin.COLD else outset.value
    is_feasible = start is not None and (work.bound_violations() <= s.value_tolerance).all()
    barrier = Barrier(smooth, work.costs)
    s.role[:n], s.role[n:], s.basis.is_outdated = SUPERBASIC, BASIC, True  # a limit then returns its point
    if barrier.run(start, keep=bool(is_feasible)):
        _cross_over(barrier)
        work.origin = Origin.BASIS
    else:
        outset.return_to()


def _cross_over(barrier: Barrier) -> None:
    smooth, s, n = barrier.smooth, barrier.smooth.state, barrier.smooth.work.form.columns
    stiffness, own = barrier.stiffness(), np.abs(smooth.curvature.whole_diagonal())
    firm = np.flatnonzero(stiffness > np.maximum(smooth.curvature.typical(), 10 * own[barrier.owner]))
    firm = firm[np.argsort(stiffness[firm])]  # of several kinks of one variable, the stiffest counts
    value, is_held = barrier.v.copy(), ~barrier.is_free
    value[barrier.owner[firm]], is_held[barrier.owner[firm]] = s.costs.kink[barrier.places[firm]], True

    s.value[:], s.role[:] = value, np.where(is_held, NONBASIC, SUPERBASIC)
    s.role[n:] = BASIC
    crash_basis(s, np.flatnonzero(s.role == SUPERBASIC), is_held[n:])
    locate(s, False, True)
    push_prices(smooth.work, is_held, barrier.prices)


def push_prices(work: Workspace, is_held: Mask, prices: Array) -> None:
    """Change the basis, and not the point, so that it has prices as good as the given ones."""
    s, pending, tolerance = work.state, _Pending(), work.state.price_tolerance.copy()
    s.price[:] = np.where(s.role == BASIC, s.price, np.clip(prices, s.low, s.high))
    pending.variable, pending.price = np.flatnonzero(is_held & (s.role == BASIC)).astype(np.int32), prices
    min_rate, s.dual_walk.min_rate = s.dual_walk.min_rate, SMALLEST_PIVOT
    s.price_tolerance[:] = PRICE_SLACK * typical_entry(np.append(prices, s.linear))
    work.factorize()
    while pending.done < len(pending.variable):
        if _push_prices(s, pending):
            work.factorize()
        work.monitor.stop_if_due(s.iterations)
    s.dual_walk.min_rate, s.price_tolerance[:] = min_rate, tolerance
