"""The class that CVXPY calls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from rgopt.interfaces.reductions.bound_rows import BoundRows
from rgopt.interfaces.reductions.kinks import Kinks
from rgopt.interfaces.reductions.point import Point
from rgopt.model.internal import with_excused_curvature
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.smooth import Quadratic
from rgopt.solve import solve

EXCUSED = 2e-7  # CVXPY admits eigenvalues down to -1e-10 in a quad_form, which may then weigh 1,000
STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.INTERRUPTED: settings.USER_LIMIT,
    Status.STALLED: settings.SOLVER_ERROR,
    Status.NUMERICAL_ERROR: settings.SOLVER_ERROR,
}
CVXPY_OPTIONS = ("use_quad_obj",)  # meant for CVXPY, which passes them on all the same


class _RefusedProblem(ValueError, SolverError):
    """Bad input is a ValueError in rgopt, while CVXPY's clients try another solver after a SolverError."""


@dataclass(frozen=True)
class _Outcome:
    result: Result  # of the reduced problem
    point: Point  # of the problem that CVXPY stated
    value: float


class Solver(QpSolver):
    """Solves CVXPY's linear and quadratic programs, with the kinks of their objectives as kinks.

    Parameters
    ----------
    **options
        Those of `rgopt.solve`. All but `method` may also be given to CVXPY's `solve`, which wins.
    """

    # Bounds arrive as rows, and `BoundRows` makes them bounds again. For a solver that takes them directly,
    # CVXPY 1.9 also infers bounds on its own variables, and confines maximum(2 * (A @ x), 0) to zero.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Any) -> None:
        super().__init__()
        Options.from_keywords(options)
        self._options = options

    # CVXPY drops its compiled problem and the warm start when it meets a solver that differs from the last.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Solver) and type(other) is type(self) and other._options == self._options

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "RGOPT"

    def import_solver(self) -> None:
        """rgopt is imported already."""

    def cite(self, data: Any) -> str:
        return "@misc{rgopt, title = {rgopt: a reduced-gradient optimizer}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> _Outcome:
        given = {name: value for name, value in (solver_opts or {}).items() if name not in CVXPY_OPTIONS}
        options = self._options | given | ({"verbose": True} if verbose else {})
        Options.from_keywords(options)  # refuses x0 and start: the columns are not the caller's
        cache = {} if solver_cache is None else solver_cache
        try:
            stated = _problem(data)
            bound_rows = BoundRows(stated)
            kinks = Kinks(bound_rows.problem)
            result = solve(kinks.problem, start=cache.get(self.name()) if warm_start else None, **options)
        except ValueError as error:
            raise _RefusedProblem(f"rgopt refuses the problem: {error}") from error
        cache[self.name()] = result
        point = bound_rows.restore(kinks.restore(result))
        return _Outcome(result, point, stated.objective(point.x))

    def invert(self, solution: _Outcome, inverse_data: Any) -> Solution:
        result, status = solution.result, STATUSES[solution.result.status]
        statistics = {
            settings.SOLVE_TIME: result.timings["total"],
            settings.NUM_ITERS: result.nit,
            settings.EXTRA_STATS: result,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(0.0 - solution.point.row_duals, extract_dual_value, constraints)
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, statistics, None if result.farkas is None else duals)
        value = solution.value + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.point.x}, duals, statistics)


def _problem(data: dict[str, Any]) -> Problem:
    """Minimize x'Px / 2 + q'x subject to Ax = b and Fx <= g."""
    P, b, g = data[settings.P], data[settings.B], data[settings.G]
    return Problem(
        c=data[settings.Q],
        A=sp.vstack([data[settings.A], data[settings.F]], format="csr"),
        row_lower=np.concatenate([b, np.full(len(g), -np.inf)]),
        row_upper=np.concatenate([b, g]),
        terms=[with_excused_curvature(Quadratic((P + P.T) / 2), EXCUSED)] if P.count_nonzero() else [],
    )
