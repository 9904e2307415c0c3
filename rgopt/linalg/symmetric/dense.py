"""Dense factors by LAPACK. They overwrite their table, of which only the lower triangle is read.

Its transpose is the upper triangle in Fortran's order, which LAPACK takes without a copy. All products go
through SciPy's BLAS: NumPy has a library of its own, and the two sets of threads would get in each other's
way.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from rgopt.jit import Floats, FloatTable, kernel
from rgopt.linalg.symmetric.factors import Breakdown, Heed, Table, Vector

TILE = 2000  # rows and columns; a product of two tiles takes about half a second
CHUNK, MIN_CHUNK_ROWS = 100_000, 500  # entries of a Gram matrix's factor that are weighted at a time


class Cholesky:
    """U'SU with S = +1 for the first `positive` pivots and -1 for the rest, in tiles of one sign each."""

    def __init__(self, table: Table, positive: int, heed: Heed) -> None:
        self.table, self.positive, self.heed = table, positive, heed
        ends = sorted({*range(0, positive, TILE), *range(positive, len(table), TILE), len(table)})
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._signs = [1.0 if part.start < positive else -1.0 for part in self._parts]
        self._tiles: dict[tuple[int, int], Table] = {}

    def factorize(self) -> None:
        parts, count, upper = self._parts, len(self._parts), self.table.T
        pairs = [(i, j) for i in range(count) for j in range(i, count)]
        self._tiles = U = {(i, j): np.asfortranarray(upper[parts[i], parts[j]]) for i, j in pairs}
        for k, sign in enumerate(self._signs):
            U[k, k], failed = lapack.dpotrf(U[k, k] if sign > 0 else -U[k, k], clean=0, overwrite_a=1)
            if failed:
                raise Breakdown
            for j in range(k + 1, count):
                self.heed()
                U[k, j] = blas.dtrsm(sign, U[k, k], U[k, j], trans_a=1, overwrite_b=1)
                U[j, j] = blas.dsyrk(-sign, U[k, j], 1.0, U[j, j], trans=1, overwrite_c=1)
                for i in range(k + 1, j):
                    self.heed()
                    U[i, j] = blas.dgemm(-sign, U[k, i], U[k, j], 1.0, U[i, j], trans_a=1, overwrite_c=1)

    def solve(self, b: Vector) -> Vector:
        U, x, count = self._tiles, [b[part] for part in self._parts], len(self._parts)
        for k in range(count):
            for i in range(k):
                x[k] = blas.dgemv(-1.0, U[i, k], x[i], 1.0, x[k], trans=1)
            x[k] = blas.dtrsv(U[k, k], x[k], trans=1)
        for k in reversed(range(count)):
            x[k] *= self._signs[k]
            for j in range(k + 1, count):
                x[k] = blas.dgemv(-1.0, U[k, j], x[j], 1.0, x[k])
            x[k] = blas.dtrsv(U[k, k], x[k])
        return np.concatenate(x) if x else b

    def positive_pivots(self) -> int:
        return self.positive


class BunchKaufman:
    """With pivoting, for a matrix that may not be quasi-definite."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def factorize(self) -> None:
        room, _ = lapack.dsytrf_lwork(len(self.table))
        self._factor, self._swaps, failed = lapack.dsytrf(self.table.T, lwork=int(room), overwrite_a=1)
        if failed:
            raise Breakdown

    def solve(self, b: Vector) -> Vector:
        return np.asarray(lapack.dsytrs(self._factor, self._swaps, b)[0])

    def positive_pivots(self) -> int:
        single = np.count_nonzero((self._factor.diagonal() > 0) & (self._swaps > 0))
        return int(single + np.count_nonzero(self._swaps < 0) // 2)  # a 2 x 2 pivot has one of either sign


def dense_factors(
    table: Table, positive: int, is_quasi_definite: bool, heed: Heed
) -> Cholesky | BunchKaufman:
    return Cholesky(table, positive, heed) if is_quasi_definite or not len(table) else BunchKaufman(table)


@kernel
def _gather_weighted(rows: FloatTable, weights: Floats, sign: float, first: int, chunk: FloatTable) -> int:
    """The next rows whose weights have this sign, times their roots. Return how many there are."""
    count = 0
    for i in range(first, min(first + len(chunk), len(rows))):
        if sign * weights[i] > 0.0:
            root, row, weighted = np.sqrt(sign * weights[i]), rows[i], chunk[count]
            for k in range(len(row)):
                weighted[k] = root * row[k]
            count += 1
    return count


def add_gram(total: Table, rows: Table, weights: Vector, heed: Heed) -> None:
    """Add rows' diag(weights) rows to the lower triangle."""
    width = rows.shape[1]
    chunk = np.empty((min(max(CHUNK // width, MIN_CHUNK_ROWS), len(rows)), width))
    for first in range(0, len(rows), len(chunk)):
        heed()
        for sign in (1.0, -1.0):
            if count := _gather_weighted(rows, weights, sign, first, chunk):
                blas.dsyrk(sign, chunk[:count].T, 1.0, total.T, overwrite_c=1)
