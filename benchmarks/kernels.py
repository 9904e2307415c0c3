"""Compile the kernels, or load them from the cache, before anything is timed or forked."""

import rgopt
from benchmarks import families


def load_kernels(only_linear: bool = False) -> float:
    """The seconds that it took."""
    linear, curved = families.production(20, 2), families.normal_production(4)
    solves = [(linear, {"method": "primal"}), (linear, {}), (families.median(1000, 5), {})]
    if not only_linear:
        recourse = rgopt.Problem(lower=[0], terms=[rgopt.Recourse([[1]], [[1]], 1, [[1], [2]])])
        solves += [
            (curved, {}),
            (linear, {"pricing": "qp"}),
            (recourse, {"method": "l-shaped", "threads": 1}),
        ]
    return sum(rgopt.solve(problem, **options).timings["compile"] for problem, options in solves)


if __name__ == "__main__":
    load_kernels()
