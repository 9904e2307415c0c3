"""The bundle method and Shor's on convex functions that are known only by an oracle."""

import argparse
from pathlib import Path

import rgopt
from benchmarks.measure import print_header, print_row
from benchmarks.nonsmooth_problems import scalable_cases, small_cases, tr48


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tr48", type=Path, help="a JSON file with that problem's a, d and s")
    parser.add_argument("--sizes", type=int, nargs="*", default=[50, 1000], help="of the scalable problems")
    parser.add_argument("--methods", nargs="+", default=["bundle", "subgradient"])
    parser.add_argument("--time-limit", type=float, default=30)
    arguments = parser.parse_args()
    cases = [*small_cases(), *([tr48(arguments.tr48)] if arguments.tr48 else [])]
    print_header(["problem", "n", "method", "status", "error", "calls", "seconds"])
    for case in cases + [case for n in arguments.sizes for case in scalable_cases(n)]:
        for method in arguments.methods:
            result = rgopt.solve(case.problem(), x0=case.x0, method=method, time_limit=arguments.time_limit)
            error = f"{abs(result.fun - case.optimum) / max(abs(case.optimum), 1):.0e}"
            print_row(
                case.name, len(case.x0), method, result.status, error, result.nfev, result.timings["solve"]
            )


if __name__ == "__main__":
    main()
