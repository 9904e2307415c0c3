"""A live `Solver` against PIQP with its own update calls, and a cold call against HiGHS's `run`."""

import statistics
import time
from functools import partial

import numpy as np
import piqp

import rgopt
from benchmarks import families, sequences
from benchmarks.data import Data, read
from benchmarks.general.piqp import arguments as piqp_arguments
from benchmarks.highs import run_highs
from benchmarks.measure import agrees, in_turns, print_header, print_row
from benchmarks.solvers.under_test import live
from benchmarks.suites import SMALL_FILE

MAX_DENSE = 400  # variables and rows, up to which PIQP's dense solver is tried as well
AGREEMENT = 1e-5  # of the objectives; PIQP's own tolerances are looser than ours
LONG, SHORT = 4.0, 0.3  # seconds of measuring
Timed = tuple[float, list[float] | None]  # seconds, and each optimum unless a solve failed


def by_rgopt(problems: list[rgopt.Problem], counts_first: bool) -> Timed:
    outcome = live(problems, counts_first=counts_first)
    if outcome.status != "optimal":
        return outcome.seconds, None
    return outcome.seconds, [problem.objective(x) for problem, x in zip(problems, outcome.x, strict=True)]


def by_piqp(problems: list[rgopt.Problem], data: list[dict], names: set[str], counts_first: bool) -> Timed:
    updates = [{name: numbers[name] for name in names} for numbers in data[1:]]
    solver = piqp.DenseSolver() if isinstance(data[0]["P"], np.ndarray) else piqp.SparseSolver()
    started = time.perf_counter()
    solver.setup(**data[0])
    answers = [(solver.solve(), solver.result.x.copy())]
    started = started if counts_first else time.perf_counter()
    for changes in updates:
        solver.update(**changes)
        answers.append((solver.solve(), solver.result.x.copy()))
    seconds = time.perf_counter() - started
    if any(status != piqp.PIQP_SOLVED for status, _ in answers):
        return seconds, None
    return seconds, [problem.objective(x) for problem, (_, x) in zip(problems, answers, strict=True)]


def compare(
    name: str, problems: list[rgopt.Problem], changing: tuple[str, ...], counts_first: bool, seconds: float
) -> float | None:
    """Print a row, and return our time over that of PIQP's better solver. A failure gives no ratio."""
    names = {{"terms": "P", "c": "c"}.get(name, "b") for name in changing}
    runs = [partial(by_rgopt, problems, counts_first)]
    for is_dense in (False, True) if sum(problems[0].A.shape) <= MAX_DENSE else (False,):
        runs.append(
            partial(
                by_piqp,
                problems,
                [piqp_arguments(problem, is_dense) for problem in problems],
                names,
                counts_first,
            )
        )
    (ours, optima), *others = in_turns(runs, seconds)
    is_right = partial(agrees, tolerance=AGREEMENT)
    peers = [time for time, values in others if values and (not optima or all(map(is_right, values, optima)))]
    ratio, solves = ours / min(peers) if peers and optima else None, len(problems) - (not counts_first)
    print_row(
        name,
        1e3 * ours / solves if optima else "failed",
        1e3 * min(peers) / solves if peers else "failed",
        ratio or "",
    )
    return ratio


def cold_call() -> None:
    def ours() -> tuple[float, float]:
        started = time.perf_counter()
        value = rgopt.solve(lp).fun
        return time.perf_counter() - started, value

    def peer(presolve: str) -> tuple[float, float]:
        answer = run_highs(lp, "simplex", presolve=presolve)
        return answer.seconds, answer.objective

    lp = families.packing(5, 10)
    (seconds, value), *others = in_turns([ours, partial(peer, "on"), partial(peer, "off")], LONG, streak=20)
    best, optimum = min(others)
    assert agrees(value, optimum)
    print(
        f"\nA cold LP of 10 variables: {1e3 * seconds:.3g} ms, HiGHS {1e3 * best:.3g} ms, "
        f"ratio {seconds / best:.2g}\n"
    )


def run(data: Data) -> None:
    header = ["problems", "rgopt, ms a solve", "PIQP", "ratio"]
    print_header(header)
    compare("backtest(50)", sequences.backtest(50), ("c", "terms"), True, LONG)
    compare("mpc(12, 4, 20)", sequences.mpc(12, 4, 20), ("row_lower", "row_upper"), True, LONG)
    cold_call()
    print_header(header)
    files = [file for file in sorted((data / "maros").rglob("*.qps*")) if file.stat().st_size <= SMALL_FILE]
    found = [compare(file.name, sequences.drifting_costs(read(file)), ("c",), False, SHORT) for file in files]
    ratios = [ratio for ratio in found if ratio]
    print(
        f"\nGeometric mean of {len(ratios)} ratios: {statistics.geometric_mean(ratios):.2f}; "
        f"{sum(r < 1 for r in ratios)} are below 1"
    )
