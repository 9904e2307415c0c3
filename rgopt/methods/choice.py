"""Which method takes which problem."""

from dataclasses import replace

import numpy as np

from rgopt.engine.monitor import Monitor
from rgopt.engine.run import run_engine
from rgopt.methods.decomposition import run_bundle, run_l_shaped
from rgopt.methods.search import with_all_terms
from rgopt.model.checks import Array
from rgopt.model.oracle import Oracle
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.stochastic.extensive import extensive_problem, split_recourse

SMALL_EXTENSIVE = 1500  # rows


def run_extensive(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    whole = extensive_problem(problem, monitor.options.scenario_limit)
    if isinstance(start, np.ndarray):
        start = np.append(start, np.zeros(len(whole.c) - len(start)))
    with monitor.showing(len(problem.c)):
        has_oracle = any(isinstance(term, Oracle) for term in whole.terms)
        result = run_bundle(whole, monitor, start) if has_oracle else run_engine(whole, monitor, start)
    return first_stage_part(result, whole, problem)


def first_stage_part(result: Result, whole: Problem, problem: Problem) -> Result:
    """The duals of the scenarios' rows become part of the subgradient."""
    m, n = problem.A.shape
    ray = (
        result.ray[:n] / (np.abs(result.ray[:n]).max(initial=0.0) or 1.0) if result.ray is not None else None
    )
    first = replace(
        result,
        x=result.x[:n],
        row_duals=result.row_duals[:m],
        reduced_costs=result.reduced_costs[:n],
        subgradient=(result.subgradient - whole.A[m:].T @ result.row_duals[m:])[:n],
        ray=ray,
        partition=replace(
            result.partition, columns=result.partition.columns[:n], rows=result.partition.rows[:m]
        ),
    )
    return with_all_terms(first, problem, split_recourse(problem.terms)[1])


def run_best(problem: Problem, monitor: Monitor, start: Result | Array | None = None) -> Result:
    """The method "auto"."""
    options, recourse = monitor.options, split_recourse(problem.terms)[0]
    if any(isinstance(term, Oracle) for term in problem.terms):
        return run_bundle(problem, monitor, start)
    if not recourse:
        return run_engine(problem, monitor, start)
    is_small = sum(term.count * term.W.shape[0] for term in recourse) <= SMALL_EXTENSIVE
    if is_small and not options.asks_for_decomposition:
        return run_extensive(problem, monitor, start)
    return run_l_shaped(problem, monitor, start)
