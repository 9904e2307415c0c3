"""Pick single entries out of a sparse matrix."""

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices, Mask


def singletons(A: sp.csr_array, columns: Mask, rows: Mask) -> tuple[Indices, Indices, Array]:
    """In each of the `rows`, the last of the `columns` that has no other entry: its row, column and entry."""
    at = np.flatnonzero((columns & (np.bincount(A.indices, minlength=A.shape[1]) == 1))[A.indices])
    row = np.searchsorted(A.indptr, at, side="right") - 1
    chosen = rows[row] & (np.diff(row, append=-1) != 0)
    return row[chosen], A.indices[at[chosen]].astype(np.int64), A.data[at[chosen]]


def without_one_entry(rows: sp.csr_array, columns: Indices) -> sp.csr_array:
    """Each row loses its entry in the given column."""
    stays = rows.indices != np.repeat(columns, np.diff(rows.indptr))
    start = rows.indptr - np.arange(len(rows.indptr), dtype=rows.indptr.dtype)
    return sp.csr_array((rows.data[stays], rows.indices[stays], start), shape=rows.shape)
