"""The method "auto" beside "primal" and "dual", which are stopped once they cannot be much the better."""

from benchmarks import families
from benchmarks.data import Data
from benchmarks.harness.runner import Outcome
from benchmarks.kernels import load_kernels
from benchmarks.measure import call_name, print_header, print_ratios, print_row, repeated
from benchmarks.solvers import ours

PROBLEMS = [
    (families.production, (300, 100)),
    (families.transport, (1000, 100)),
    (families.blending, (100, 100)),
    (families.newsvendors, (5000, 100)),
    (families.quantile_tall, (20_000, 20)),
    (families.quantile_tall, (3000, 100)),
    (families.quantile_lasso, (150, 1000)),
    (families.fixed_effects, (200, 20)),
    (families.chebyshev_fit, (5000, 30)),
    (families.basis_pursuit, (150, 600)),
    (families.cvar_portfolio, (2000, 200)),
    (families.index_tracking, (500, 100)),
    (families.dispatch, (720, 10)),
    (families.inventory, (30, 52)),
    (families.network_flow, (40,)),
    (families.multicommodity_flow, (10, 8)),
    (families.optimal_transport, (100,)),
    (families.lasso, (2000, 200, "gram")),
    (families.lasso, (200, 800, "squares")),
    (families.nonnegative_least_squares, (2000, 500, 10)),
    (families.huber, (2000, 100)),
    (families.svm, (5000, 30)),
    (families.svm, (600, 1200, 20)),
    (families.trend_filter, (5000, 2)),
    (families.isotonic, (40, 2)),
    (families.factor_portfolio, (1000, 20)),
    (families.tracking_control, (8, 3, 300)),
]
NAMED = ("primal", "dual")
TIME_LIMIT = 20  # seconds, of "auto"
# A named method gets so many times the seconds of "auto", and at least so many.
PATIENCE, LEAST_LIMIT = 2, 0.05


def _timed(problem: object, method: str, time_limit: float) -> tuple[float, str]:
    def run() -> tuple[float, Outcome]:
        outcome = ours(problem, time_limit, method=method)
        return outcome.seconds, outcome

    try:
        seconds, outcome = repeated(run)
    except ValueError:
        return time_limit, "does not apply"
    return seconds, outcome.status


def compare(name: str, problem: object) -> float | None:
    """Print a row, and return the time of "auto" over the least time. A failure of "auto" gives no ratio."""
    runs = [_timed(problem, "auto", TIME_LIMIT)]
    limit = min(max(PATIENCE * runs[0][0], LEAST_LIMIT), TIME_LIMIT)
    runs += [_timed(problem, method, limit) for method in NAMED]
    solved = [seconds for seconds, status in runs if status == "optimal"]
    ratio = runs[0][0] / min(solved) if runs[0][1] == "optimal" else None
    print_row(name, *(seconds if status == "optimal" else status for seconds, status in runs), ratio or "")
    return ratio


def run(_: Data) -> None:
    load_kernels()
    print_header(["seconds", "auto", *NAMED, "auto over the best"])
    builds = {call_name(family, arguments): (family, arguments) for family, arguments in PROBLEMS}
    print_ratios({name: compare(name, family(*arguments)) for name, (family, arguments) in builds.items()})
