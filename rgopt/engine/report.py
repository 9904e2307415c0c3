"""Translate a verdict on the standard form into the caller's terms."""

import numpy as np

from rgopt.engine.iterate.basis import ROLE_NAMES
from rgopt.engine.journal import trace_of
from rgopt.engine.loop import Verdict
from rgopt.engine.starts.warm import Restart
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Array
from rgopt.model.result import Partition, Result, Status, bounds_of

NAMES = np.array(ROLE_NAMES)


def report(engine: Engine, verdict: Verdict, setup_seconds: float) -> Result:
    form, s, monitor, found = engine.form, engine.state, engine.monitor, verdict.assessment
    conditions, n = found.conditions, form.columns
    slopes = conditions.admitted.copy()  # only the caller's own bounds are no part of the objective
    for bounded in (form.x, form.constraints):
        slopes[bounded] = conditions.slopes[bounded]
    subgradient = conditions.gradient + slopes
    subgradient = subgradient[:n] + form.M.transposed_times(subgradient[n:])
    bound_share = form.sense * (conditions.slopes - conditions.admitted) + 0.0  # no negative zeros
    counters = engine.counters()
    for variables, curve in form.curves:
        slopes[variables] += curve.at(conditions.v[variables])[1]
    roles = NAMES.take(s.role)
    lower, upper = bounds_of(*_bounds(verdict, form.sense), form.problem.maximize)
    return Result(
        status=verdict.status,
        message=verdict.message,
        x=conditions.x + 0.0,
        fun=found.objective,
        lower_bound=lower,
        upper_bound=upper,
        row_duals=bound_share[form.constraints],
        reduced_costs=bound_share[form.x],
        subgradient=form.sense * subgradient[form.x],
        term_slopes=tuple(form.sense * slopes[block.variables] for block in form.term_blocks),
        farkas=_normalized(verdict.farkas, form.constraints.start - n, form.constraints.stop - n),
        ray=_normalized(verdict.ray, form.x.start, form.x.stop),
        primal_residual=found.primal.largest,
        dual_residual=found.dual.largest,
        nit=s.iterations,
        nfev=counters.pop("function_calls", 0),
        partition=Partition(
            roles[form.x], roles[form.constraints], tuple(roles[b.variables] for b in form.term_blocks)
        ),
        counters=counters,
        timings=monitor.timings(setup_seconds, engine.journal.qp_seconds),
        trace=trace_of(engine.journal.rows) if monitor.options.trace else None,
        _restart=Restart.of(s, form, engine.scaling),
    )


def _bounds(verdict: Verdict, sense: float) -> tuple[float, float]:
    """On the minimum."""
    value = sense * verdict.assessment.objective
    proved = {Status.OPTIMAL: value, Status.INFEASIBLE: np.inf, Status.UNBOUNDED: -np.inf}
    if verdict.status in proved:
        return proved[verdict.status], proved[verdict.status]
    return -np.inf, value if verdict.assessment.primal.holds and np.isfinite(value) else np.inf


def _normalized(ray: Array | None, start: int, stop: int) -> Array | None:
    return None if ray is None else ray[start:stop] / np.abs(ray[start:stop]).max() + 0.0
