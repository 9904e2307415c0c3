"""Bring the result of a stalled solve up to date, after steps from nearby gradients."""

from dataclasses import replace

import numpy as np

from rgopt.engine.journal import trace_of
from rgopt.engine.objective.linearization import Linearization
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Partition, Result, Status, bounds_of
from rgopt.model.smooth import Smooth


def at_best_point(
    result: Result, smooth: Linearization, x: Array, value: float, status: Status, message: str
) -> Result:
    """`value` is that of a minimization, without the offset. No basis fits, so a restart takes the point."""
    problem, counters = smooth.work.form.problem, smooth.work.journal.counters(smooth.state, True)
    fun = problem.sense * value + problem.offset
    upper = problem.sense * fun
    bounds = bounds_of(upper if status is Status.OPTIMAL else -np.inf, upper, problem.maximize)
    return replace(
        result,
        status=status,
        message=message,
        x=x + 0.0,
        fun=fun,
        lower_bound=bounds[0],
        upper_bound=bounds[1],
        nit=smooth.state.iterations,
        nfev=counters.pop("function_calls"),
        counters=counters,
        timings=smooth.work.monitor.timings(result.timings["setup"], smooth.work.journal.qp_seconds),
        trace=trace_of(smooth.work.journal.rows) if smooth.work.monitor.options.trace else None,
        _restart=None,
    )


def with_master_duals(result: Result, problem: Problem, master: Result, slopes: Array, size: Array) -> Result:
    """The rows of `slopes` add up to the functions' subgradient. The duals of the box are its error."""
    m, n = problem.A.shape
    x, y, z = master.x[:n], master.row_duals[:m], master.reduced_costs[:n]
    in_box = (z != 0) & (x != np.where(problem.sense * z > 0, problem.lower, problem.upper))
    terms = np.abs(master.subgradient[:n]) + np.abs(slopes).sum(axis=0) + abs(problem.A.T) @ np.abs(y)
    term_slopes, roles = list(result.term_slopes), list(result.partition.terms)
    exact = [k for k, term in enumerate(problem.terms) if not isinstance(term, Smooth)]
    for place, k in enumerate(exact):
        term_slopes[k], roles[k] = master.term_slopes[place], master.partition.terms[place]
    columns = np.where(in_box, "superbasic", master.partition.columns[:n])
    return replace(
        result,
        row_duals=y,
        reduced_costs=np.where(in_box, 0.0, z),
        subgradient=master.subgradient[:n] + problem.sense * slopes.sum(axis=0),
        term_slopes=tuple(term_slopes),
        dual_residual=float(np.abs(z * in_box) @ size / (terms @ size or 1.0)),
        partition=Partition(columns, master.partition.rows[:m], tuple(roles)),
    )
