"""Nonmonotonic subgradient steps in the reduced space (section 4, item 3).

The equality rows are eliminated: x = x0 + Z y, for Z = [-B^-1 N; I]. Inequalities enter by an exact penalty,
whose price rises while the steps stay outside. The objective is evaluated at the nearest point within the
bounds, and from time to time at the nearest feasible one.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.methods.classical.dilation import minimize_by_dilation, require_small
from rgopt.methods.cutting_planes.decomposition import FAR, first_guess
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result

DEPENDENT = 1e-11  # a pivot of the equalities, over the largest
FIRST_PRICE, PRICE_GROWTH = 3.0, 1.5  # times the longest subgradient; while x gets no nearer


def run_subgradient(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    require_small("subgradient", len(problem.c))
    search = Search(problem, monitor, start, exact=[])
    with open_sources(search) as sources:
        guess, unit, _ = first_guess(search, may_sample=False)
        planes = CuttingPlanes(search, OuterModel.of(sources, search), None, unit)
        return search.run(lambda: _descend(planes, guess), planes.last_bound)


def _descend(planes: CuttingPlanes, guess: Array) -> None:
    planes.find_feasible_point(guess)
    space = ReducedSpace(planes)
    stride = FAR * (float(np.linalg.norm(space.origin / planes.unit)) or 1.0)
    minimize_by_dilation(planes, space.direction_at, np.zeros(space.Z.shape[1]), stride, space.settle)


class ReducedSpace:
    def __init__(self, planes: CuttingPlanes) -> None:
        self.planes, self.origin, problem = planes, planes.search.x, planes.search.problem
        rows = sp.vstack([problem.A, sp.eye_array(len(self.origin))], format="csr")
        lower, upper = (
            np.append(problem.row_lower, problem.lower),
            np.append(problem.row_upper, problem.upper),
        )
        self.Z = planes.unit[:, None] * _null_basis(rows[lower == upper].toarray() * planes.unit)
        lengths = np.linalg.norm(rows @ self.Z, axis=1)
        moves = (lower < upper) & (lengths > DEPENDENT * (abs(rows) @ planes.unit))
        self.rows, self.lower, self.upper, self.lengths = (
            rows[moves],
            lower[moves],
            upper[moves],
            lengths[moves],
        )
        self.longest, self.price = 0.0, FIRST_PRICE
        self.slopes, self.last_miss = np.zeros(self.Z.shape[1]), np.inf

    def direction_at(self, y: Array) -> Array:
        planes, x = self.planes, self.origin + self.Z @ y
        search, activity = planes.search, self.rows @ x
        sides = (activity > self.upper) * 1.0 - (activity < self.lower)
        normal, x = (
            (sides / self.lengths) @ self.rows @ self.Z,
            np.clip(x, search.problem.lower, search.problem.upper),
        )
        visit = planes.visit(planes.model.matrix @ x) if sides.any() else planes.evaluate(x)[0]
        reduced = visit.slopes @ planes.model.matrix @ self.Z
        if visit.cost < np.inf:
            self.slopes = reduced + search.sense * search.problem.c @ self.Z
            self.longest = max(self.longest, float(np.linalg.norm(self.slopes)))
        else:  # a feasibility cut's normal, or else the way back to the best point
            outward = reduced if visit.is_known else np.linalg.lstsq(self.Z, x - search.x)[0]
            normal += outward / (np.linalg.norm(outward) or 1.0)
        return np.asarray(self.slopes + self.price * (self.longest or 1.0) * normal)

    def settle(self, y: Array) -> None:
        x = self.origin + self.Z @ y
        nearest = self.planes.nearest_point(x)
        self.planes.evaluate(nearest)
        miss = float(np.abs((nearest - x) / self.planes.unit).max(initial=0.0))
        self.price, self.last_miss = self.price * (PRICE_GROWTH if miss > self.last_miss / 2 else 1.0), miss


def _null_basis(E: Array) -> Array:
    """Column pivoting chooses the basic variables."""
    n, norms = E.shape[1], np.linalg.norm(E, axis=1)
    if not norms.any():
        return np.eye(n)
    R, order = scipy.linalg.qr(E[norms > 0] / norms[norms > 0, None], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diagonal(R)) > DEPENDENT * abs(R[0, 0]))
    Z = np.empty((n, n - rank))
    Z[order] = np.vstack([-scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]), np.eye(n - rank)])
    return Z
