"""The methods "l-shaped" and "bundle": one iteration, with different defaults."""

import copy
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rgopt.engine.form.scaling import choose_scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.cutting_planes.regularization import REGULARIZATIONS
from rgopt.methods.shared.cut_pool import CutPool
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.internal import restart_of, with_restart
from rgopt.model.oracle import Oracle
from rgopt.model.problem import Problem
from rgopt.model.recourse import Recourse
from rgopt.model.result import Result
from rgopt.model.smooth import FunctionTerm
from rgopt.stochastic.extensive import at_the_mean, extensive_problem
from rgopt.stochastic.sampling import sampled_term

FAR, NEAR = 0.1, 0.02  # first steps, relative to the first point
PILOT_SHARE, MIN_PILOT, MAX_PILOT = 0.08, 40, 5000  # scenarios
PILOT_TOLERANCE, PILOT_ITERATIONS = 1e-4, 30


@dataclass(frozen=True)
class KeptCuts:
    """What a later solve can take over, if its sources have the same keys."""

    keys: list[Hashable]
    bundle: CutPool


def first_guess(search: Search, may_sample: bool) -> tuple[Array, Array, float]:
    """A point, the units of its entries, and how good it is likely to be.

    Short of an x0, it solves a sample of the scenarios, or for a few of them their mean.
    """
    problem, n = search.problem, len(search.problem.c)
    count = max((term.count for term in problem.terms if isinstance(term, Recourse)), default=0)
    if not count:
        return search.x, np.ones(n), FAR
    known = problem.replace(terms=[term for term in problem.terms if not isinstance(term, FunctionTerm)])
    mean = extensive_problem(
        known.replace(terms=[at_the_mean(t) if isinstance(t, Recourse) else t for t in known.terms]), 1
    )
    unit = choose_scaling(StandardForm(mean)).unit[:n]
    if search.x0 is not None:
        return search.x, unit, NEAR
    with suppress(Stopped):  # the iteration will meet the same limit
        if may_sample and (size := int(min(count * PILOT_SHARE, MAX_PILOT))) >= MIN_PILOT:
            return _solve_pilot(search, known, size).x, unit, NEAR
        return search.solve(mean).x[:n], unit, FAR
    return search.x, unit, FAR


def _solve_pilot(search: Search, problem: Problem, size: int) -> Result:
    rng, n = np.random.default_rng(0), len(problem.c)
    terms = [
        sampled_term(term, n, size, rng, "monte-carlo")
        if isinstance(term, Recourse) and term.count > size
        else term
        for term in problem.terms
    ]
    monitor = search.monitor.for_subproblem(
        optimality_tolerance=PILOT_TOLERANCE, iteration_limit=PILOT_ITERATIONS, client=None
    )
    result = run_l_shaped(problem.replace(terms=terms), monitor, None)
    search.count(result)
    return result


def run_l_shaped(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    return _decompose(problem, monitor, start, "polygon")


def run_bundle(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    return _decompose(problem, monitor, start, "proximal")


def _decompose(problem: Problem, monitor: Monitor, start: Result | Array | None, usual: str) -> Result:
    search = Search(
        problem, monitor, start, [t for t in problem.terms if not isinstance(t, Oracle | Recourse)]
    )
    asked = monitor.options.regularization
    with open_sources(search) as sources:
        model, keys = OuterModel.of(sources, search), [source.key for source in sources]
        kept = restart_of(start)
        if isinstance(kept, KeptCuts) and kept.keys == keys and kept.bundle.capacity == model.bundle.capacity:
            model.bundle = copy.deepcopy(kept.bundle)
        guess, unit, step = first_guess(search, may_sample=asked != "none")
        result = CuttingPlanes(search, model, REGULARIZATIONS[usual if asked == "auto" else asked], unit).run(
            guess, step
        )
    counters = result.counters | {"cuts": len(model.bundle), "aggregations": model.bundle.merges}
    return with_restart(replace(result, counters=counters), KeptCuts(keys, model.bundle))
