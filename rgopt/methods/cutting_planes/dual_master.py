"""The proximal master (5.2), solved in its dual, which has one variable for each cut.

The QP of `linalg/proximal_qp` lives as long as the solve, so each master starts from the last one's factor.
Its variables are x / unit. Its first cuts are the finite sides of the rows of A, and the pool's follow. It
only proposes points: lower bounds come from the engine, which also takes every master that fails here.
"""

import time

import numpy as np
import scipy.sparse as sp

from rgopt.engine.strategy import methods as strategy
from rgopt.linalg.proximal_qp.iteration import solve_proximal_qp
from rgopt.linalg.proximal_qp.state import NO_GROUP, ProximalQP
from rgopt.methods.cutting_planes.regularization import Regularization
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search
from rgopt.model.checks import Array

GAP_SHARE = 1e-2  # of the allowed gap: a duality gap that is always accepted
CANCELLATION = 1e-13  # an entry of x this small, relative to that of the centre, is zero
ROW_TOLERANCE = 1e-13  # the violation of a row or feasibility cut that is accepted, relative to its terms


class DualMaster:
    """Keeps a `ProximalQP` in step with the cut pool, and checks its solutions."""

    def __init__(self, search: Search, model: OuterModel, unit: Array) -> None:
        self.search, self.model, self.unit, problem = search, model, unit, search.exact
        has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)
        self.rows = sp.vstack([-problem.A[has_lower], problem.A[has_upper]]).toarray()
        self.row_constants = np.append(problem.row_lower[has_lower], -problem.row_upper[has_upper])
        self.qp, count = ProximalQP(len(unit), model.groups), len(self.rows)
        self.qp.set_cuts(np.arange(count), np.full(count, NO_GROUP), self.row_constants, self.rows * unit)
        self.revision = np.zeros(0, dtype=np.int64)  # of the pool's cuts, as the QP holds them
        self.failures = 0

    @staticmethod
    def suits(search: Search, model: OuterModel) -> bool:
        """Whether the master has few rows, no terms but the cuts, and the proximal term on every variable."""
        m, n = search.exact.A.shape
        is_small = strategy.dual_master_fits(m, n, model.groups)
        return is_small and not search.exact.terms and 0 < len(model.columns) == n

    @property
    def is_usable(self) -> bool:
        return strategy.keeps_dual_master(len(self.model.pool), self.failures)

    def solve(self, proximal: Regularization, centre_value: float) -> Array | None:
        """A feasible minimizer, whose multipliers go to the pool; or None if the engine has to find one."""
        if not self.is_usable:
            return None
        search, qp, started = self.search, self.qp, time.perf_counter()
        compiling = search.monitor.compile_seconds
        self._load(proximal, centre_value)
        x = self._point(proximal.centre) if solve_proximal_qp(qp) else None
        search.master_seconds += time.perf_counter() - started - (search.monitor.compile_seconds - compiling)
        search.counts["dual_master_steps"] += qp.steps
        if x is None or not self._is_feasible(x):
            self.failures += 1
            search.counts["dual_master_failures"] += 1
            qp.weight[:] = 0.0
            return None
        self.failures = 0
        search.counts.update(masters=1, dual_masters=1)
        self.model.pool.record_weights(qp.weight[len(self.rows) : qp.cuts])
        return x

    def _load(self, proximal: Regularization, centre_value: float) -> None:
        qp, pool, problem, unit = self.qp, self.model.pool, self.search.exact, self.unit
        held = np.append(self.revision, np.zeros(len(pool) - len(self.revision), dtype=np.int64))
        changed, self.revision = np.flatnonzero(pool.revision != held), pool.revision.copy()
        in_x = self.model.slopes_in_x(pool.slopes[changed])
        qp.set_cuts(len(self.rows) + changed, pool.group[changed], pool.constant[changed], in_x * unit)
        qp.weight[len(self.rows) : qp.cuts] = pool.weight
        cost = problem.sense * problem.c
        qp.set_variables(cost * unit, proximal.centre / unit, problem.lower / unit, problem.upper / unit)
        qp.t = proximal.step_size
        qp.level = centre_value - problem.sense * problem.offset - float(cost @ proximal.centre)
        qp.relative_tolerance = strategy.dual_master_accuracy(qp.cuts * len(unit))
        qp.absolute_tolerance = GAP_SHARE * self.search.allowed_gap

    def _point(self, centre: Array) -> Array:
        """With the clipped variables exactly on their bounds, and exact zeros where the sum cancels."""
        problem, (step, side) = self.search.exact, self.qp.solution()
        x = centre + self.unit * step
        x = np.clip(np.where(np.abs(x) > CANCELLATION * np.abs(centre), x, 0.0), problem.lower, problem.upper)
        return np.where(side < 0, problem.lower, np.where(side > 0, problem.upper, x))

    def _is_feasible(self, x: Array) -> bool:
        """Judged on the unscaled data, since the oracles must not be called anywhere else."""
        pool = self.model.pool
        if not np.isfinite(x).all() or not _hold(self.row_constants, self.rows, x, np.abs(x)):
            return False
        cuts = np.flatnonzero(pool.group == NO_GROUP)
        return not len(cuts) or _hold(pool.constant[cuts], pool.slopes[cuts], *self.model.tender.at(x))


def _hold(constants: Array, slopes: Array, z: Array, sizes: Array) -> bool:
    """Whether  constants + slopes @ z <= 0,  up to rounding."""
    return bool((constants + slopes @ z <= ROW_TOLERANCE * (np.abs(slopes) @ sizes)).all())
