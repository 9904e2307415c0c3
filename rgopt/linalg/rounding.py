"""Read off the entries of a matrix how they were rounded, and what that can do to its eigenvalues.

Rounding the k entries of a row to a grid of width h moves an eigenvalue by at most h k / 2, and by about
h sqrt(k / 3) if the errors are independent. A shift of the diagonal by that much undoes it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rgopt.linalg.symmetric.factors import Vector

SINGLE_PRECISION = 2 * float(np.finfo(np.float32).eps)  # relative, after some arithmetic
COMPUTED_ZERO = 5e-16  # of the largest entry
VISIBLE = 1e-2  # of a block's diagonal (its upper quartile); a coarser grid is no rounding, but exact data
FEWEST_VALUES = 8  # different ones, to believe in a grid that is not decimal
FEWEST_DIGITS, MOST_DIGITS = 3, 12
SPREAD = 0.69  # times h sqrt(k); just too little to excuse a correlation of 1 + h
CORRELATED = 1e-4  # of the diagonal: up to here the errors may all add up, as in a Toeplitz matrix
STORAGE_ERROR, OFF_GRID = 4e-7, 0.05  # relative, since decimals may be stored in single precision; in widths


def rounding_shift(matrix: sp.csr_array) -> Vector:
    """What the diagonal of a semidefinite matrix may need, after rounding, to be semidefinite again."""
    counts, diagonal = np.diff(matrix.indptr), np.abs(matrix.diagonal())
    row_top = abs(matrix).max(axis=1).toarray().ravel()
    is_zero = row_top <= COMPUTED_ZERO * row_top.max()
    width = np.maximum.reduce(
        [
            SINGLE_PRECISION * diagonal,
            2 * row_top * is_zero,
            _digit_widths(matrix),
            grid := grid_widths(matrix),
        ]
    )
    return np.maximum(
        SPREAD * np.sqrt(counts) * width, np.minimum(grid * (counts - 1) / 2, CORRELATED * diagonal)
    )


def grid_widths(matrix: sp.csr_array) -> Vector:
    """For each row, that of the grid which all entries are on, unless it is too coarse for its block."""
    if not (width := _grid_width(matrix.data)):
        return np.zeros(matrix.shape[0])
    block, diagonal = connected_components(matrix, directed=False)[1], np.abs(matrix.diagonal())
    order, sizes = np.lexsort((diagonal, block)), np.bincount(block)
    quartile = diagonal[order][np.cumsum(sizes) - 1 - sizes // 4]
    return np.where(width <= VISIBLE * quartile[block], width, 0.0)


def _grid_width(entries: Vector) -> float:
    """Of entries that were rounded to some decimal places, and perhaps then multiplied; else zero."""
    sizes = np.unique(np.abs(np.append(entries, 0.0)))
    if len(sizes) < 2 or _are_whole(sizes):
        return 0.0
    top, closest = sizes[-1], np.diff(sizes).min()
    places = 10.0 ** (np.floor(np.log10(top)) - np.arange(MOST_DIGITS))
    # A Hessian is often twice the matrix that was rounded.
    scaled = [top / np.rint(top / closest)] if len(sizes) > FEWEST_VALUES else []
    for width in sorted([*scaled, *places, *(2 * places)], reverse=True):
        if width >= places[-1] and _are_whole(sizes / width):
            return float(width)
    return 0.0


def _digit_widths(matrix: sp.csr_array) -> Vector:
    """For entries with few significant digits: each row's mean width, in the units of its diagonal."""
    sizes, order = np.abs(matrix.data), matrix.shape[0]
    if _are_whole(sizes) or not sizes.all():
        return np.zeros(order)
    leading, diagonal = 10.0 ** np.floor(np.log10(sizes)), np.abs(matrix.diagonal())
    digits = next((d for d in range(1, MOST_DIGITS + 1) if _are_whole(sizes / leading * 10.0 ** (d - 1))), 0)
    if digits < FEWEST_DIGITS:
        return np.zeros(order)
    rows, counts = np.repeat(np.arange(order), np.diff(matrix.indptr)), np.diff(matrix.indptr)
    partner = np.where(diagonal > 0, diagonal, np.inf)[matrix.indices]
    squares = (leading * 10.0 ** (1 - digits)) ** 2 * diagonal[rows] / partner
    return np.sqrt(np.bincount(rows, squares, order) / np.maximum(counts, 1))


def _are_whole(values: Vector) -> bool:
    return bool((np.abs(values - np.rint(values)) <= np.minimum(STORAGE_ERROR * values, OFF_GRID)).all())
