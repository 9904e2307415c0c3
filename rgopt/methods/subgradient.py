"""Nonmonotonic subgradient steps in the reduced space (section 4, item 3).

The equality rows are eliminated: x = x0 + Z y, for Z = [-B^-1 N; I]. Inequalities stay, and a point that
violates one is answered with that one's normal, so the objective is only ever evaluated at feasible points.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.methods.cutting_planes import CuttingPlanes
from rgopt.methods.decomposition import FAR, first_guess
from rgopt.methods.dilation import minimize_by_dilation, require_small
from rgopt.methods.outer import OuterModel
from rgopt.methods.search import Search
from rgopt.methods.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result

DEPENDENT = 1e-11  # a pivot of the equalities, over the largest
SLACK_SHARE = 0.01  # of the feasibility tolerance: without any slack, a set without interior is never hit


def run_subgradient(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    require_small("subgradient", len(problem.c))
    search = Search(problem, monitor, start, exact=[])
    with open_sources(search) as sources:
        guess, unit, _ = first_guess(search, may_sample=False)
        planes = CuttingPlanes(search, OuterModel.of(sources, search), None, unit)
        return search.run(lambda: _descend(planes, guess), planes.last_bound)


def _descend(planes: CuttingPlanes, guess: Array) -> None:
    planes.find_feasible_point(guess)
    search, model, problem, origin = planes.search, planes.model, planes.search.problem, planes.search.x
    rows = sp.vstack([problem.A, sp.eye_array(len(origin))], format="csr")
    lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    Z = planes.unit[:, None] * _null_basis(rows[lower == upper].toarray() * planes.unit)
    sizes, lengths = abs(rows), np.sqrt(rows.power(2) @ planes.unit**2)
    slack = SLACK_SHARE * search.options.feasibility_tolerance * np.where(lower == upper, np.inf, 1.0)

    def direction_at(y: Array) -> Array:
        activity = rows @ (x := origin + Z @ y)
        excess = np.maximum(lower - activity, activity - upper) - slack * (
            sizes @ (np.abs(x) + 1e-3 * planes.unit) + 1e-300
        )
        if excess.max(initial=0.0) > 0:
            i = int(np.argmax(excess / np.where(lengths > 0, lengths, 1.0)))
            return np.asarray((rows[[i]] @ Z)[0] * (1.0 if activity[i] > upper[i] else -1.0))
        visit, value = planes.evaluate(np.clip(x, problem.lower, problem.upper))
        if not visit.is_known:
            return np.linalg.lstsq(Z, x - search.x)[0]  # back towards the domain
        return Z.T @ (model.matrix.T @ visit.slopes + search.sense * problem.c * (value < np.inf))

    stride = FAR * (float(np.linalg.norm(origin / planes.unit)) or 1.0)
    minimize_by_dilation(planes, direction_at, np.zeros(Z.shape[1]), stride)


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
