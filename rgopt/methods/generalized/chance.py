"""Joint chance constraints by generalized programming (3.3), on tenders z <= Tx as in section 3.2.2.

Each constraint is  g(z) = log(probability) - log Prob(h <= z) <= 0,  which is convex. The master mixes known
points so that their g's cancel; by convexity the mixture is feasible. Its prices beta define the subproblem,
to minimize the objective plus beta'g, whose value is a lower bound. The linear rows stay in the subproblem,
where the engine's superbasics deal with them, so only one price for each joint constraint has to converge.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.methods.shared.masters import Method
from rgopt.methods.shared.search import Search, objective, require_optimal
from rgopt.model.chance import ChanceConstraint
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.internal import log_probability, tender_range
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.smooth import Smooth
from rgopt.model.term import widened

PRICE_GROWTH = 10.0  # of the limit on beta, while no mixture is feasible
STALL_ITERATIONS = 20  # without progress, for each joint constraint


def joint_constraints(problem: Problem) -> list[ChanceConstraint]:
    return [term for term in problem.terms if isinstance(term, ChanceConstraint) and term.joint]


def violations(terms: list[ChanceConstraint], tenders: list[Array]) -> Array:
    """The value g of each constraint at its tender."""
    pairs = zip(terms, tenders, strict=True)
    return np.array([np.log(term.probability) - log_probability(term, z)[0] for term, z in pairs])


def allowed_violations(terms: list[ChanceConstraint], search: Search) -> Array:
    return search.options.feasibility_tolerance * np.array([1 - term.probability for term in terms])


def run_chance(problem: Problem, monitor: Monitor, start: Result | Array | None, inner: Method) -> Result:
    """`inner` solves the subproblems, in which the joint constraints are relaxed to their single rows."""
    program = ChanceProgram(search := Search(problem, monitor, start), inner)
    result = search.run(program.iterate)
    return replace(result, tenders=program.mixture[0], weights=program.mixture[1])


class ChanceProgram:
    """The points found so far, with their objectives and constraint values g, and the master over them."""

    def __init__(self, search: Search, inner: Method) -> None:
        self.inner = inner
        self.search, self.terms, n = search, joint_constraints(search.problem), len(search.problem.c)
        parts = []
        for term in self.terms:
            rows = (T := widened(term.T, n, n)).shape[0]
            parts.append(
                Extension(np.zeros(rows), *tender_range(term, rows), T, -sp.eye_array(rows), 0.0, np.inf)
            )
        self.relaxed = extended(search.problem, parts, search.problem.terms)
        self.tenders = np.split(
            np.arange(n, len(self.relaxed.c)), np.cumsum([len(p.cost) for p in parts])[:-1]
        )
        self.allowed = allowed_violations(self.terms, search)
        self.points, self.values, self.violations = list[Array](), list[float](), list[Array]()
        self.mixture = np.zeros((0, len(self.relaxed.c) - n)), np.zeros(0)

    def iterate(self) -> None:
        search, n = self.search, len(self.search.problem.c)
        first = search.solve(self.relaxed, None, self.inner)
        if first.status is Status.INFEASIBLE:
            raise search.infeasible(first)
        if first.ray is None:
            search.update_lower(search.sense * require_optimal(first).fun, first)
        self._add(first.x)
        limit = abs(self.values[0]) / max(self.violations[0].sum(), 1.0) or 1.0
        while True:
            master = require_optimal(search.solve(self._master(limit)))
            prices, is_feasible = -master.row_duals[1:], self._accept_mixture(master.x[: len(self.points)])
            search.count_iteration("chance")
            if is_feasible and first.ray is not None:  # no ray of the relaxation lowers a tender
                raise search.unbounded(first.ray[:n])
            if search.closes_gap(search.lower):
                return
            search.stop_if_due()
            search.require_progress(STALL_ITERATIONS * len(self.terms))
            if master.x[len(self.points) :].any():
                limit *= PRICE_GROWTH
                if search.upper == np.inf:
                    self._seek_feasibility(prices / prices.max())
            if first.ray is None:
                answer = search.solve(self._lagrangian(self.relaxed, prices), self.points[-1], self.inner)
                if answer.success:
                    search.update_lower(search.sense * answer.fun, answer)
                self._add(answer.x)

    def _violation(self, point: Array) -> Array:
        return violations(self.terms, [point[at] for at in self.tenders])

    def _add(self, point: Array) -> None:
        self.points.append(point)
        self.values.append(objective(self.relaxed, point, self.search.monitor))
        self.violations.append(self._violation(point))

    def _master(self, limit: float) -> Problem:
        """An LP in the weights of the points, and in slacks for the constraints that cost `limit` each."""
        count, constraints = len(self.points), len(self.terms)
        sums = np.append(np.ones(count), np.zeros(constraints))
        return Problem(
            c=np.append(np.array(self.values) - min(self.values), np.full(constraints, limit)),
            A=np.vstack([sums, np.hstack([np.transpose(self.violations), -np.eye(constraints)])]),
            row_lower=np.append(1.0, np.full(constraints, -np.inf)),
            row_upper=np.append(1.0, np.zeros(constraints)),
            lower=0.0,
        )

    def _accept_mixture(self, weights: Array) -> bool:
        """Whether the mixture reaches the probabilities, computed anew. If so it may be the best point."""
        search, points, n = self.search, np.array(self.points), len(self.search.problem.c)
        point = np.clip(weights @ points, self.relaxed.lower, self.relaxed.upper)
        if (self._violation(point) > self.allowed).any():
            return False
        before = search.upper
        search.update_upper(point[:n], objective(search.problem, point[:n], search.monitor), search.proof)
        if search.upper < before:
            self.mixture = points[weights > 0, n:], weights[weights > 0]
        return True

    def _lagrangian(self, problem: Problem, prices: Array) -> Problem:
        sense, terms = problem.sense, list(problem.terms)
        for term, tender, price in zip(self.terms, self.tenders, sense * prices, strict=True):

            def penalty(z: Array, term: ChanceConstraint = term, price: float = price) -> tuple[float, Array]:
                value, gradient = log_probability(term, z)
                return price * (float(np.log(term.probability)) - value), -price * gradient

            if price:
                terms.append(Smooth(penalty, jac=True, variables=tender))
        return problem.replace(terms=terms)

    def _seek_feasibility(self, weights: Array) -> None:
        """Minimize the weighted violation alone. If it stays positive, no point is feasible."""
        search, relaxed = self.search, self.relaxed
        constraints = [term for term in relaxed.terms if isinstance(term, ChanceConstraint)]
        costless = relaxed.replace(c=0.0, offset=0.0, terms=constraints, maximize=False)
        answer = search.solve(self._lagrangian(costless, weights), self.points[-1])
        if answer.success and answer.fun > weights @ self.allowed:
            raise search.infeasible(answer, "no point reaches the probability that is asked for")
        if np.isfinite(objective(relaxed, answer.x, search.monitor)):
            self._add(answer.x)
