"""Exact pricing for general recourse: the structured QP at the end of section 4.1.

At x, with every scenario's y optimal, each scenario's multipliers range over the optimal face of its dual.
The QP finds the shortest g among the subgradients that these give, normals of the active constraints
included. Minus g is the steepest descent, and the line search along it is exact. Both are written on the
extensive form, so this is for small problems.
"""

import time
import warnings

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.standard import StandardForm
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.shared.search import Search, require_optimal
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.piecewise import Absolute
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.model.smooth import Quadratic
from rgopt.stochastic.extensive import extensive_problem, split_recourse

ACTIVE = 1e-9  # of its size: a variable this near to a kink is on it
NOISE = 1e-10  # of the largest entry of g
MAX_STEPS = 100  # and ten for each variable, as exact steepest descent can zigzag without end


def run_steepest_descent(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    whole = extensive_problem(problem, monitor.options.scenario_limit)
    form = StandardForm(whole, keep_sparse=True)
    if form.is_smooth or form.columns > len(whole.c):
        raise ValueError(
            "with Recourse, pricing='qp' takes only separable piecewise-linear terms; use 'auto'"
        )
    if monitor.options.alters_steps or monitor.options.metric != "identity":
        warnings.warn("with Recourse, pricing='qp' ignores metric, line_search and hold_kinks", stacklevel=4)
    search = Search(problem, monitor, start, exact=split_recourse(problem.terms)[1])
    return search.run(lambda: _descend(search, form))


def _descend(search: Search, form: StandardForm) -> None:
    whole, n = form.problem, len(search.problem.c)
    distance = Absolute(sp.eye_array(n, len(whole.c)), search.x)
    nearest = search.solve(whole.replace(c=0.0, terms=[distance], maximize=False))
    if nearest.status is Status.INFEASIBLE:
        raise search.infeasible(nearest)
    point, direction, line = require_optimal(nearest).x, np.zeros(n), None
    for _ in range(MAX_STEPS + 10 * n):
        line, before = search.solve(_along(whole, point[:n], direction), line), search.upper
        if line.ray is not None and not direction.any():
            search.x, search.upper = point[:n], -np.inf  # the recourse itself is unbounded
        if not line.success:
            break
        point = line.x[:-1]
        search.update_upper(point[:n], search.sense * line.fun, line, float(np.abs(whole.c) @ np.abs(point)))
        if direction.any():
            search.counts["rule_steps"] += 1
            search.count_iteration("qp")
        search.stop_if_due()
        if not search.upper < before - ACTIVE * search.scale:
            break
        if not (direction := _steepest_direction(search, form, point)).any():
            break
    _finish(search, whole, point)


def _along(whole: Problem, x: Array, direction: Array) -> Problem:
    """The first stage is confined to x + t * direction, and the scenarios follow."""
    on_x = sp.eye_array(len(x), len(whole.c))
    return extended(
        whole, [Extension(np.zeros(1), 0.0, np.inf, on_x, -direction[:, None], x, x)], whole.terms
    )


def _steepest_direction(search: Search, form: StandardForm, point: Array) -> Array:
    started, n, columns = time.perf_counter(), len(search.problem.c), form.columns
    v, sizes = form.with_rows(point), np.append(np.abs(point), form.M.times(np.abs(point), sizes=True))
    margin = ACTIVE * (sizes + sizes.mean()) + np.finfo(float).tiny
    left = np.where(v - margin > form.lower, form.slopes_at(v - margin)[0], -np.inf)
    right = np.where(v + margin < form.upper, form.slopes_at(v + margin)[0], np.inf)
    free = np.full(n, np.inf)
    shortest = search.solve(
        Problem(  # in g and the rows' slopes
            A=sp.hstack([-sp.eye_array(columns, n), form.M.whole().T]),
            row_lower=(-form.cost - right)[:columns],
            row_upper=(-form.cost - left)[:columns],
            lower=np.append(-free, left[columns:]),
            upper=np.append(free, right[columns:]),
            terms=[Quadratic(sp.diags_array(np.append(np.ones(n), np.zeros(form.rows))))],
        )
    )
    search.counts["qp_solves"] += 1
    search.qp_seconds += time.perf_counter() - started
    g = shortest.x[:n] * shortest.success
    return np.where(
        np.abs(g) > NOISE * np.abs(g).max(initial=0.0), -g / (np.abs(g).max(initial=0.0) or 1.0), 0.0
    )


def _finish(search: Search, whole: Problem, point: Array) -> None:
    """Solve the extensive form from the point: this proves it optimal or, as the safeguard, improves it."""
    last, n = search.solve(whole, point), len(search.problem.c)
    if last.ray is not None:
        raise search.unbounded(last.ray[:n])
    search.update_lower(search.sense * require_optimal(last).fun, last)
    if not search.closes_gap(search.lower):
        if not search.options.safeguard:
            raise Stopped(Status.STALLED, "the pricing rule finds no descent, and the safeguard is off")
        search.counts["fallbacks"] += 1
        search.update_upper(last.x[:n], search.lower, last)
