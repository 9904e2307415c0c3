"""The class that CVXPY calls."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from rgopt.interfaces.cvxpy.cache import CachedSolver
from rgopt.model.options import Options
from rgopt.model.result import Result, Status
from rgopt.presolve import chain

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
    point: chain.Solution  # of the problem that CVXPY stated
    value: float


class Solver(QpSolver):
    """Solves CVXPY's linear and quadratic programs, with the kinks of their objectives as kinks.

    Parameters
    ----------
    **options
        Those of `rgopt.solve`. All but `method` may also be given to CVXPY's `solve`, which wins.
    """

    # Bounds arrive as rows, and presolve makes them bounds again. For a solver that takes them directly,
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
        if (cached := cache.get(self.name())) is None:
            cached = cache[self.name()] = CachedSolver()
        own_errors: list[ValueError] = []
        options |= {name: _noting(value, own_errors) for name, value in options.items() if callable(value)}
        try:
            return _Outcome(*cached.solve(data, warm_start, **options))
        except ValueError as error:
            if error in own_errors:
                raise
            raise _RefusedProblem(f"rgopt refuses the problem: {error}") from error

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


def _noting(function: Callable[..., Any], errors: list[ValueError]) -> Callable[..., Any]:
    """The caller's callback or pricing rule. What it raises is no refusal of the problem."""

    @functools.wraps(function)
    def noted(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except ValueError as error:
            errors.append(error)
            raise

    return noted
