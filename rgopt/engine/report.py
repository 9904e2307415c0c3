"""Translate a verdict on the standard form into the caller's terms."""

import numpy as np

from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.rows import add_rows
from rgopt.engine.iterate.basis import ROLE_NAMES
from rgopt.engine.journal import trace_of
from rgopt.engine.starts.warm import Restart
from rgopt.engine.strategy import uses_gradient
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.result import Partition, Result, Status, bounds_of

NAMES = np.array(ROLE_NAMES)


def report(work: Workspace, verdict: Verdict, setup_seconds: float, restart: Restart) -> Result:
    form, s, journal, monitor, found = work.form, work.state, work.journal, work.monitor, verdict.assessment
    c, n, x, rows = found.conditions, form.columns, form.x, form.constraints
    slopes = c.admitted.copy()  # only the caller's own bounds are no part of the objective
    slopes[x], slopes[rows] = c.slopes[x], c.slopes[rows]
    subgradient = form.cost + c.smooth_gradient + slopes
    add_rows(form.M, subgradient[n:], False, subgradient)
    bound_share = c.slopes - c.admitted
    for variables, curve in form.curves:
        slopes[variables] += curve.at(c.v[variables])[1]
    if form.problem.maximize:  # no negative zeros
        slopes, subgradient, bound_share = 0.0 - slopes, 0.0 - subgradient, 0.0 - bound_share
    counters, roles = journal.counters(s, uses_gradient(form, monitor.options)), NAMES.take(s.role)
    lower, upper = bounds_of(*_bounds(verdict, form.sense), form.problem.maximize)
    return Result(
        status=verdict.status,
        message=verdict.message,
        x=found.x,
        fun=found.objective,
        lower_bound=lower,
        upper_bound=upper,
        row_duals=bound_share[rows],
        reduced_costs=bound_share[x],
        subgradient=subgradient[x],
        term_slopes=tuple([slopes[variables] for variables in form.term_rows]),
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
    return None if ray is None else ray[start:stop] / np.abs(ray[start:stop]).max() + 0.0
