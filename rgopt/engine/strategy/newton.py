"""The choice of Newton algebra. Work is counted as in `linalg/symmetric/analysis.py`."""

import numpy as np

from rgopt.linalg.symmetric.analysis import DENSE_SPEEDUP, SPARSE_PASSES, WORK_PER_UNKNOWN, dense_work
from rgopt.model.checks import Array

# A line is kept if it is this long, and the longer ones are at most this share of its length.
LONG, FEW = 40, 0.5
PANEL_LENGTH, PANEL_SHARE = 12, 0.3  # the least length of a line in the panel, and its share of the longest
ASSEMBLY = 3.0  # the work for each product or entry that is added up one by one
ANALYSIS = 250.0  # the work of finding a pattern, its fill and its order, for each entry
FACTORIZATIONS = 15  # that one analysis usually serves
SAVING = 5.0  # times its cost: what another analysis must be able to save
MAX_ENTRIES = 2.5e8  # of a matrix or its factors: some 3 GB


def longest_eliminated(lengths: Array) -> float:
    """A line costs the square of its length if it is eliminated, and a row of the factors if it is kept."""
    long = np.sort(lengths[lengths > LONG])[::-1]
    kept = np.count_nonzero(np.arange(1, len(long) + 1) <= FEW * long)
    return float(long[kept]) if kept < len(long) else LONG


def shortest_in_panel(lengths: Array) -> float:
    return max(PANEL_LENGTH, PANEL_SHARE * lengths.max(initial=0.0))


def panel_pays(lengths: Array, width: int) -> bool:
    """For lines of these lengths, which have so many neighbours together."""
    return bool(assembly_work(width**2 / 2, len(lengths), width) < ASSEMBLY * (lengths @ lengths) / 2)


def assembly_work(entries: float, panel_rows: int, width: int) -> float:
    return ASSEMBLY * entries + panel_rows * width * (1 + width / 2 / DENSE_SPEEDUP)


def factor_work(order: int, entries: float, link_work: float) -> float:
    """With its share of the analysis, if all rows are equally long and only the links cause fill."""
    per_entry = entries / max(order, 1) / 2 + SPARSE_PASSES + ANALYSIS / FACTORIZATIONS
    return min(entries * per_entry + WORK_PER_UNKNOWN * order + link_work, float(dense_work(float(order))))


def analysis_pays(best_work: float, least_work: float, entries: float) -> bool:
    """Whether another layout might save several times what it costs to look at it."""
    return FACTORIZATIONS * (best_work - least_work) > SAVING * ANALYSIS * entries


def fits_in_memory(entries: float) -> bool:
    return entries <= MAX_ENTRIES
