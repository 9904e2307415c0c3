"""Cholesky factors of a definite matrix with a narrow band, as chains and staircases give, by LAPACK.

They need no ordering and no indices. The wide band of a grid does not pay: it no longer fits the cache.
"""

import numpy as np
from scipy.linalg import lapack

from rgopt.jit import FloatTable, kernel
from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric.factors import Breakdown, Vector


@kernel
def _spread_out(lower: Lines, columns: FloatTable) -> None:
    """Each column from its diagonal down."""
    for i in range(len(columns)):
        for k in range(len(columns[i])):
            columns[i][k] = 0.0
        for at in range(lower.start[i], lower.start[i + 1]):
            columns[lower.index[at]][i - lower.index[at]] = lower.value[at]


class Band:
    def __init__(self, lower: Lines, width: int) -> None:
        """`width` counts the diagonals below the main one."""
        self.lower, self._columns = lower, np.empty((len(lower.start) - 1, width + 1))
        self._is_tridiagonal = width == 1  # its own routines take half the time

    def factorize(self) -> None:
        _spread_out(self.lower, self._columns)
        if self._is_tridiagonal:
            *self._factors, failed = lapack.dpttrf(self._columns[:, 0], self._columns[:-1, 1])
        else:
            *self._factors, failed = lapack.dpbtrf(self._columns.T, lower=1, overwrite_ab=1)
        if failed:
            raise Breakdown

    def solve(self, b: Vector) -> Vector:
        if self._is_tridiagonal:
            return np.asarray(lapack.dpttrs(*self._factors, b)[0])
        return np.asarray(lapack.dpbtrs(*self._factors, b, lower=1)[0])

    def positive_pivots(self) -> int:
        return len(self._columns)
