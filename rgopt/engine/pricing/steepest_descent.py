"""Pricing by (4.10): steepest descent in the reduced space.

Minimize  r'Hr,  r = Z'g,  over the box of subgradients g, with Z = [Z_S Z_N]. Every variable at a kink or
bound has an interval, basics included. If r is zero, g proves the point optimal. Otherwise p = -Hr is
feasible and descends, because the gradient of the QP is -Zp, so each variable moves to the side on
which its entry of g lies, and stays where that entry is inside its interval.

Z' annihilates the prices, so g is measured from them, which avoids cancellation.
"""

import time

import numpy as np

from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, add_column, solve, solve_transposed
from rgopt.engine.iterate.state import State
from rgopt.engine.pricing.metric import Metric
from rgopt.engine.pricing.point import PricingPoint
from rgopt.engine.workspace import Workspace
from rgopt.jit import kernel, step
from rgopt.linalg.box_qp import BoxQP, needs_product
from rgopt.linalg.limited_memory import LimitedMemory, first_loop, second_loop
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC

PRODUCTS_PER_RUN = 50
RUNAWAY = 1e8
ACCURACY = 0.01  # of the least price tolerance


@step
def _multiply(s: State, q: BoxQP, metric: LimitedMemory) -> None:
    """product = Z H Z' request."""
    rates, change = metric.vector, s.price_change
    for j in range(len(s.role)):
        if s.role[j] == BASIC and q.request[j] != 0.0:
            add_basic(s.basis, j, q.request[j])
    solve_transposed(s.basis, s.multiplier_change, False)
    multiply_transposed(s.matrix, s.multiplier_change, s.role, BASIC, change)
    for j in range(len(s.role)):
        rates[j] = 0.0 if s.role[j] == BASIC else q.request[j] - change.value[j]
    first_loop(metric)
    second_loop(metric)
    for j in range(len(s.role)):
        if rates[j] != 0.0:
            add_column(s.basis, j, rates[j])
    solve(s.basis, s.value_change, False)
    for j in range(len(s.role)):
        q.product[j] = rates[j] - s.value_change.value[j]


@kernel
def _run(s: State, q: BoxQP, metric: LimitedMemory) -> bool:
    """Work on the QP for a while; True when it is solved."""
    for _ in range(PRODUCTS_PER_RUN):
        if not needs_product(q):
            return True
        _multiply(s, q, metric)
    return False


class SteepestDescent:
    def __init__(self, work: Workspace) -> None:
        self.work, self.qp = work, BoxQP(work.form.size)
        self.optimal_prices: Array | None = None  # once a subgradient has proved the point optimal
        self._slopes: Array | None = None  # the last subgradient chosen, for the next warm start

    def __call__(self, metric: Metric, point: PricingPoint) -> Array | None:
        """The rates outside the basis, or None if the point is optimal."""
        work, s, q, started = self.work, self.work.state, self.qp, time.perf_counter()
        compiling = work.monitor.compile_seconds
        q.lower[:], q.upper[:] = point._low - s.price, point._high - s.price
        guess = np.clip(0.0 if self._slopes is None else self._slopes - s.price, q.lower, q.upper)
        guess[s.role != BASIC] = 0.0
        q.x[:] = guess - point.reduce(guess)
        q.absolute_tolerance, H = ACCURACY * s.price_tolerance.min(), metric.at(point)
        while not _run(s, q, H):
            work.monitor.stop_if_due(s.iterations)
        if not np.abs(q.x).max() <= RUNAWAY * (np.abs(s.price).max() + np.abs(s.linear).max()):
            self._slopes = None  # lost in the null space of an ill-conditioned Z; the safeguard takes over
            return np.zeros(len(q.x))
        reduced, self._slopes = point.reduce(q.x), q.x + s.price
        metric.remember(point, q.x)
        seconds = time.perf_counter() - started - (work.monitor.compile_seconds - compiling)
        work.journal.count_qp(int(np.count_nonzero(q.lower < q.upper)), seconds, q.products)
        if (np.abs(reduced) <= s.price_tolerance).all():
            self.optimal_prices = self._slopes - reduced
            return None
        stays = np.where(q.gradient < 0, q.x < q.upper, q.x > q.lower)
        return np.where(stays, 0.0, -q.gradient)
