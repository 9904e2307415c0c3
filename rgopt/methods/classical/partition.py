"""Alternation between the linear variables and the tenders z, or nonlinear variables (end of section 4).

For a given z, a linear program finds the cheapest x that supplies it. Its prices, added to a subgradient of
the nonlinear terms, are a reduced subgradient in z. Deviations from z carry an exact penalty, so the program
is feasible for every z and the optimum is unchanged. Steps in z dilate the space or, where each subgradient
comes from a fresh sample, are stochastic quasi-gradient steps (4.2) whose later iterates are averaged.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.methods.classical.dilation import minimize_by_dilation, require_small
from rgopt.methods.cutting_planes.decomposition import COLD_STEP, starting_point
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.estimation.replications import estimate_of, with_estimate
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search, objective, require_optimal
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.internal import with_sign
from rgopt.model.piecewise import Absolute
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.stochastic.sampling import sample

PENALTY_MARGIN = 3.0  # the penalty on deviations from z, over the largest slope so far
MAX_INCREASES = 12  # of that penalty, when it leaves the program unbounded
SAMPLED_LIMIT = 1000  # iterations
EVALUATION_SAMPLE = 1000  # scenarios, for each replication of the final estimate


class LinearSubproblem:
    """For a given z: minimize c'x + penalty'|matrix @ x - z| over the rows and bounds."""

    def __init__(self, search: Search, matrix: sp.csr_array) -> None:
        self.search, self.matrix = search, matrix
        self.penalty = np.zeros(matrix.shape[0])
        self.last_master: Result | None = None

    def solve(self, z: Array, slopes: Array) -> tuple[Array, Array]:
        """The cheapest x, and the derivative of its cost by z."""
        search, sense = self.search, self.search.sense
        self.penalty = np.maximum(
            self.penalty, PENALTY_MARGIN * (np.abs(slopes) + np.abs(slopes).sum() / max(len(slopes), 1))
        )
        for _ in range(MAX_INCREASES):
            deviation = with_sign(Absolute(self.matrix, z, self.penalty), sense)
            result = self.last_master = search.solve(
                search.exact.replace(terms=[deviation]), self.last_master
            )
            if result.ray is None:
                return require_optimal(result).x, -sense * result.term_slopes[0]
            self.penalty = 10 * self.penalty + (self.penalty == 0)
        raise search.stall("the linear part is unbounded at any price of the tenders; use method='auto'")


def run_partition(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    if monitor.options.sample is not None:
        return _run_sampled(problem, monitor, start)
    search = Search(problem, monitor, start, exact=[])
    with open_sources(search) as sources:
        model, (guess, unit, _) = OuterModel.of(sources, search), starting_point(search, may_sample=False)
        require_small("partition", model.matrix.shape[0])
        planes = CuttingPlanes(search, model, None, unit)
        return search.run(lambda: _alternate(planes, guess), planes.final_lower_bound)


def _alternate(planes: CuttingPlanes, guess: Array) -> None:
    planes.find_feasible_point(guess)
    search, model = planes.search, planes.model
    subproblem, (lower, upper) = LinearSubproblem(search, model.matrix), _range(model.matrix, search.problem)
    slopes = np.zeros(len(lower))  # the last ones that were known

    def subgradient_at(z: Array) -> Array:
        inside = np.clip(z, lower, upper)
        evaluation = planes.evaluate_sources(inside)
        if evaluation.cost < np.inf:
            slopes[:] = evaluation.slopes
        x, prices = subproblem.solve(z, slopes)
        planes.evaluate(x)
        if evaluation.cost < np.inf:
            return slopes + prices
        outward = evaluation.slopes if evaluation.is_defined else z - model.matrix @ search.x
        push = PENALTY_MARGIN * np.linalg.norm(subproblem.penalty) or 1.0
        return slopes + prices + outward * push / (np.linalg.norm(outward) or 1.0)

    z = model.matrix @ search.x
    free, _ = subproblem.solve(z, slopes)  # the slopes at z may be zero; those here set the first price
    subproblem.solve(z, planes.evaluate(free)[0].slopes)
    minimize_by_dilation(planes, subgradient_at, z, COLD_STEP * (float(np.linalg.norm(z)) or 1.0))


def _range(matrix: sp.csr_array, problem: Problem) -> tuple[Array, Array]:
    """The bounds on z that those on x imply. The caller's functions are not called outside them."""
    plus, minus = matrix.multiply(matrix > 0), matrix.multiply(matrix < 0)  # a stored zero times inf is NaN
    lower, upper = plus @ problem.lower + minus @ problem.upper, plus @ problem.upper + minus @ problem.lower
    return lower, upper


def _run_sampled(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    search, options = Search(problem, monitor, start, [], SAMPLED_LIMIT), monitor.options
    rng, points = np.random.default_rng(options.seed), list[Array]()
    result = search.run(lambda: _quasi_gradient_steps(search, rng, points))
    if not points or result.status is not Status.ITERATION_LIMIT:
        return result
    size, inner = max(EVALUATION_SAMPLE, options.sample or 0), monitor.for_subproblem()
    drawn = (sample(problem, size, rng, options.sampling) for _ in range(options.replications))
    with monitor.overtime(np.inf):
        costs = np.array([objective(fresh, result.x, inner) for fresh in drawn])
    estimate = estimate_of(search, size, np.zeros(0), costs, np.zeros(0))
    result = replace(result, message=f"{result.message}; estimated, not proved: {estimate}")
    return with_estimate(result, estimate, problem.maximize)


def _quasi_gradient_steps(search: Search, rng: np.random.Generator, points: list[Array]) -> None:
    """The step is the distance travelled over the root of the sum of the squared subgradients."""
    options, problem = search.options, search.problem
    assert options.sample is not None
    guess, unit, _ = starting_point(search, may_sample=False)
    with open_sources(search, sample(problem, options.sample, rng, options.sampling)) as sources:
        CuttingPlanes(search, model := OuterModel.of(sources, search), None, unit).find_feasible_point(guess)
    search.upper = np.inf  # it was an estimate
    subproblem, z = LinearSubproblem(search, model.matrix), model.matrix @ search.x
    first, squares, travelled = z, 0.0, COLD_STEP * (float(np.linalg.norm(z)) or 1.0)
    lower, upper = _range(model.matrix, problem)
    while True:
        search.stop_if_due()
        with open_sources(search, sample(problem, options.sample, rng, options.sampling)) as sources:
            evaluation = OuterModel.of(sources, search).evaluate(z, None)
        if evaluation.cost == np.inf:
            raise search.stall("quasi-gradient steps need recourse for every tender; use method='sampling'")
        x, prices = subproblem.solve(z, evaluation.slopes)
        points.append(x)
        search.x, search.best_master = np.mean(points[len(points) // 2 :], axis=0), subproblem.last_master
        squares += float((g := evaluation.slopes + prices) @ g)
        z = np.clip(z - travelled * g / (np.sqrt(squares) or 1.0), lower, upper)
        travelled = max(travelled, float(np.linalg.norm(z - first)))
        search.count_iteration("quasi-gradient")
