"""Confidence intervals from independent samples, after Mak, Morton and Wood.

One sample gives a candidate x. The optimum of any sample is too good on average, so the mean over further
samples estimates a lower bound. The candidate's cost on fresh and larger samples estimates an upper bound.
On the samples that were solved, its excess over their optima estimates the gap with far less noise than the
difference of those two. Each sample has its own seed, so the answer does not depend on the number of workers.
"""

from collections.abc import Callable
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
Candidate = Callable[[Problem, Array | None], Result]  # of a sample, and the last candidate


@dataclass(frozen=True)
class Replication:
    """One sample's optimum, and the candidate's objective as a minimization."""

    optimum: Result
    candidate: float  # on the same sample
    fresh: float  # on an independent, larger sample


def run_replications(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    def optimum(drawn: Problem, x: Array | None) -> Result:
        return run_auto(drawn, monitor.for_subproblem(client=None), x)

    return run_rounds(Search(problem, monitor, start), optimum, CANDIDATE_FACTOR, monitor.options.gap)


def run_rounds(search: Search, find: Candidate, factor: int, gap: float | None) -> Result:
    """`find` a candidate on `factor` times the sample, and judge it. Samples grow until it meets `gap`."""
    judged = list[tuple[Result, Estimate]]()

    def return_to_the_last_estimate() -> None:
        if judged:
            search.x = judged[-1][0].x

    result = search.run(
        lambda: _sample_until_accurate(search, find, factor, gap, judged), return_to_the_last_estimate
    )
    return with_estimate(result, judged[-1][1] if judged else None, search.problem.maximize)


def with_estimate(result: Result, estimate: Estimate | None, maximize: bool) -> Result:
    """`fun` becomes the estimated objective at x. The proved bounds stay infinite."""
    if estimate is None or result.status is Status.INFEASIBLE:
        return result
    return replace(result, estimate=estimate, fun=_cost_of_x(estimate, maximize))


def _cost_of_x(estimate: Estimate, maximize: bool) -> float:
    return (estimate.lower if maximize else estimate.upper).value


def _sample_until_accurate(
    search: Search, find: Candidate, factor: int, gap: float | None, judged: list[tuple[Result, Estimate]]
) -> None:
    options, problem, x = search.options, search.problem, search.x0
    size, seeds = options.sample or FIRST_SAMPLE, np.random.SeedSequence(options.seed)
    while True:
        search.stop_if_due()
        first, *others = seeds.spawn(1 + options.replications)
        drawn = sample(problem, factor * size, np.random.default_rng(first), options.sampling)
        nit = search.nit
        candidate = _checked(search, find(drawn, x))
        search.x = x = candidate.x
        runs = _replicate_all(search, size, x, others)
        optima = np.array([search.sense * _checked(search, run.optimum).fun for run in runs])
        gaps = np.maximum(np.array([run.candidate for run in runs]) - optima, 0.0)
        estimate = estimate_of(search, size, optima, np.array([run.fresh for run in runs]), gaps)
        judged.append((candidate, estimate))
        search.best_master = candidate
        if search.nit == nit:  # `find` counts no iterations of its own
            search.count_iteration("sampling")
        search.monitor.say(str(estimate))
        if gap is None or estimate.gap.high <= gap * abs(_cost_of_x(estimate, problem.maximize)) < np.inf:
            raise search.stall(f"estimated, not proved: {estimate}")
        if (size := GROWTH * size) > MAX_SAMPLE:
            raise search.stall(f"the largest sample does not reach the gap: {estimate}")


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
    best, reached = student_interval(optima, confidence, -np.inf), student_interval(costs, confidence, np.inf)
    if search.problem.maximize:
        best, reached = negated(reached), negated(best)
    gap = replace(student_interval(gaps, 2 * confidence - 1, np.inf), low=0.0)  # one-sided
    return Estimate(best, reached, gap, confidence, size, len(costs))


def negated(interval: Interval) -> Interval:
    return Interval(0.0 - interval.value, 0.0 - interval.high, 0.0 - interval.low)  # never -0.0


def student_interval(values: Array, confidence: float, unknown: float) -> Interval:
    from scipy.special import stdtrit

    if not len(values) or not np.isfinite(values).all():
        return Interval(unknown, unknown, unknown)
    mean, error = float(values.mean()), values.std(ddof=1) / np.sqrt(len(values))
    width = float(stdtrit(len(values) - 1, (1 + confidence) / 2) * error)
    return Interval(mean, mean - width, mean + width)
