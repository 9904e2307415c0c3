"""Simple recourse, regression, re-solves, smooth functions and the public problem sets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import rgopt
from benchmarks import families, solvers
from benchmarks.data import Data, read, references
from benchmarks.harness.runner import Case, Outcome, Solver
from benchmarks.suites.cases import OURS, family_case
from rgopt.studies.sources import files_below

FAMILIES = {
    "production": (families.production, 200),
    "transport": (families.transport, 200),
    "blending": (families.blending, 50),
}
LARGER = 5  # times the rows above
TWO_STAGE = ["storm-1000", "stormG2_1000", "20term-1000", "ssn-1000", "4node-1024", "rand0-2000"]
SMALL_FILE = 50_000  # bytes


def _levels(counts: tuple[int, ...]) -> Iterator[Case]:
    for name, (family, rows) in FAMILIES.items():
        for levels in counts:
            case = family_case(family, (rows, levels), OURS | solvers.both_highs())
            yield replace(case, series=f"levels of {name}({rows})", size=levels)


def recourse(_: Data) -> Iterator[Case]:
    yield from _levels((10, 100, 1000))
    for family, rows in FAMILIES.values():
        for levels in (10, 100, 1000):
            yield family_case(family, (LARGER * rows, levels), OURS | solvers.both_highs())
    yield family_case(families.production, (5000, 100), OURS | solvers.both_highs())
    yield family_case(families.production, (1000, 10_000), OURS)


def regression(_: Data) -> Iterator[Case]:
    others = {"scikit-learn": solvers.scikit_learn, "statsmodels": solvers.statsmodels}
    yield family_case(
        families.median, (50_000, 50), OURS | solvers.both_highs(solvers.quantile_dual) | others
    )
    yield family_case(families.median, (1_000_000, 20), OURS)
    yield family_case(families.least_cvar, (100_000, 50), OURS | solvers.both_highs(solvers.cvar_dual))


def _rewritten(family: Callable, *arguments: int) -> Case:
    case = family_case(family, arguments, OURS | solvers.both_highs())
    return replace(case, name=f"LP of {case.name}", build=lambda: rgopt.reformulate.linear(case.build()))


def rewrites(_: Data) -> Iterator[Case]:
    yield _rewritten(families.production, 200, 1000)
    yield _rewritten(families.median, 10_000, 20)
    yield _rewritten(families.least_cvar, 10_000, 30)
    yield family_case(families.median_epigraphs, (10_000, 20), OURS | solvers.both_highs())
    yield family_case(families.cvar_epigraphs, (10_000, 30), OURS | solvers.both_highs())


def quick(_: Data) -> Iterator[Case]:
    yield from _levels((10, 100, 300))
    peers = solvers.both_highs(solvers.quantile_dual) | {"statsmodels": solvers.statsmodels}
    yield family_case(families.median, (10_000, 20), OURS | peers)
    yield family_case(families.least_cvar, (10_000, 30), OURS | solvers.both_highs(solvers.cvar_dual))
    yield _rewritten(families.production, 200, 100)


def _restarted(before: Callable[[], rgopt.Problem]) -> Solver:
    first = cache(lambda: rgopt.solve(before()))

    def solver(problem: rgopt.Problem, time_limit: float) -> Outcome:
        return solvers.ours(problem, time_limit, start=first())

    return solver


def _within_one_percent(*shape: int) -> np.ndarray:
    return np.random.default_rng(1).uniform(0.99, 1.01, shape)


def _moved(build: Callable[[], rgopt.Problem]) -> rgopt.Problem:
    return families.with_moved_demands(build())


def _after_a_move(name: str, resolving: Callable[[Callable[[], rgopt.Problem]], Solver]) -> Iterator[Case]:
    """Every demand moves by up to 1%."""
    for family, sizes in [
        (families.production, [(20, 10), (200, 100), (1000, 100), (5000, 100)]),
        (families.transport, [(20, 10), (200, 100), (1000, 100), (5000, 100)]),
        (families.blending, [(10, 10), (50, 100), (250, 100)]),
        (families.newsvendors, [(200, 10), (2000, 50), (20_000, 200)]),
    ]:
        for size in sizes:
            before = partial(family, *size)
            case = family_case(family, size, {name: resolving(before), "rgopt cold": solvers.ours})
            yield replace(case, build=partial(_moved, before), reference=None)


def warm(_: Data) -> Iterator[Case]:
    """Re-solves by `start=`."""
    yield from _after_a_move("rgopt warm", _restarted)


def live(_: Data) -> Iterator[Case]:
    """The same re-solves by `Solver.update`."""
    yield from _after_a_move("rgopt live", lambda before: partial(solvers.updated, before=before))


def tiny(_: Data) -> Iterator[Case]:
    """What a call costs when there is nothing to do."""
    yield family_case(families.packing, (5, 10), OURS | solvers.both_highs())
    yield family_case(families.blending, (1, 10), OURS | solvers.both_highs())


def smooth(_: Data) -> Iterator[Case]:
    for family, arguments, form in [
        (families.entropy_transport, (100,), "transport"),
        (families.entropy_transport, (100, False), "transport"),
        (families.normal_production, (1000,), "production"),
        (families.rebalancing, (2000,), "portfolio"),
    ]:
        peers = {name: partial(solvers.nonlinear, peer=name, form=form) for name in ("Ipopt", "trust-constr")}
        yield family_case(family, arguments, OURS | peers)


def folder(path: Path, peers: dict[str, Solver] | None = None) -> Iterator[Case]:
    """Every MPS, QPS and SMPS problem below it; by default beside HiGHS's simplex method with presolve."""
    peers = peers or {"HiGHS simplex": partial(solvers.highs, method="simplex", tries_both=False)}
    known = references(path)
    for name, file in files_below(path).items():
        yield Case(name, partial(read, file), OURS | peers, reference=known.get(name))


def lp(data: Data) -> Iterator[Case]:
    yield from folder(data / "netlib")
    yield from folder(data / "large")


def qp(data: Data) -> Iterator[Case]:
    yield from folder(data / "maros", {"PIQP": solvers.piqp, "Clarabel": solvers.clarabel})


def warm_qp(data: Data) -> Iterator[Case]:
    """The small files, after every entry of c has moved by up to 1%."""

    def changed(case: Case) -> rgopt.Problem:
        problem = case.build()
        return problem.replace(c=problem.c * _within_one_percent(len(problem.c)))

    for case in qp(data):
        if (data / "maros" / case.name).stat().st_size <= SMALL_FILE:
            entrants = {"rgopt warm": _restarted(case.build), "PIQP": solvers.piqp}
            yield Case(case.name, partial(changed, case), entrants)


def two_stage(data: Data) -> Iterator[Case]:
    whole = {
        f"HiGHS {name}": partial(solvers.highs, method=name, tries_both=False) for name in ("simplex", "ipm")
    }
    known = references(data / "smps")
    for name in TWO_STAGE:
        entrants = OURS | {"L-shaped loop": solvers.l_shaped_loop} | whole
        yield Case(name, partial(read, data.smps(name)), entrants, reference=known.get(f"{name}/{name}.cor"))
