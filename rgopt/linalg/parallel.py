"""Find the rows of a matrix that are multiples of each other."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

ROUNDING = 8 * np.finfo(np.float64).eps  # of an entry that was multiplied by a few numbers
SAME_SIGNATURE = 1e-13


def parallel_rows(matrix: sp.csr_array) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each row, the first of which it is a multiple, and the factor. No row may be empty."""
    first_entries, sizes = matrix.data[matrix.indptr[:-1]], abs(matrix)
    leaders = suspected_leaders(matrix)
    factors = first_entries / first_entries[leaders]
    excess = sp.coo_array(abs(matrix - sp.diags_array(factors) @ matrix[leaders]) - ROUNDING * sizes)
    unlike = excess.row[excess.data > 0]
    leaders[unlike], factors[unlike] = unlike, 1.0
    return leaders, factors


def suspected_leaders(matrix: sp.csr_array) -> NDArray[np.int64]:
    """Rows are grouped by a signature that no factor changes."""
    weights = np.random.default_rng(0).uniform(1, 2, (2, matrix.shape[1]))
    signatures = np.abs(matrix @ weights[0]) / (abs(matrix) @ weights[1])
    order = np.argsort(signatures)
    is_new = np.diff(signatures[order], prepend=-np.inf) > SAME_SIGNATURE
    leaders = np.empty_like(order)
    leaders[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
    return leaders
