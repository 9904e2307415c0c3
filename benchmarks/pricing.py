"""The pricing rules and line searches against each other, and the GUB line search beside a sort."""

import argparse
import timeit
from functools import partial

import numpy as np

import rgopt
from benchmarks import families
from benchmarks.measure import print_header, print_row, timed_solve

BARE, LITERAL = {"safeguard": False}, {"hold_kinks": False}
RUNS = {
    "auto": {},
    "kink": {"pricing": "kink"},
    "kink, first kink only": {"pricing": "kink", "line_search": "first-kink"},
    "qp": {"pricing": "qp"},
    "qp, quasi-Newton": {"pricing": "qp", "metric": "quasi-newton"},
    "qp, literal": {"pricing": "qp"} | LITERAL,
    "qp, literal, no safeguard": {"pricing": "qp"} | LITERAL | BARE,
    "heuristic": {"pricing": "heuristic"},
    "heuristic, smooth search": {"pricing": "heuristic", "line_search": "smooth"},
    "heuristic, no safeguard": {"pricing": "heuristic"} | BARE,
    "heuristic, literal, no safeguard": {"pricing": "heuristic"} | LITERAL | BARE,
}
PIECES = 1_000_000


def regression() -> rgopt.Problem:
    return rgopt.Problem(terms=[rgopt.Quantile(*families.regression_data(5000, 20))])


def worst_of_ten() -> rgopt.Problem:
    X, y = families.regression_data(3000, 20)
    return rgopt.Problem(terms=[rgopt.MaxAffine(np.vstack([X, -X]), np.append(-y, y), np.arange(6000) % 300)])


PROBLEMS = {
    "production(20, 5)": partial(families.production, 20, 5),
    "production(200, 100)": partial(families.production, 200, 100),
    "production(1000, 100)": partial(families.production, 1000, 100),
    "median regression": regression,
    "300 maxima": worst_of_ten,
}


def cell(problem: rgopt.Problem, optimum: float, options: dict, time_limit: float) -> str:
    seconds, result = timed_solve(lambda: problem, time_limit=time_limit, **options)
    if not result.success:
        return f"{result.status.replace('_', ' ')}, gap {result.fun / optimum - 1:.0e}"
    counts = [result.nit, result.counters["qp_solves"], result.counters["fallbacks"]]
    return f"{seconds:.2g} s ({'/'.join(map(str, counts[: 1 + 2 * bool(counts[1])]))})"


def compare_rules(time_limit: float) -> None:
    problems = [build() for build in PROBLEMS.values()]
    optima = [rgopt.solve(problem).fun for problem in problems]
    print_header(["seconds (iterations/QPs/fallbacks)", *PROBLEMS])
    for name, options in RUNS.items():
        print_row(name, *(cell(*pair, options, time_limit) for pair in zip(problems, optima, strict=True)))


def compare_line_search() -> None:
    rng = np.random.default_rng(0)
    a, b, at = rng.normal(size=(3, PIECES))
    shapes = {
        "one maximum": (a - 1, b),
        "1,000 maxima": (a - 2, b, np.arange(PIECES) // 1000),
        "100,000 maxima": (a - 1, b, np.arange(PIECES) // 10),
        "500,000 maxima": (a - 0.3, b, np.arange(PIECES) // 2),
        "one maximum, every piece on it": (2 * at - 1, -(at**2)),
    }
    print_header(["a million pieces", "line search ms", "sort ms"])
    for name, arguments in shapes.items():
        runs = partial(rgopt.line_search, *arguments), partial(np.sort, a)
        print_row(name, *(1e3 * np.median(timeit.repeat(run, number=1, repeat=15)) for run in runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--plot", metavar="FILE", help="of the rules on production(200, 100)")
    arguments = parser.parse_args()
    compare_rules(arguments.time_limit)
    print()
    compare_line_search()
    if arguments.plot:
        shown = ("kink", "qp", "heuristic", "heuristic, no safeguard", "qp, literal, no safeguard")
        runs = {name: RUNS[name] for name in shown}
        rgopt.compare(families.production(200, 100), runs, time_limit=0.6).plot(arguments.plot)


if __name__ == "__main__":
    main()
