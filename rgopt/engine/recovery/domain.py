"""Reach the feasible set without leaving the domain of the caller's functions.

Phase 1 knows only the rows and bounds, and may end where a function is undefined. From a point x0 where it
is defined, with the row violations r, solve instead

    minimize  objective + penalty * t    subject to   row_lower <= A x - t r <= row_upper,   0 <= t <= 1.

(x0, 1) is feasible, line searches back off from where f is not finite, and a large penalty drives t to zero.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor
from rgopt.engine.objective.smooth import Point
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.internal import widened_term
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status

Solve = Callable[[Problem, Monitor, Result | Array | None], Result]

PENALTY_GROWTH, MAX_PENALTIES = 5.0, 16
SETTLED = 0.999  # of t
ROUGH_TOLERANCE = 1e-3
STEPS_PER_VARIABLE = 10
NUDGE, MAX_NUDGES = 1e-2, 10  # the former of a typical variable


def enter_domain(work: Workspace, x0: Array | None, solve: Solve) -> Array | None:
    """A feasible point at which the objective is finite, if one is found."""
    for point in _starts(work, x0):
        rise = float(np.abs(point.gradient + work.form.cost) @ work.f.sizes(point.v))
        x = _follow_penalties(work, point.v[work.form.x], rise or work.scaling.cost_unit, solve)
        if x is not None:
            return x
    return None


def _starts(work: Workspace, x0: Array | None) -> Iterator[Point]:
    """Points of the domain within the bounds."""
    problem, unit = work.form.problem, work.scaling.unit[work.form.x]
    if x0 is not None and (given := _defined_at(work, x0)):
        yield from filter(None, [_nudged(work, given), given])
    # Logarithms and roots are the usual reason, so positive points are the ones to try.
    for share in (1.0, NUDGE**2):
        margin = share * np.minimum(unit, (problem.upper - problem.lower) / 2)
        if point := _defined_at(work, np.clip(share * unit, problem.lower + margin, problem.upper - margin)):
            yield point


def _nudged(work: Workspace, start: Point) -> Point | None:
    """Rounding errors reach across a pole, and downhill is away from it. A steeper one may hide others."""
    problem, own, point = work.form.problem, work.form.x, start
    unit = work.scaling.unit[own]
    usual = np.minimum(unit * (np.abs(start.v[own] / unit).mean() or 1.0), problem.upper - problem.lower)
    for _ in range(MAX_NUDGES):
        x = point.v[own]
        step = np.clip(
            -NUDGE * np.sign(point.gradient[own]) * usual, (problem.lower - x) / 2, (problem.upper - x) / 2
        )
        moved = _defined_at(work, x + step)
        if moved is None or not work.f.is_beside_pole(moved):
            return moved
        point = moved
    return point


def _defined_at(work: Workspace, x: Array) -> Point | None:
    v = np.zeros(work.form.size)
    v[work.form.x] = x
    point = work.f.with_gradient(v)
    return point if point.is_finite else None


def _follow_penalties(work: Workspace, x0: Array, penalty: float, solve: Solve) -> Array | None:
    problem, n = work.form.problem, len(x0)
    activity = problem.A @ x0
    violation = activity - np.clip(activity, problem.row_lower, problem.row_upper)
    if not violation.any():
        return x0
    elastic = problem.replace(
        c=np.append(problem.c, 0.0),
        A=sp.hstack([problem.A, sp.csr_array(-violation[:, None])]),
        lower=np.append(problem.lower, 0.0),
        upper=np.append(problem.upper, 1.0),
        terms=[widened_term(term, n, n + 1) for term in problem.terms],
        column_names=None,
    )
    x = np.append(x0, 1.0)
    for _ in range(MAX_PENALTIES):
        monitor = work.monitor.for_subproblem(
            optimality_tolerance=ROUGH_TOLERANCE,
            iteration_limit=STEPS_PER_VARIABLE * (work.form.size + 10),
            callback=lambda progress: bool(progress.x[n] == 0),
        )
        result = solve(elastic.replace(c=np.append(problem.c, problem.sense * penalty)), monitor, x)
        work.journal.add_calls(result)
        work.monitor.stop_if_out_of_time()
        if result.status is Status.NUMERICAL_ERROR or not np.isfinite(result.fun):
            return None
        if SETTLED * x[n] < result.x[n] and x[n] < 1:  # the domain ends before the rows are met
            return None
        x, penalty = result.x, PENALTY_GROWTH * penalty
        if x[n] == 0:
            return x[:n]
    return None
