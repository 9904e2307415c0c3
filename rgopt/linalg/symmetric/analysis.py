"""What the factors of a pattern will cost, and which unknowns had better be factorized densely.

*Work* is counted in multiplications of a sparse loop, which take about a nanosecond each. A column of L with
c entries costs c^2 / 2 of them. The last columns are nearly full, and LAPACK takes those far faster.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rgopt.jit import kernel
from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric.factors import Heed
from rgopt.linalg.symmetric.minimum_degree import QuotientGraph, eliminate_all

DENSE_SPEEDUP = 15.0  # of BLAS over a sparse loop
DENSE_PASSES = 3.0  # the work for each entry of a dense triangle, besides the arithmetic
SPARSE_PASSES = 6.0  # the same for each entry of sparse factors, solves included
WORK_PER_UNKNOWN = 50.0
TAIL_OVERHEAD, TAIL_SURCHARGE = 5e5, 1.5  # of splitting a matrix; the latter on the work of its sparse part
SMALL_ORDER, DENSE_SHARE = 60, 0.7  # a matrix this small, or this full, needs no analysis
NARROW = 30.0  # an envelope with this work for each entry leaves an ordering little to gain
BAND_SURPLUS = 2.0  # times its envelope: what a band may hold, besides one more diagonal


class Analysis(NamedTuple):
    work: float  # of one factorization
    entries: float  # of the factors
    sparse_work: float  # the part of `work` that is one call of a sparse library
    tail: NDArray[np.int64]  # the unknowns for LAPACK, in increasing order: none, some or all
    band_width: int | None = None  # if the factors nearly fill a narrow band


def dense_work(order: NDArray[np.float64] | float) -> NDArray[np.float64] | float:
    return order**3 / 6 / DENSE_SPEEDUP + DENSE_PASSES * order**2 / 2


def is_plainly_dense(order: int, entries: float) -> bool:
    return order <= SMALL_ORDER or entries > DENSE_SHARE * order**2 / 2


def dense_analysis(order: int) -> Analysis:
    return Analysis(float(dense_work(float(order))), float(order) ** 2, 0.0, np.arange(order))


@kernel
def _envelope(lower: Lines) -> tuple[float, float, int]:
    """The work and the entries if each row filled in from its first entry on, and the longest such row."""
    work, entries, width = 0.0, 0.0, 0
    for i in range(len(lower.start) - 1):
        first = i
        for at in range(lower.start[i], lower.start[i + 1]):
            first = min(first, lower.index[at])
        work, entries, width = work + (i - first) ** 2 / 2, entries + (i - first), max(width, i - first)
    return work, entries, width


def analyse(lower: Lines, heed: Heed) -> Analysis:
    order = len(lower.start) - 1
    if is_plainly_dense(order, len(lower.index)):
        return dense_analysis(order)
    work, entries, width = _envelope(lower)
    if work <= NARROW * len(lower.index):
        work += SPARSE_PASSES * entries + WORK_PER_UNKNOWN * order
        band_width = width if (width - 1) * order <= BAND_SURPLUS * entries else None
        narrow = Analysis(work, entries, work, np.arange(0), band_width)
        return min(narrow, dense_analysis(order), key=lambda option: option.work)
    graph = QuotientGraph(lower)
    while not eliminate_all(graph):
        heed()
        graph.grow()
    below, crowded = graph.below[: graph.done], order - graph.done
    whole = np.append(below + crowded, graph.below[graph.done :])
    work = float(np.sum(_column_work(whole)))
    options = [Analysis(work, whole.sum(), work, np.arange(0)), dense_analysis(order)]
    # The crowded nodes are in every tail, and their part of a column reaches it through BLAS.
    head = np.cumsum(
        _column_work(below) + crowded * (below / 2 + crowded / 2 / DENSE_SPEEDUP + SPARSE_PASSES)
    )
    tail = np.arange(order - 1.0, crowded - 1.0, -1.0)
    if len(total := (TAIL_OVERHEAD + TAIL_SURCHARGE * head + dense_work(tail))[tail > 0]):
        k = int(np.argmin(total))
        entries = whole[: k + 1].sum() + tail[k] ** 2
        unknowns = np.sort(graph.order[k + 1 :]).astype(np.int64)
        options.append(Analysis(total[k], entries, head[k], unknowns))
    return min(options, key=lambda option: option.work)


def _column_work(entries: NDArray[np.float64]) -> NDArray[np.float64]:
    return entries * (entries / 2 + SPARSE_PASSES) + WORK_PER_UNKNOWN
