"""Is a symmetric matrix Q semidefinite, and if not, by how much?

Every answer comes from the inertia of Q + diag(shift), scaled to a unit diagonal.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric.analysis import analyse
from rgopt.linalg.symmetric.choice import sparse_factors
from rgopt.linalg.symmetric.dense import Cholesky
from rgopt.linalg.symmetric.factors import Breakdown, SymmetricFactors, Vector, carry_on

ROUNDING = 1e-10  # a matrix with unit diagonal is semidefinite if adding this to it makes it definite
SMALL = 200  # the order up to which dense factors cost less than setting up sparse ones
SHIFT_RANGE, SHIFT_ACCURACY = 1e-60, 1.001  # of the bisection, as factors


def is_plainly_semidefinite(matrix: Vector | sp.csr_array) -> bool:
    """A quick way to find most dense, small or diagonally dominant matrices so. False decides nothing."""
    if isinstance(matrix, np.ndarray):
        return _is_nearly_definite(matrix.copy())
    lengths = np.diff(matrix.indptr)
    rows, used = np.repeat(np.arange(len(lengths)), lengths), np.flatnonzero(lengths)
    excess = np.where(rows == matrix.indices, matrix.data, -np.abs(matrix.data))
    if (np.bincount(rows, excess) >= 0).all():  # Gershgorin
        return True
    if len(used) > SMALL:
        return False
    block, place = np.zeros((len(used), len(used))), np.cumsum(lengths > 0) - 1
    np.add.at(block, (place[rows], place[matrix.indices]), matrix.data)
    return _is_nearly_definite(block)


def _is_nearly_definite(table: Vector) -> bool:
    """It overwrites the table."""
    order = len(table)
    table.ravel()[:: order + 1] *= 1 + ROUNDING * order**0.5
    return not order or bool(dpotrf(table.T, lower=1, clean=0, overwrite_a=1)[1] == 0)


def is_semidefinite(matrix: sp.csr_array, shift: Vector | None = None) -> bool:
    if shift is not None:
        matrix = sp.csr_array(matrix + sp.diags_array(shift))
    return is_plainly_semidefinite(matrix) or has_semidefinite_factors(matrix)


def has_semidefinite_factors(matrix: sp.csr_array) -> bool:
    """The test that decides."""
    diagonal, off = matrix.diagonal(), abs(matrix).sum(axis=1)
    used = np.flatnonzero(off)
    if (diagonal[used] <= 0).any():
        return False
    block, root = matrix if len(used) == len(off) else matrix[used][:, used], np.sqrt(diagonal[used])
    rows = np.repeat(np.arange(len(used)), np.diff(block.indptr))
    entries = block.data / (root[rows] * root[block.indices]) + ROUNDING * len(used) ** 0.5 * (
        rows == block.indices
    )
    lower = sp.tril(sp.csr_array((entries, block.indices, block.indptr), shape=block.shape), format="csr")
    try:
        (factors := _factors(lower)).factorize()
        return factors.positive_pivots() == len(used)
    except Breakdown:
        return False


def _factors(lower: sp.csr_array) -> SymmetricFactors:
    lines, order = Lines.compressed(lower), lower.shape[0]
    if len((analysis := analyse(lines, carry_on)).tail) == order:
        return Cholesky(lower.toarray(), order, carry_on)
    return sparse_factors(lines, analysis, order, True, carry_on)


def least_multiple(matrix: sp.csr_array, shift: Vector, enough: float) -> float:
    """The least t for which Q + t diag(shift) is semidefinite, by bisection below one that is `enough`."""
    low, high = SHIFT_RANGE * enough, enough
    while high > SHIFT_ACCURACY * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (low, middle) if is_semidefinite(matrix, middle * shift) else (middle, high)
    return float(high)


def least_eigenvalue(matrix: sp.csr_array) -> float:
    """Of a matrix that is not semidefinite, to three digits."""
    return -least_multiple(matrix, np.ones(matrix.shape[0]), float(abs(matrix).sum(axis=1).max()))
