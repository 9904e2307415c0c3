"""Is a symmetric matrix Q semidefinite, exactly or up to the rounding of its data?

Every test is the inertia of Q + diag(shift), scaled to a unit diagonal. Rounding the k entries of a row
independently to a grid of width h moves the eigenvalues by up to about h sqrt(k / 3), so a shift of that
size undoes it. The grid is read off the data: decimal places, significant digits, or single precision.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rgopt.linalg.symmetric import Breakdown, factorizer

Vector = NDArray[np.float64]

ROUNDING = 1e-10  # a matrix with unit diagonal is semidefinite if adding this to it makes it definite
SINGLE_PRECISION = 4 * float(np.finfo(np.float32).eps)  # relative, after some arithmetic
SPREAD = 0.69  # times h sqrt(k); just too little to excuse a correlation of 1 + h
FEWEST_DIGITS, MOST_DIGITS = 3, 7  # with fewer, the data are taken as exact; more are single precision
ON_GRID = 4e-7  # relative; decimals may have been stored in single precision
COMPUTED_ZERO = 1e-14  # of the largest entry
SHIFT_RANGE, SHIFT_ACCURACY = 1e-60, 1.002


def is_semidefinite(matrix: sp.csr_array, shift: Vector | None = None) -> bool:
    if shift is not None:
        matrix = sp.csr_array(matrix + sp.diags_array(shift))
    diagonal, off = matrix.diagonal(), abs(matrix).sum(axis=1)
    if (2 * diagonal >= off).all():  # Gershgorin
        return True
    used = np.flatnonzero(off)
    if (diagonal[used] <= 0).any():
        return False
    block, root = matrix if len(used) == len(off) else matrix[used][:, used], np.sqrt(diagonal[used])
    rows = np.repeat(np.arange(len(used)), np.diff(block.indptr))
    entries = block.data / (root[rows] * root[block.indices]) + ROUNDING * len(used) ** 0.5 * (
        rows == block.indices
    )
    shifted = sp.csc_array((entries, block.indices, block.indptr), shape=block.shape)
    try:
        return factorizer(shifted).factorize(shifted)[1] == len(used)
    except Breakdown:
        return False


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


def rounding_shift(matrix: sp.csr_array) -> Vector:
    """What must be added to the diagonal, at most, to undo the rounding of a semidefinite matrix."""
    diagonal, row_top = np.abs(matrix.diagonal()), abs(matrix).max(axis=1).toarray().ravel()
    top, spread = row_top.max(), SPREAD * np.sqrt(np.diff(matrix.indptr))
    relative = max(SINGLE_PRECISION, digit_width(matrix.data))
    width = np.maximum(relative * diagonal, decimal_width(matrix.data))
    return spread * np.where(row_top <= COMPUTED_ZERO * top, np.maximum(width, 2 * row_top), width)


def decimal_width(entries: Vector) -> float:
    """10^-p if all entries have at most p decimal places, else zero. Whole numbers count as exact."""
    leading = int(np.floor(np.log10(np.abs(entries).max())))
    for digits in range(1, MOST_DIGITS + 1):
        width = 10.0 ** (leading + 1 - digits)
        if _are_whole(entries / width):
            return width if digits >= FEWEST_DIGITS and width < 1 else 0.0
    return 0.0


def digit_width(entries: Vector) -> float:
    """The largest relative width of the last digit, if all entries have few significant ones; else zero."""
    sizes = np.abs(entries[entries != 0])
    mantissas = sizes / 10.0 ** np.floor(np.log10(sizes))
    if _are_whole(sizes[sizes < 1 / ON_GRID]) and sizes.max() < 1 / ON_GRID:
        return 0.0
    for digits in range(1, MOST_DIGITS + 1):
        if _are_whole(mantissas * 10.0 ** (digits - 1)):
            return 10.0 ** (1 - digits) if digits >= FEWEST_DIGITS else 0.0
    return 0.0


def _are_whole(values: Vector) -> bool:
    return bool((np.abs(values - np.rint(values)) <= np.minimum(ON_GRID * np.abs(values), 0.05)).all())
