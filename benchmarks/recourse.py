"""Simple recourse with native kinks, beside HiGHS on the compact LP."""

from functools import partial

from benchmarks.families import production_data, recourse_problem
from benchmarks.highs import best_of, compact_recourse_lp
from benchmarks.measure import agrees, peak_megabytes, print_header, print_row, timed_solve


def main() -> None:
    print_header(["rows", "levels", "iterations", "rgopt s", "simplex s", "interior s", "speed-up", "agree"])
    for rows in (200, 1000):
        for levels in (10, 100, 1000):
            data = production_data(rows, levels)
            seconds, result = timed_solve(partial(recourse_problem, data))
            peers = [best_of(compact_recourse_lp(data), solver, 30) for solver in ("simplex", "ipm")]
            times = [p.seconds if p.status == "optimal" else f"> {p.seconds:.0f}" for p in peers]
            best = min(peers, key=lambda peer: peer.seconds)
            same = result.success and agrees(result.fun, best.objective)
            print_row(rows, levels, result.nit, seconds, *times, best.seconds / seconds, same)
    peak = peak_megabytes("import rgopt, benchmarks.families as f; rgopt.solve(f.production(1000, 1000))")
    print(f"\nPeak memory of the whole process at 1,000 rows of 1,000 levels: {peak:.0f} MB")


if __name__ == "__main__":
    main()
