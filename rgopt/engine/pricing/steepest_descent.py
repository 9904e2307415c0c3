"""Pricing by (4.10): steepest descent in the reduced space.

Minimize  r'Hr,  r = Z'g,  over the box of subgradients g, with Z = [Z_S Z_N]. Every variable at a kink or
bound has an interval, basics included. If r is zero, g proves the point optimal. Otherwise p = -Hr is
feasible and descends, because the gradient of the QP is -Zp, so each variable moves to the side on
which its entry of g lies, and stays where that entry is inside its interval.

Z' annihilates the prices, so g is measured from them, which avoids cancellation.
"""

import time
from collections import deque
from itertools import pairwise

import numpy as np

from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, add_column, solve, solve_transposed
from rgopt.engine.iterate.state import State
from rgopt.engine.pricing.point import PricingPoint
from rgopt.engine.workspace import Workspace
from rgopt.jit import kernel, step
from rgopt.linalg.box_qp import BoxQP, needs_product
from rgopt.linalg.limited_memory import MEMORY, LimitedMemory, first_loop, second_loop
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC

PRODUCTS_PER_RUN = 50
REAL_CHANGE = 100.0  # price tolerances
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
        self.prices = np.zeros(0)  # that go with the last subgradient chosen
        self._slopes: Array | None = None  # that subgradient, for the next warm start
        # For the quasi-Newton metric: values and subgradients at the last few QPs.
        self._history: deque[tuple[Array, Array]] = deque(maxlen=MEMORY + 1)

    def __call__(self, point: PricingPoint) -> Array | None:
        """The rates outside the basis, or None if the point is optimal."""
        work, s, q, started = self.work, self.work.state, self.qp, time.perf_counter()
        compiling = work.monitor.compile_seconds
        q.lower[:], q.upper[:] = point._low - s.price, point._high - s.price
        guess = (
            np.clip(0.0 if self._slopes is None else self._slopes - s.price, q.lower, q.upper) * point.basic
        )
        q.x[:] = guess - point.reduce(guess)
        q.absolute_tolerance, metric = ACCURACY * s.price_tolerance.min(), self._metric(point)
        while not _run(s, q, metric):
            work.monitor.stop_if_due(s.iterations)
        if not np.abs(q.x).max() <= RUNAWAY * (np.abs(s.price).max() + np.abs(s.linear).max()):
            self._slopes = None  # lost in the null space of an ill-conditioned Z; the safeguard takes over
            return np.zeros(len(q.x))
        reduced, self._slopes = point.reduce(q.x), q.x + s.price
        self.prices = self._slopes - reduced
        if work.monitor.options.metric == "quasi-newton":
            self._history.append((s.value.copy(), q.x.copy()))
        seconds = time.perf_counter() - started - (work.monitor.compile_seconds - compiling)
        work.journal.count_qp(int(np.count_nonzero(q.lower < q.upper)), seconds, q.products)
        if (np.abs(reduced) <= s.price_tolerance).all():
            return None
        stays = np.where(q.gradient < 0, q.x < q.upper, q.x > q.lower)
        return np.where(stays, 0.0, -q.gradient)

    def forget(self) -> None:
        self._history.clear()

    def _metric(self, point: PricingPoint) -> LimitedMemory:
        """The history in the coordinates of the present basis, scaled so that the initial matrix is I."""
        pairs = [
            ((value - old_value) * ~point.basic, point.reduce(g - old_g))
            for (old_value, old_g), (value, g) in pairwise(self._history)
        ]
        noise = REAL_CHANGE * self.work.state.price_tolerance
        metric = LimitedMemory(len(point.basic), (pair for pair in pairs if (np.abs(pair[1]) > noise).any()))
        if len(metric.weights):
            stretch = metric.curvatures[-1] / (metric.changes[-1] @ metric.changes[-1])
            metric.changes *= stretch
            metric.curvatures *= stretch
        return metric
