"""How far each row of a tall matrix moves with a typical error of its least-squares coefficients."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, eigh

FLAT = 1e-12  # of the largest eigenvalue of the Gram matrix: a direction in which no row moves
CHUNK = 100_000  # entries that are whitened at a time


def leverages(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """The roots of the hat matrix's diagonal, and never zero."""
    spreads, axes = eigh(blas.dsyrk(1.0, table.T), lower=False)
    whitening, squares = axes / np.sqrt(np.maximum(spreads, FLAT * spreads[-1])), []
    for part in np.array_split(table, table.size // CHUNK + 1):
        whitened = blas.dgemm(1.0, whitening, part.T, trans_a=1)
        squares.append(np.einsum("ki,ki->i", whitened, whitened))
    return np.asarray(np.sqrt(np.concatenate(squares)) + FLAT)
