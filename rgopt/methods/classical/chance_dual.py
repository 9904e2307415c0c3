"""Frank-Wolfe on the dual of a linear program with joint chance constraints (3.1.1).

With D = {z : log Prob(h <= z) >= log(probability)}, the dual of  min c'x,  Ax = b,  Tx in D,  x >= 0  is

    maximize  u'b + rho(v)   subject to  A'u + T'v <= c,  v >= 0,   where  rho(v) = inf {v'z : z in D}.

The gradient of rho is the z that attains it. So the linearized dual is the dual of the LP with the rows
Tx >= z. That LP is solved as it stands, with any bounds: its multipliers are the vertex (u, v), and its x is
feasible. If it is infeasible, those of its least shortfall are a ray of the dual.

The step maximizes the dual over the hull of some vertices, plus the rays. By the minimax theorem it is

    minimize  theta  over z in D,   with  theta >= u'b + v'z  for each vertex,  0 >= u'b + v'z  for each ray,

whose multipliers are the weights, whose value is a lower bound, and whose z is the next gradient. With room
for two vertices, the pool merges them into the iterate, and the step is the paper's exact line search.

Where v_i = 0 the slope of rho is infinite. There z_i stops at a quantile that is as good as sure, which makes
the slope finite, and the step picks a subgradient that none of its vertices and rays can improve on.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.strategy import methods as strategy
from rgopt.methods.choice import run_auto
from rgopt.methods.classical.linearization import DEFAULT_LIMIT
from rgopt.methods.generalized.chance import allowed_violations, joint_constraints, violations
from rgopt.methods.shared.cut_pool import NO_GROUP, CutPool
from rgopt.methods.shared.search import MASTER_SHARE, Search, require_optimal
from rgopt.model.chance import ChanceConstraint
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.internal import cost_rows, tender_range, with_matrix
from rgopt.model.options import TOLERANCE_RANGE
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.term import widened
from rgopt.stochastic.tender import without_rounding

VERTEX = 0  # their group in the pool; rays have none
STALL_ITERATIONS = 50  # without progress, and one more for each random row


def run_chance_dual(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    for k, term in enumerate(problem.terms):
        if not isinstance(term, ChanceConstraint):
            raise ValueError(
                f"method 'frank-wolfe' needs a linear objective beside a joint chance constraint, "
                f"but terms[{k}] is a {type(term).__name__}; use 'auto'"
            )
    single = [term for term in problem.terms if term not in joint_constraints(problem)]
    search = Search(problem, monitor, start, single, DEFAULT_LIMIT)
    return search.run(ChanceDual(search).iterate)


class ChanceDual:
    """The vertices and rays of the dual that are kept, with the LP that finds them and the step."""

    def __init__(self, search: Search) -> None:
        self.search, self.terms, n = search, joint_constraints(search.problem), len(search.x)
        blocks = [widened(term.T, n, n) for term in self.terms]
        self.T, self.ends = sp.vstack(blocks, "csr"), np.cumsum([block.shape[0] for block in blocks])
        self.low, self.high = np.hstack(
            [tender_range(term, block.shape[0]) for term, block in zip(self.terms, blocks, strict=True)]
        )
        size = len(self.low)
        # The rows  Tx + shortfall >= z  come last, and no shortfall is allowed.
        rows = Extension(np.zeros(size), 0.0, 0.0, self.T, sp.eye_array(size), self.low, np.inf)
        self.linear = extended(search.problem, [rows], search.exact.terms)
        self.elastic = self.linear.replace(
            c=np.append(np.zeros(n), 1 / (self.high - self.low)),
            upper=np.append(search.problem.upper, np.full(size, np.inf)),
            offset=0.0,
            maximize=False,
        )
        # The pool's `constant` is u'b. Its `slopes` are v, u, the reduced costs and the terms' slopes.
        single = [widened(cost_rows(term, n).matrix, n, n).shape[0] for term in search.exact.terms]
        self.sizes = [size, search.problem.A.shape[0], n, *single]
        self.pool = CutPool(sum(self.sizes), search.options.bundle_size or strategy.pool_capacity(1, size))
        self.last: Result | None = None

    def iterate(self) -> None:
        search = self.search
        z = self.low if search.x0 is None else np.clip(self.T @ search.x0, self.low, self.high)
        while True:
            search.stop_if_due()
            vertex = self._vertex(z)
            if not search.closes_gap(search.lower):
                last, z = z, self._step(vertex)
            search.count_iteration("frank-wolfe")
            if search.closes_gap(search.lower):
                return
            if search.nit > 1 and np.array_equal(z, last):
                raise search.stall("the new vertex does not change the gradient")
            search.require_progress(STALL_ITERATIONS + len(z))

    def _solve(self, problem: Problem, z: Array) -> Result:
        self.last = self.search.solve(
            problem.replace(row_lower=np.append(self.search.problem.row_lower, z)), self.last
        )
        return self.last

    def _vertex(self, z: Array) -> Result:
        """Maximize the dual with rho linearized, and keep the vertex or the ray."""
        search, problem = self.search, self.linear
        answer = self._solve(problem, z)
        if answer.status is Status.INFEASIBLE:
            answer = self._solve(problem := self.elastic, z)
            if answer.status is Status.INFEASIBLE:
                raise search.infeasible(answer)
        if answer.ray is None:
            self._keep(require_optimal(answer), problem, z)
        x = answer.x[: len(search.x)]
        missed = violations(self.terms, np.split(self.T @ x, self.ends[:-1]))
        if (missed <= allowed_violations(self.terms, search)).all():
            search.update_upper(x, search.sense * search.problem.objective(x), answer)
        if answer.ray is not None and search.upper < np.inf:  # no ray of the LP lowers Tx
            raise search.unbounded(answer.ray[: len(x)])
        return answer

    def _keep(self, answer: Result, problem: Problem, z: Array) -> None:
        m, n = self.search.problem.A.shape
        parts = answer.row_duals[m:], answer.row_duals[:m], answer.reduced_costs[:n], *answer.term_slopes
        duals = problem.sense * np.concatenate(parts)
        constant = problem.sense * (answer.fun - problem.offset) - duals[: len(z)] @ z
        group = VERTEX if problem is self.linear else NO_GROUP
        self.pool.add(np.array([group]), np.array([constant]), duals[None, :], np.inf)

    def _step(self, vertex: Result) -> Array:
        """Maximize the dual over the pool, and return the gradient of rho there."""
        search, pool, size = self.search, self.pool, len(self.low)
        is_vertex = pool.group == VERTEX
        reach = np.inf if is_vertex.any() else 0.0  # of theta; without a vertex, any z in D will do
        rows = np.split(np.arange(size), self.ends[:-1])
        select = sp.eye_array(size, size + 1, format="csr")
        hull = Problem(
            c=np.append(np.zeros(size), 1.0),
            A=np.column_stack([-pool.slopes[:, :size], is_vertex]),
            row_lower=pool.constant,
            lower=np.append(self.low, -reach),
            upper=np.append(self.high, reach),
            terms=[with_matrix(term, select[own]) for term, own in zip(self.terms, rows, strict=True)],
            offset=search.sense * search.problem.offset,
        )
        tolerance = max(MASTER_SHARE * search.options.feasibility_tolerance, TOLERANCE_RANGE[0])
        step = search.masters.by_method(run_auto, hull, None, feasibility_tolerance=tolerance)
        if step.status is Status.INFEASIBLE:
            raise search.infeasible(vertex, "no point reaches the probability that is asked for")
        if step.upper_bound == np.inf:
            raise Stopped(step.status, f"the line search failed: {step.message}")
        pool.record_weights(step.row_duals)
        if is_vertex.any():
            duals = search.sense * step.row_duals @ pool.slopes
            search.update_lower(step.lower_bound, self._with_duals(vertex, duals))
        return without_rounding(step.x[:size], np.abs(self.low))  # a row of Tx may reach zero and no more

    def _with_duals(self, vertex: Result, duals: Array) -> Result:
        """The LP's result with the multipliers of the iterate, given in the order of the pool."""
        _, u, reduced_costs, *slopes = np.split(duals, np.cumsum(self.sizes)[:-1])
        return replace(vertex, row_duals=u, reduced_costs=reduced_costs, term_slopes=tuple(slopes))
