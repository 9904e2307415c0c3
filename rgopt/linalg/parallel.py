"""Find the rows of a matrix that are multiples of each other."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

ROUNDING = 8 * np.finfo(np.float64).eps  # of an entry that was multiplied by a few numbers
SAME_SIGNATURE = 1e-13


def parallel_rows(matrix: sp.csr_array) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each row, the first of which it is a multiple, and the factor.

    No row may be empty, and their indices must be sorted. Only the rows that share a signature are compared.
    """
    leaders, sizes = _suspected_leaders(matrix), np.diff(matrix.indptr)
    leaders = np.where(sizes == sizes[leaders], leaders, np.arange(len(sizes)))
    first_entries = matrix.data[matrix.indptr[:-1]]
    factors = first_entries / first_entries[leaders]
    if len(followers := np.flatnonzero(leaders != np.arange(len(sizes)))):
        own, led = matrix[followers], matrix[leaders[followers]]
        error = np.abs(own.data - np.repeat(factors[followers], sizes[followers]) * led.data)
        differs = (own.indices != led.indices) | (error > ROUNDING * np.abs(own.data))
        unlike = followers[np.logical_or.reduceat(differs, own.indptr[:-1])]
        leaders[unlike], factors[unlike] = unlike, 1.0
    return leaders, factors


def _suspected_leaders(matrix: sp.csr_array) -> NDArray[np.int64]:
    """Rows are grouped by a signature that no factor changes."""
    weights = np.random.default_rng(0).uniform(1, 2, (2, matrix.shape[1]))
    signatures = np.abs(matrix @ weights[0]) / (abs(matrix) @ weights[1])
    order = np.argsort(signatures)
    is_new = np.diff(signatures[order], prepend=-np.inf) > SAME_SIGNATURE
    leaders = np.empty_like(order)
    leaders[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    return leaders
