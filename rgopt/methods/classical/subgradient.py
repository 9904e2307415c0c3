"""Nonmonotonic subgradient steps in the reduced space (section 4, item 3).

The equality rows are eliminated: x = x0 + Z y, for Z = [-B^-1 N; I]. Inequalities enter by an exact penalty,
whose weight rises while the iterates stay infeasible. The objective is evaluated at the nearest point within
the bounds, and from time to time at the nearest feasible one.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.methods.classical.dilation import minimize_by_dilation, require_small
from rgopt.methods.cutting_planes.decomposition import COLD_STEP, starting_point
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result

DEPENDENT = 1e-11  # a pivot of the equalities, over the largest
FIRST_PENALTY, PENALTY_GROWTH = 3.0, 1.5  # times the largest subgradient norm; while x stays infeasible


def run_subgradient(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    require_small("subgradient", len(problem.c))
    search = Search(problem, monitor, start, exact=[])
    with open_sources(search) as sources:
        guess, unit, _ = starting_point(search, may_sample=False)
        planes = CuttingPlanes(search, OuterModel.of(sources, search), None, unit)
        return search.run(lambda: _descend(planes, guess), planes.final_lower_bound)


def _descend(planes: CuttingPlanes, guess: Array) -> None:
    planes.find_feasible_point(guess)
    space = ReducedSpace(planes)
    step_size = COLD_STEP * (float(np.linalg.norm(space.origin / planes.unit)) or 1.0)
    minimize_by_dilation(
        planes, space.subgradient_at, np.zeros(space.Z.shape[1]), step_size, space.evaluate_projection
    )


class ReducedSpace:
    """The penalized objective as a function of y, for x = origin + Z y."""

    def __init__(self, planes: CuttingPlanes) -> None:
        self.planes, self.origin, problem = planes, planes.search.x, planes.search.problem
        rows = sp.vstack([problem.A, sp.eye_array(len(self.origin))], format="csr")
        lower = np.append(problem.row_lower, problem.lower)
        upper = np.append(problem.row_upper, problem.upper)
        self.Z = planes.unit[:, None] * _null_basis(rows[lower == upper].toarray() * planes.unit)
        lengths = np.linalg.norm(rows @ self.Z, axis=1)
        moves = (lower < upper) & (lengths > DEPENDENT * (abs(rows) @ planes.unit))
        self.rows = rows[moves]
        self.lower = lower[moves]
        self.upper = upper[moves]
        self.lengths = lengths[moves]
        self.largest_norm, self.penalty = 0.0, FIRST_PENALTY
        self.slopes, self.last_distance = np.zeros(self.Z.shape[1]), np.inf

    def subgradient_at(self, y: Array) -> Array:
        planes, x = self.planes, self.origin + self.Z @ y
        search, activity = planes.search, self.rows @ x
        sides = (activity > self.upper) * 1.0 - (activity < self.lower)
        normal = (sides / self.lengths) @ self.rows @ self.Z
        x = np.clip(x, search.problem.lower, search.problem.upper)
        evaluation = (
            planes.evaluate_sources(planes.model.matrix @ x) if sides.any() else planes.evaluate(x)[0]
        )
        reduced = evaluation.slopes @ planes.model.matrix @ self.Z
        if evaluation.cost < np.inf:
            self.slopes = reduced + search.sense * search.problem.c @ self.Z
            self.largest_norm = max(self.largest_norm, float(np.linalg.norm(self.slopes)))
        else:  # a feasibility cut's normal, or else the way back to the best point
            outward = reduced if evaluation.is_defined else np.linalg.lstsq(self.Z, x - search.x)[0]
            normal += outward / (np.linalg.norm(outward) or 1.0)
        return np.asarray(self.slopes + self.penalty * (self.largest_norm or 1.0) * normal)

    def evaluate_projection(self, y: Array) -> None:
        """Evaluate the nearest feasible point, and raise the penalty unless its distance has halved."""
        x = self.origin + self.Z @ y
        nearest = self.planes.nearest_point(x)
        self.planes.evaluate(nearest)
        distance = float(np.abs((nearest - x) / self.planes.unit).max(initial=0.0))
        self.penalty = self.penalty * (PENALTY_GROWTH if distance > self.last_distance / 2 else 1.0)
        self.last_distance = distance


def _null_basis(E: Array) -> Array:
    """Z with E Z = 0. QR with column pivoting chooses the basic variables."""
    n, norms = E.shape[1], np.linalg.norm(E, axis=1)
    if not norms.any():
        return np.eye(n)
    R, order = scipy.linalg.qr(E[norms > 0] / norms[norms > 0, None], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diagonal(R)) > DEPENDENT * abs(R[0, 0]))
    Z = np.empty((n, n - rank))
    Z[order] = np.vstack([-scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]), np.eye(n - rank)])
    return Z
