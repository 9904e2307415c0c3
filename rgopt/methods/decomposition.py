"""The methods "l-shaped" and "bundle": one iteration, with different defaults."""

import copy
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from rgopt.engine.form import StandardForm
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.scaling import choose_scaling
from rgopt.methods.bundle import Bundle
from rgopt.methods.cutting_planes import CuttingPlanes
from rgopt.methods.outer import OuterModel
from rgopt.methods.regularization import REGULARIZATIONS
from rgopt.methods.search import Search, with_all_terms
from rgopt.methods.sources import OracleSource, RecourseSource, Source
from rgopt.model.checks import Array
from rgopt.model.oracle import Oracle
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.model.smooth import FunctionTerm
from rgopt.model.term import Term
from rgopt.stochastic.extensive import at_the_mean, extensive_problem
from rgopt.stochastic.recourse import Recourse

GROUPS = 50
MAX_GROUPS = 100_000
CUTS_PER_GROUP, CUTS_PER_VARIABLE, MAX_SPARE_CUTS = 20, 3, 500


@dataclass(frozen=True)
class KeptCuts:
    """What a later solve can take over, if its sources have the same keys."""

    keys: list[Hashable]
    bundle: Bundle


def is_cut(term: Term) -> bool:
    return isinstance(term, Oracle | Recourse)


@contextmanager
def open_sources(search: Search, is_single_by_default: bool) -> Iterator[list[Source]]:
    """The problem's sources. Afterwards, the search has their counts."""
    problem, options, sources = search.problem, search.options, list[Source]()
    with ExitStack() as stack:
        for k, term in enumerate(problem.terms):
            if isinstance(term, Oracle):
                sources.append(
                    OracleSource(term, f"terms[{k}]", len(problem.c), options.optimality_tolerance)
                )
            elif isinstance(term, Recourse):
                cuts = "single" if options.cuts == "auto" and is_single_by_default else options.cuts
                sources.append(RecourseSource(term, _groups(term, cuts), search.monitor))
            else:
                continue
            stack.callback(sources[-1].close)
        yield sources


def with_source_counts(result: Result, sources: list[Source]) -> Result:
    counters = dict(result.counters)
    for source in sources:
        for name, count in source.counts.items():
            counters[name] = counters.get(name, 0) + count
    return replace(result, counters=counters, nfev=result.nfev + counters.get("oracle_calls", 0))


def _groups(term: Recourse, cuts: str | int) -> int:
    if cuts == "auto":
        return GROUPS
    groups = 1 if cuts == "single" else term.count if cuts == "multi" else int(cuts)
    if MAX_GROUPS < min(groups, term.count) < np.inf:
        raise ValueError(f"cuts={cuts!r} asks for more than {MAX_GROUPS:,} groups; give a smaller number")
    return int(min(groups, MAX_GROUPS))


def capacity(sources: list[Source], bundle_size: int | None) -> int:
    groups, dimension = sum(s.groups for s in sources), sum(s.matrix.shape[0] for s in sources)
    if bundle_size is None:
        return CUTS_PER_GROUP * groups + min(CUTS_PER_VARIABLE * dimension, MAX_SPARE_CUTS)
    if bundle_size < 2 * groups:
        raise ValueError(f"bundle_size is {bundle_size}, but each of {groups} groups of cuts needs two")
    return bundle_size


def first_guess(search: Search) -> tuple[Array, Array]:
    """x0, or else the solution with every random entry at its mean; and the variables' units there."""
    problem, n = search.problem, len(search.problem.c)
    if not any(isinstance(term, Recourse) for term in problem.terms):
        return search.x, np.ones(n)
    terms = [at_the_mean(t) if isinstance(t, Recourse) else t for t in problem.terms]
    mean = extensive_problem(problem.replace(terms=[t for t in terms if not isinstance(t, FunctionTerm)]), 1)
    unit = choose_scaling(StandardForm(mean)).unit[:n]
    try:
        return search.x if search.x0 is not None else search.solve(mean).x[:n], unit
    except Stopped:  # the iteration will meet the same limit
        return search.x, unit


def decompose(problem: Problem, monitor: Monitor, start: Result | Array | None, method: str) -> Result:
    search, options = Search(problem, monitor, start), monitor.options
    exact = [term for term in problem.terms if not is_cut(term)]
    default = "proximal" if method == "bundle" else "box"
    kind = REGULARIZATIONS[default if options.regularization == "auto" else options.regularization]
    with open_sources(search, method == "bundle") as sources:
        model = OuterModel(sources, capacity(sources, options.bundle_size))
        keys, kept = [source.key for source in sources], getattr(start, "_restart", None)
        if isinstance(kept, KeptCuts) and kept.keys == keys and len(kept.bundle) <= 2 * model.bundle.capacity:
            model.bundle = copy.deepcopy(kept.bundle)
        guess, unit = first_guess(search)
        result = CuttingPlanes(search, problem.replace(terms=exact), model, kind, unit).run(guess)
    counters = result.counters | {"cuts": len(model.bundle), "aggregations": model.bundle.merges}
    result = replace(result, counters=counters, _restart=KeptCuts(keys, model.bundle))
    return with_source_counts(with_all_terms(result, problem, exact), sources)
