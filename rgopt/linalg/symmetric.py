"""Factors of a symmetric quasi-definite matrix: positive definite, or [[P, A'], [A, -N]] with P and N so.

Such a matrix has an LDL' factorization in every order, so the order can serve sparsity alone, and is
found once for all matrices of one pattern. CHOLMOD does the work if scikit-sparse is installed, SuperLU
without pivoting otherwise, and LAPACK if the matrix is nearly full.
"""

import functools
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Solve = Callable[[Vector], Vector]

DENSE_SHARE = 0.2
SMALL_ORDER = 60


class Breakdown(ArithmeticError):
    """A pivot was zero."""


class Lapack:
    def factorize(self, matrix: sp.csc_array) -> tuple[Solve, int]:
        """A solver, and the number of positive eigenvalues."""
        from scipy.linalg import lapack

        room, _ = lapack.dsytrf_lwork(matrix.shape[0], lower=True)
        factor, swaps, info = lapack.dsytrf(
            matrix.toarray("F"), lower=True, lwork=int(room), overwrite_a=True
        )
        if info:
            raise Breakdown
        # Each 2 x 2 pivot has one eigenvalue of either sign.
        positive = np.count_nonzero((factor.diagonal() > 0) & (swaps > 0)) + np.count_nonzero(swaps < 0) // 2
        return lambda b: lapack.dsytrs(factor, swaps, b, lower=True)[0], int(positive)


class SuperLU:
    _order: NDArray[np.int64] | None = None

    def factorize(self, matrix: sp.csc_array) -> tuple[Solve, int]:
        from scipy.sparse.linalg import splu

        order = self._order
        try:
            factor = splu(
                matrix if order is None else matrix[order][:, order],
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise Breakdown from None
        if (factor.perm_r != factor.perm_c).any():
            raise Breakdown
        positive = int(np.count_nonzero(factor.U.diagonal() > 0))
        if order is None:
            self._order = np.argsort(factor.perm_c)
            return factor.solve, positive

        def solve(b: Vector) -> Vector:
            x = np.empty_like(b)
            x[order] = factor.solve(b[order])
            return x

        return solve, positive


class Cholmod:
    _factor: Any = None

    def factorize(self, matrix: sp.csc_array) -> tuple[Solve, int]:
        from sksparse import cholmod

        same = sp.csc_matrix(matrix)
        if self._factor is None:
            self._factor = cholmod.analyze(same, mode="simplicial", ordering_method="amd")
        try:
            self._factor.cholesky_inplace(same)
        except cholmod.CholmodNotPositiveDefiniteError:
            raise Breakdown from None
        return self._factor.solve_A, int(np.count_nonzero(self._factor.D() > 0))


@functools.cache
def has_cholmod() -> bool:
    return find_spec("sksparse") is not None


def factorizer(pattern: sp.csc_array) -> Lapack | SuperLU | Cholmod:
    """The back end for matrices of this pattern. Each factorization may spoil the one before."""
    order = pattern.shape[0]
    if order <= SMALL_ORDER or pattern.nnz > DENSE_SHARE * order * order:
        return Lapack()
    return Cholmod() if has_cholmod() else SuperLU()
