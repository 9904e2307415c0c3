"""The one way in."""

import warnings
from typing import Any

import numpy as np

from rgopt.engine.monitor import Monitor
from rgopt.engine.starts.warm import Segment
from rgopt.methods.catalogue import run_method
from rgopt.methods.shared.translation import borrowed_fields
from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.internal import is_sized, restart_of
from rgopt.model.options import Options
from rgopt.model.problem import Problem, require_problem
from rgopt.model.result import Basis, Result, Status
from rgopt.model.smooth import FunctionTerm


def solve(problem: Problem, *, x0: Any = None, start: Result | Basis | None = None, **options: Any) -> Result:
    """Solve a problem, and prove the verdict on its own data.

    Parameters
    ----------
    problem : Problem
    x0 : vector, optional
        A point to start from; it need not be feasible.
    start : Result or Basis, optional
        An earlier result, or one from `read_basis`, to resume from. The problem may have changed since,
        also in size.
    **options
        `method`, `pricing`, `time_limit`, `iteration_limit`, `verbose` and others: see docs/options.md.

    Raises
    ------
    ValueError
        For a bad argument. An infeasible or unbounded problem is a result, not an error.
    """
    require_problem(problem)
    if start is not None and not isinstance(start, Result | Basis):
        kind = type(start).__name__
        raise ValueError(f"start must be a Result or a saved basis, not a {kind}; a point goes in x0")
    problem = problem if is_sized(problem) else _sized(problem, x0 if start is None else start.x)
    settings, point = Options.from_keywords(options), _point(problem, x0)
    if point is not None and start is not None:
        raise ValueError("give x0 or start, not both")
    origin = _resumed(problem, start) if isinstance(start, Basis) else start
    with Monitor(settings) as monitor:
        monitor.say(repr(problem).strip("<>"))
        return run_method(problem, monitor, point if origin is None else origin)


def _resumed(problem: Problem, basis: Basis) -> Result | Array:
    """What the methods start from: the saved point in this problem's columns, or a result around it."""
    x = np.zeros(len(problem.c))
    saved = Segment(slice(0, len(basis.x)), basis.column_names)
    here, there = Segment(slice(0, len(x)), problem.column_names).match(saved)
    x[here] = basis.x[there]
    if len(x) and not len(here):
        warnings.warn("the saved basis has no column in common with this problem", stacklevel=3)
    if restart_of(basis) is None:
        return x
    return Result(
        status=Status.INTERRUPTED,
        message="read from a file",
        x=x,
        fun=np.nan,
        ray=None,
        nit=0,
        nfev=0,
        counters={},
        timings={},
        trace=None,
        _restart=restart_of(basis),
        **borrowed_fields(problem, x, None, None),
    )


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
