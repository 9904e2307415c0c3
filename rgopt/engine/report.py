"""Translate a verdict on the standard form into the caller's terms."""

import numpy as np

from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.rows import add_rows
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.journal import trace_of
from rgopt.engine.starts.warm import Restart
from rgopt.engine.strategy import uses_gradient
from rgopt.engine.workspace import Workspace
from rgopt.jit import FloatTable, kernel
from rgopt.model.checks import Array
from rgopt.model.result import Partition, Result, Status, bounds_of, new_result
from rgopt.model.roles import ROLE_NAMES

NAMES = np.array(ROLE_NAMES)


@kernel
def _find_duals(
    c: Optimality, variables: int, first_row: int, stop_row: int, sense: float, duals: FloatTable
) -> None:
    """The slope of each variable's cost, the subgradient of the objective, and the share of the bounds."""
    slopes, subgradient, bound_share, n = duals[0], duals[1], duals[2], len(c.v) - len(c.y)
    for j in range(len(c.v)):
        is_callers = (j < variables) | (first_row <= j < stop_row)  # other bounds are part of the objective
        slope = c.slopes[j] if is_callers else c.subgradient[j]
        slopes[j] = sense * slope + 0.0  # never -0.0
        bound_share[j] = sense * (c.slopes[j] - c.subgradient[j]) + 0.0
        subgradient[j] = sense * (c.data.cost[j] + c.smooth_gradient[j] + slope) + 0.0
    for i in range(len(c.y)):
        c.by_row[i] = subgradient[n + i]
    add_rows(c.data.M, c.by_row, False, subgradient)


def report(work: Workspace, verdict: Verdict, setup_seconds: float, restart: Restart) -> Result:
    form, s, journal, monitor, found = work.form, work.state, work.journal, work.monitor, verdict.assessment
    c, n, x, rows = found.conditions, form.columns, form.x, form.constraints
    duals = np.empty((3, form.size))
    slopes, subgradient, bound_share = duals[0], duals[1], duals[2]
    _find_duals(c, x.stop, rows.start, rows.stop, form.sense, duals)
    counters, roles = journal.counters(s, uses_gradient(form, monitor.options)), NAMES.take(s.role)
    lower, upper = bounds_of(*_bounds(verdict, form.sense), form.problem.maximize)
    return new_result(
        status=verdict.status,
        message=verdict.message,
        x=found.x,
        fun=found.objective,
        lower_bound=lower,
        upper_bound=upper,
        row_duals=bound_share[rows],
        reduced_costs=bound_share[x],
        subgradient=subgradient[x],
        term_slopes=_term_slopes(form, c.v, slopes),
        farkas=_normalized(verdict.farkas, rows.start - n, rows.stop - n),
        ray=_normalized(verdict.ray, x.start, x.stop),
        primal_residual=c.primal.largest,
        dual_residual=c.dual.largest,
        nit=s.iterations,
        nfev=counters.pop("function_calls", 0),
        partition=Partition(roles[x], roles[rows], tuple([roles[variables] for variables in form.term_rows])),
        counters=counters,
        timings=monitor.timings(setup_seconds, journal.qp_seconds),
        trace=trace_of(journal.rows) if monitor.options.trace else None,
        _restart=restart,
    )


def _term_slopes(form: StandardForm, v: Array, slopes: Array) -> tuple[Array, ...]:
    """`slopes` are those of the pieces, which belong to one term even where several lie on x."""
    found = []
    for rows, term in zip(form.term_rows, form.terms, strict=True):
        own = 0.0 if term.is_bare_square else slopes[rows]
        found.append(own + form.sense * term.curve.at(v[rows])[1] if term.curve else slopes[rows])
    return tuple(found)


def _bounds(verdict: Verdict, sense: float) -> tuple[float, float]:
    """On the minimum."""
    value = sense * verdict.assessment.objective
    if verdict.status is Status.OPTIMAL:
        return value, value
    if verdict.status is Status.INFEASIBLE:
        return np.inf, np.inf
    if verdict.status is Status.UNBOUNDED:
        return -np.inf, -np.inf
    return -np.inf, value if verdict.assessment.is_feasible and np.isfinite(value) else np.inf


def _normalized(ray: Array | None, start: int, stop: int) -> Array | None:
    """None also for a proof that rests on the rows of terms alone."""
    if ray is None or not ray[start:stop].any():
        return None
    return ray[start:stop] / np.abs(ray[start:stop]).max() + 0.0
