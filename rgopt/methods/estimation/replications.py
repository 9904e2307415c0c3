"""Confidence intervals from independent samples, after Mak, Morton and Wood.

One sample gives a candidate x. The optimum of any sample is too good on average, so the mean over further
samples estimates a lower bound. The candidate's cost on fresh and larger samples estimates an upper bound.
On the samples that were solved, its excess over their optima estimates the gap with far less noise than the
difference of those two. Each sample has its own seed, so the answer does not depend on the number of workers.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.choice import run_auto
from rgopt.methods.shared.search import Search, objective
from rgopt.model.checks import Array
from rgopt.model.internal import with_restart
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Estimate, Interval, Result, Status
from rgopt.stochastic.cluster import map_on_cluster
from rgopt.stochastic.evaluation import thread_count
from rgopt.stochastic.sampling import sample

FIRST_SAMPLE = 100
CANDIDATE_FACTOR, EVALUATION_FACTOR = 2, 10  # their samples' sizes, over that of a replication
GROWTH, MAX_SAMPLE = 2, 100_000


@dataclass(frozen=True)
class Replication:
    """One sample's optimum, and the candidate's objective as a minimization."""

    optimum: Result
    candidate: float  # on the same sample
    fresh: float  # on an independent, larger sample


def run_replications(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    search, estimates = Search(problem, monitor, start), list[Estimate]()
    result = search.run(lambda: _sample_until_accurate(search, estimates))
    return with_estimate(result, estimates[-1] if estimates else None, problem.maximize)


def with_estimate(result: Result, estimate: Estimate | None, maximize: bool) -> Result:
    """`fun` becomes the estimated objective at x. The proved bounds stay infinite."""
    if estimate is None or result.status is Status.INFEASIBLE:
        return result
    return replace(result, estimate=estimate, fun=_cost_of_x(estimate, maximize))


def _cost_of_x(estimate: Estimate, maximize: bool) -> float:
    return (estimate.lower if maximize else estimate.upper).value


def _sample_until_accurate(search: Search, estimates: list[Estimate]) -> None:
    options, problem, x = search.options, search.problem, search.x0
    size, seeds = options.sample or FIRST_SAMPLE, np.random.SeedSequence(options.seed)
    while True:
        search.stop_if_due()
        first, *others = seeds.spawn(1 + options.replications)
        drawn = sample(problem, CANDIDATE_FACTOR * size, np.random.default_rng(first), options.sampling)
        candidate = _checked(search, run_auto(drawn, search.monitor.for_subproblem(client=None), x))
        x = candidate.x
        if not estimates:
            search.x = x
        runs = _replicate_all(search, size, x, others)
        optima = np.array([search.sense * _checked(search, run.optimum).fun for run in runs])
        gaps = np.maximum(np.array([run.candidate for run in runs]) - optima, 0.0)
        estimates.append(estimate_of(search, size, optima, np.array([run.fresh for run in runs]), gaps))
        search.x, search.best_master = x, candidate
        search.count_iteration("sampling")
        search.monitor.say(str(estimates[-1]))
        cost = abs(_cost_of_x(estimates[-1], problem.maximize))
        if options.gap is None or estimates[-1].gap.high <= options.gap * cost < np.inf:
            raise search.stall(f"estimated, not proved: {estimates[-1]}")
        if (size := GROWTH * size) > MAX_SAMPLE:
            raise search.stall(f"the largest sample does not reach the gap: {estimates[-1]}")


def _checked(search: Search, result: Result) -> Result:
    search.add_work(result)
    if result.status is Status.INFEASIBLE:  # more scenarios cannot help
        raise search.infeasible(result)
    if result.status is Status.UNBOUNDED:
        raise search.stall("a sample is unbounded; so is the problem, unless the sample is too small")
    if not result.success:
        raise Stopped(result.status, f"a sample was not solved: {result.message}")
    return result


def _replicate_all(search: Search, size: int, x: Array, seeds: list[Any]) -> list[Replication]:
    options, monitor = search.options, search.monitor
    replicate = partial(_replicate, search.problem, size, x, options.sampling)
    if options.client is not None:
        remote = monitor.for_subproblem(threads=1, client=None).options
        return map_on_cluster(options.client, partial(replicate, remote), seeds, monitor.stop_if_out_of_time)
    with ThreadPoolExecutor(thread_count(options), "rgopt") as pool:
        return list(pool.map(partial(replicate, monitor), seeds))


def _replicate(
    problem: Problem, size: int, x: Array, design: str, settings: Monitor | Options, seed: Any
) -> Replication:
    monitor = Monitor(settings) if isinstance(settings, Options) else settings.for_subproblem(threads=1)
    rng = np.random.default_rng(seed)
    drawn, fresh = (sample(problem, count, rng, design) for count in (size, EVALUATION_FACTOR * size))
    optimum = with_restart(run_auto(drawn, monitor, x), None)
    return Replication(optimum, objective(drawn, x, monitor), objective(fresh, x, monitor))


def estimate_of(search: Search, size: int, optima: Array, costs: Array, gaps: Array) -> Estimate:
    """Confidence intervals from independent values of a minimization; infinite where there are none."""
    confidence = search.options.confidence
    best, reached = _interval(optima, confidence, -np.inf), _interval(costs, confidence, np.inf)
    if search.problem.maximize:
        best, reached = (Interval(-side.value, -side.high, -side.low) for side in (reached, best))
    gap = replace(_interval(gaps, 2 * confidence - 1, np.inf), low=0.0)  # one-sided
    return Estimate(best, reached, gap, confidence, size, len(costs))


def _interval(values: Array, confidence: float, unknown: float) -> Interval:
    from scipy.special import stdtrit

    if not len(values) or not np.isfinite(values).all():
        return Interval(unknown, unknown, unknown)
    mean, error = float(values.mean()), values.std(ddof=1) / np.sqrt(len(values))
    width = float(stdtrit(len(values) - 1, (1 + confidence) / 2) * error)
    return Interval(mean, mean - width, mean + width)
