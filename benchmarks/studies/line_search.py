"""The GUB line search beside a sort."""

import timeit
from functools import partial

import numpy as np

import rgopt
from benchmarks.data import Data
from benchmarks.measure import print_header, print_row

PIECES = 1_000_000


def run(_: Data) -> None:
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
