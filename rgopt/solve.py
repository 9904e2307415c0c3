"""The one way in."""

from typing import Any

import numpy as np

from rgopt.engine.monitor import Monitor
from rgopt.methods.catalogue import run_method
from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.model.smooth import FunctionTerm


def solve(problem: Problem, *, x0: Any = None, start: Result | None = None, **options: Any) -> Result:
    """Solve a problem, and prove the verdict on its own data.

    Parameters
    ----------
    problem : Problem
    x0 : vector, optional
        A point to start from; it need not be feasible.
    start : Result, optional
        An earlier result to resume from. The problem may have changed since, also in size.
    **options
        `method`, `pricing`, `time_limit`, `iteration_limit`, `verbose` and others: see docs/options.md.

    Raises
    ------
    ValueError
        For a bad argument. An infeasible or unbounded problem is a result, not an error.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not a {type(problem).__name__}")
    problem = problem if problem._is_sized else _sized(problem, start.x if isinstance(start, Result) else x0)
    if start is not None and not isinstance(start, Result):
        raise ValueError(f"start must be a Result of solve, not a {type(start).__name__}; a point goes in x0")
    settings, point = Options.from_keywords(options), _point(problem, x0)
    if point is not None and start is not None:
        raise ValueError("give x0 or start, not both")
    with Monitor(settings) as monitor:
        monitor.say(repr(problem).strip("<>"))
        return run_method(problem, monitor, point if start is None else start)


def _sized(problem: Problem, point: Any) -> Problem:
    """A problem of scalars and functions alone takes its size from the starting point."""
    count = None if point is None else checks.length("x0", checks.finite("x0", point))
    if count is not None and len(problem.c):
        return problem.replace(c=np.full(count, problem.c[0]))
    if point is None and any(
        isinstance(term, FunctionTerm) and term.variables is None for term in problem.terms
    ):
        raise ValueError("nothing says how many variables there are: give x0, or a vector for c or a bound")
    return problem


def _point(problem: Problem, x0: Any) -> Array | None:
    if x0 is None:
        return None
    point = checks.finite("x0", x0)
    checks.common_length("variables", {"the problem": len(problem.c), "x0": checks.length("x0", point)})
    return checks.spread(point, len(problem.c))
