"""Tall dense quantile regression beside HiGHS on the dual LP, and an iteration beside one product Xv."""

import timeit

import rgopt
from benchmarks.families import regression_data
from benchmarks.highs import best_of, quantile_dual_lp
from benchmarks.measure import agrees, print_header, print_row, timed_solve


def main() -> None:
    X, y = regression_data(50_000, 50)
    seconds, result = timed_solve(lambda: rgopt.Problem(terms=[rgopt.Quantile(X, y, 0.5)]))
    product = min(timeit.repeat(lambda: X @ result.x, number=20)) / 20
    peers = [best_of(quantile_dual_lp(X, y, 0.5), solver, 60) for solver in ("simplex", "ipm")]
    same = result.success and all(agrees(result.fun, peer.objective) for peer in peers)
    print_header(
        ["iterations", "rgopt s", "ms per iteration", "ms per Xv", "simplex s", "interior s", "agree"]
    )
    print_row(
        result.nit, seconds, 1e3 * seconds / result.nit, 1e3 * product, *(p.seconds for p in peers), same
    )


if __name__ == "__main__":
    main()
