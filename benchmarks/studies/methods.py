"""Every method on a problem of its kind, beside the method that "auto" takes."""

import numpy as np
from scipy import stats

import rgopt
from benchmarks.data import Data
from benchmarks.families import normal_production, production
from benchmarks.measure import print_header, print_row, timed_solve

TIME_LIMIT = 10


def covering(rows: int, columns: int) -> rgopt.Problem:
    """Activities of limited size that each serve some of the normal demands."""
    rng = np.random.default_rng(0)
    T = rng.random((rows, columns)) * (rng.random((rows, columns)) < 0.4)
    demands = rgopt.ChanceConstraint(T, stats.norm(rng.uniform(4, 6, rows)), 0.9)
    return rgopt.Problem(c=rng.uniform(1, 2, columns), lower=0, upper=3, terms=[demands])


def run(data: Data) -> None:
    simple, smooth = production(20, 100), normal_production(20)
    general = rgopt.read(data.smps("lands3-1000"))
    covariance = 0.5 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    chances = [
        rgopt.Problem(c=np.arange(1, size + 1), terms=[rgopt.ChanceConstraint(None, h, 0.9)])
        for size, h in [(100, stats.norm(5)), (10, stats.multivariate_normal(np.full(10, 5), covariance))]
    ]
    runs = [("simple", simple, {"method": name}) for name in ("auto", "glp", "subgradient", "partition")]
    runs += [("(2.4) of it", rgopt.reformulate.bounded_pieces(simple), {})]
    runs += [("smooth", smooth, {"method": name}) for name in ("auto", "glp", "frank-wolfe", "map")]
    for name in ("auto", "extensive", "bundle", "glp", "subgradient", "partition"):
        runs.append(("general", general, {"method": name}))
    runs += [
        ("general", general, options)
        for options in (
            {"pricing": "qp"},
            {"method": "partition", "sample": 20},
            *({"method": name, "sample": 20, "gap": 1e-3} for name in ("glp", "sampling")),
        )
    ]
    dual = {"method": "frank-wolfe"}
    for name, problem in zip(("100 independent", "10 normal"), chances, strict=True):
        runs += [(name, problem, options) for options in ({}, dual)]
    for name, problem in [("covering 5", covering(5, 20)), ("covering 20", covering(20, 60))]:
        runs += [(name, problem, options) for options in ({}, dual, dual | {"bundle_size": 2})]
    print_header(["problem", "options", "status", "error", "gap", "iterations", "seconds"])
    for name, problem, options in runs:
        seconds, result = timed_solve(lambda p=problem: p, time_limit=TIME_LIMIT, threads=1, **options)
        best = rgopt.solve(problem).fun if options else result.fun
        print_row(
            name,
            options,
            result.status,
            f"{abs(problem.objective(result.x) / best - 1):.0e}",
            f"{(result.upper_bound - result.lower_bound) / abs(best):.0e}",
            result.nit,
            seconds,
        )
