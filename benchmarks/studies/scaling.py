"""Time and memory at ten times the size, and time on two threads (Linux).

The memory is the peak of a new interpreter that builds and solves the problem, less that of one which only
loads the same kernels.
"""

from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

import rgopt
from benchmarks import families
from benchmarks.data import Data
from benchmarks.kernels import load_kernels
from benchmarks.measure import call_name, in_turns, peak_megabytes, print_header, print_row
from benchmarks.solvers import ours

PAIRS = [
    (families.trend_filter, (20_000, 2), (200_000, 2)),
    (families.dispatch, (2190, 10), (21_900, 10)),
    (families.svm, (20_000, 50), (200_000, 50)),
    (families.newsvendors, (20_000, 200), (200_000, 200)),
]
TIME_LIMIT = 60


def _timed(problem: rgopt.Problem, threads: int) -> tuple[float, str]:
    with threadpool_limits(threads):
        outcome = ours(problem, TIME_LIMIT, threads=threads)
    return outcome.seconds, outcome.status


def _megabytes(*calls: str) -> float:
    lines = ["from benchmarks import families, kernels, measure, solvers"]
    lines += ["kernels.load_kernels()", "measure.forget_peak()"]
    lines += [f"solvers.ours(families.{call}, {TIME_LIMIT})" for call in calls]
    return peak_megabytes("\n".join(lines))


def _measure(family: Callable, arguments: tuple, base: float) -> tuple[float, float] | None:
    """Print a row, and return the seconds on one thread and the megabytes, unless the solve fails."""
    name, problem = call_name(family, arguments), family(*arguments)
    if (status := _timed(problem, 1)[1]) != "optimal":
        print_row(name, status, "", "", "")
        return None
    (one, _), (two, _) = in_turns([partial(_timed, problem, threads) for threads in (1, 2)], 0.0)
    megabytes = _megabytes(name) - base
    print_row(name, one, megabytes, two, two / one)
    return one, megabytes


def run(_: Data) -> None:
    load_kernels()
    base = _megabytes()
    print_header(["problem", "seconds", f"MB above {base:.0f}", "seconds on two threads", "over one thread"])
    for family, *sizes in PAIRS:
        small, large = (_measure(family, arguments, base) for arguments in sizes)
        if small and large:
            print_row("their ratio", large[0] / small[0], large[1] / max(small[1], 1.0), "", "")
