"""The cases of each suite. The first solver of a case is the one under test."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

import rgopt
from benchmarks import families, solvers
from benchmarks.harness.runner import Case, Outcome

FAMILIES = {
    "production": (families.production, 200),
    "transport": (families.transport, 200),
    "blending": (families.blending, 50),
}
PROBLEM_FILES = (".mps", ".qps", ".cor", ".core")


def _recourse_case(name: str, rows: int, levels: int, with_peers: bool = True) -> Case:
    family, usual_rows = FAMILIES[name]
    peers = solvers.both_highs() if with_peers else {}
    series = f"levels of {name}({rows})" * (rows == usual_rows)
    return Case(
        f"{name}({rows}, {levels})",
        partial(family, rows, levels),
        {"rgopt": solvers.ours} | peers,
        series,
        levels,
    )


def recourse() -> Iterator[Case]:
    for name, (_, rows) in FAMILIES.items():
        yield from (_recourse_case(name, rows, levels) for levels in (10, 100, 1000))
    yield from (_recourse_case("production", 1000, levels) for levels in (10, 100, 1000))
    yield _recourse_case("production", 5000, 100)
    yield _recourse_case("production", 1000, 10_000, with_peers=False)


def _quantile_case(rows: int, columns: int, peers: dict) -> Case:
    def build() -> rgopt.Problem:
        return rgopt.Problem(terms=[rgopt.Quantile(*families.regression_data(rows, columns))])

    return Case(f"median({rows}, {columns})", build, {"rgopt": solvers.ours} | peers)


def _cvar_case(scenarios: int, assets: int) -> Case:
    peers = solvers.both_highs(solvers.cvar_dual)
    return Case(
        f"cvar({scenarios}, {assets})",
        partial(families.least_cvar, scenarios, assets),
        {"rgopt": solvers.ours} | peers,
    )


def regression() -> Iterator[Case]:
    others = {"scikit-learn": solvers.scikit_learn, "statsmodels": solvers.statsmodels}
    yield _quantile_case(50_000, 50, solvers.both_highs(solvers.quantile_dual) | others)
    yield _quantile_case(1_000_000, 20, {})
    yield _cvar_case(100_000, 50)


def _warm_case(rows: int, levels: int) -> Case:
    """Every demand moves by up to 1%."""
    data = cache(partial(families.production_data, rows, levels))
    before = cache(lambda: rgopt.solve(families.recourse_problem(data())))

    def build() -> rgopt.Problem:
        change = np.random.default_rng(1).uniform(0.99, 1.01, (rows, 1))
        return families.recourse_problem(data() | {"levels": change * data()["levels"]})

    def restarted(problem: rgopt.Problem, time_limit: float) -> Outcome:
        return solvers.ours(problem, time_limit, start=before())

    return Case(f"production({rows}, {levels})", build, {"rgopt warm": restarted, "rgopt cold": solvers.ours})


def warm() -> Iterator[Case]:
    yield from (_warm_case(rows, 100) for rows in (4, 200, 1000))


def quick() -> Iterator[Case]:
    for name, (_, rows) in FAMILIES.items():
        yield from (_recourse_case(name, rows, levels) for levels in (10, 100, 300))
    yield _quantile_case(
        10_000, 20, solvers.both_highs(solvers.quantile_dual) | {"statsmodels": solvers.statsmodels}
    )
    yield _cvar_case(10_000, 30)


def folder(path: Path) -> Iterator[Case]:
    """Every MPS, QPS and SMPS problem below it, beside HiGHS's default of simplex with presolve."""
    peers = {"HiGHS simplex": partial(solvers.highs, method="simplex", tries_both=False)}
    for file in sorted(path.rglob("*")):
        if file.is_file() and any(suffix.lower() in PROBLEM_FILES for suffix in file.suffixes[-2:]):
            yield Case(str(file.relative_to(path)), partial(_read, file), {"rgopt": solvers.ours} | peers)


def _read(file: Path) -> rgopt.Problem:
    with warnings.catch_warnings(action="ignore"):
        return rgopt.read(file)


SUITES: dict[str, Callable[[], Iterator[Case]]] = {
    suite.__name__: suite for suite in (quick, recourse, regression, warm)
}
