"""The QPS files of a folder beside PIQP, Clarabel and HiGHS, cold and after a 1% change of c.

The folder's reference.csv gives each file's `objective` and `free_dims`, the superbasics at the optimum.
"""

import argparse
import csv
import statistics
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp

import rgopt
from benchmarks.highs import run_highs
from benchmarks.measure import agrees, print_header, print_row, repeated, shifted_ratio, timed_solve

FEW_SUPERBASICS = 100


def run_piqp(qp: rgopt.Problem) -> tuple[float, np.ndarray | None]:
    solver, is_equation, A = piqp.SparseSolver(), qp.row_lower == qp.row_upper, qp.A
    equations = sp.csc_matrix(A[is_equation]), qp.row_upper[is_equation]
    ranges = sp.csc_matrix(A[~is_equation]), qp.row_lower[~is_equation], qp.row_upper[~is_equation]
    data = sp.csc_matrix(qp.terms[0].Q), qp.c.copy(), *equations, *ranges, qp.lower.copy(), qp.upper.copy()
    started = time.perf_counter()
    solver.setup(*data)
    status = solver.solve()
    return time.perf_counter() - started, solver.result.x.copy() if status == piqp.PIQP_SOLVED else None


def run_clarabel(qp: rgopt.Problem, time_limit: float) -> tuple[float, np.ndarray | None]:
    rows = sp.vstack([qp.A, sp.eye_array(len(qp.c))], format="csr")
    lower, upper = np.append(qp.row_lower, qp.lower), np.append(qp.row_upper, qp.upper)
    fixed = lower == upper
    above, below = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
    A = sp.csc_matrix(sp.vstack([rows[fixed], rows[above], -rows[below]]))
    b = np.concatenate([upper[fixed], upper[above], -lower[below]])
    cones = [clarabel.ZeroConeT(int(fixed.sum())), clarabel.NonnegativeConeT(int(len(b) - fixed.sum()))]
    settings, P = clarabel.DefaultSettings(), sp.csc_matrix(sp.triu(qp.terms[0].Q))
    settings.verbose, settings.time_limit, settings.max_threads = False, time_limit, 1
    started = time.perf_counter()
    solution = clarabel.DefaultSolver(P, qp.c.copy(), A, b, cones, settings).solve()
    return time.perf_counter() - started, np.array(solution.x) if str(solution.status) == "Solved" else None


def compare(qp: rgopt.Problem, reference: float, limits: argparse.Namespace) -> dict[str, tuple[float, str]]:
    """For each solver, its seconds and "right", "wrong" or "failed"."""

    def judged(seconds: float, objective: float | None) -> tuple[float, str]:
        if objective is None or seconds > limits.time_limit:
            return seconds, "failed"
        return seconds, "right" if agrees(objective, reference, 1e-6) else "wrong"

    outcomes = {"rgopt": (np.nan, "failed")}
    try:
        seconds, result = timed_solve(lambda: qp, time_limit=limits.time_limit)
        outcomes["rgopt"] = judged(seconds, result.fun if result.success else None)
    except ValueError:  # not convex
        result = None
    for name, run in {
        "PIQP": partial(run_piqp, qp),
        "Clarabel": partial(run_clarabel, qp, limits.time_limit),
    }.items():
        seconds, x = repeated(run)
        outcomes[name] = judged(seconds, None if x is None else qp.objective(x))
    answer = run_highs(qp, "choose", limits.highs_limit)
    outcomes["HiGHS"] = judged(answer.seconds, answer.objective if answer.status == "optimal" else None)
    if result and result.success:
        changed = qp.replace(c=qp.c * np.random.default_rng(0).uniform(0.99, 1.01, len(qp.c)))
        seconds, again = timed_solve(lambda: changed, start=result, time_limit=limits.time_limit)
        outcomes["warm"] = seconds, "right" if again.success else "failed"
        outcomes["PIQP again"] = repeated(partial(run_piqp, changed))[0], ""
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument(
        "--highs-limit", type=float, default=2, help="its active set is hopeless on the large ones"
    )
    arguments, solvers = parser.parse_args(), ["rgopt", "PIQP", "Clarabel", "HiGHS", "warm"]
    warnings.simplefilter("ignore", UserWarning)
    print_header(["file", *(f"{name} s" for name in solvers)])
    tally, few = Counter(), []
    for row in csv.DictReader((arguments.folder / "reference.csv").read_text().splitlines()):
        outcomes = compare(rgopt.read(arguments.folder / row["file"]), float(row["objective"]), arguments)
        shown = [outcomes.get(name, (0, "")) for name in solvers]
        print_row(row["file"], *(seconds if verdict == "right" else verdict for seconds, verdict in shown))
        tally.update((name, verdict) for name, (_, verdict) in zip(solvers, shown, strict=True))
        if int(row["free_dims"]) <= FEW_SUPERBASICS and "warm" in outcomes:
            few.append([outcomes[name][0] for name in ("rgopt", "PIQP", "warm", "PIQP again")])
    for name in solvers:
        print(f"{name}: " + ", ".join(f"{tally[name, kind]} {kind}" for kind in ("right", "wrong", "failed")))
    cold, peer, warm, peer_again = np.transpose(few)
    print(f"On the {len(few)} with few superbasics, time against PIQP's: {shifted_ratio(cold, peer):.2f}")
    speedups = peer_again / warm
    print(f"Warm, speed-up on PIQP: {statistics.geometric_mean(speedups):.2f}; at best {speedups.max():.1f}")


if __name__ == "__main__":
    main()
