"""Every method on a problem of its kind, beside the method that "auto" takes."""

import numpy as np
from scipy import stats

import rgopt
from benchmarks.data import Data
from benchmarks.families import normal_production, production
from benchmarks.measure import print_header, print_row, timed_solve

TIME_LIMIT = 10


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
        for options in ({"pricing": "qp"}, {"method": "partition", "sample": 20})
    ]
    runs += [("100 independent", chances[0], {}), ("10 normal", chances[1], {})]
    print_header(["problem", "options", "status", "error", "iterations", "seconds"])
    for name, problem, options in runs:
        seconds, result = timed_solve(lambda p=problem: p, time_limit=TIME_LIMIT, threads=1, **options)
        best = rgopt.solve(problem).fun if options else result.fun
        print_row(
            name,
            options,
            result.status,
            f"{abs(problem.objective(result.x) / best - 1):.0e}",
            result.nit,
            seconds,
        )
