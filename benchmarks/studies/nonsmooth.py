"""The bundle method and Shor's on convex functions that are known only by an oracle."""

import rgopt
from benchmarks.data import Data
from benchmarks.measure import print_header, print_row
from benchmarks.nonsmooth_problems import cover_dual, scalable_cases, small_cases, tr48

SIZES, METHODS, TIME_LIMIT = (50, 1000), ("bundle", "subgradient"), 15


def run(data: Data) -> None:
    cases = [*small_cases(), tr48(data / "tr48.json")]
    print_header(["problem", "n", "method", "status", "error", "calls", "seconds"])
    for case in [*cases, *(case for n in SIZES for case in scalable_cases(n)), cover_dual(1000, 5000)]:
        for method in METHODS:
            result = rgopt.solve(case.problem(), x0=case.x0, method=method, time_limit=TIME_LIMIT)
            error = f"{abs(result.fun - case.optimum) / max(abs(case.optimum), 1):.0e}"
            print_row(
                case.name, len(case.x0), method, result.status, error, result.nfev, result.timings["solve"]
            )
