"""Factors of a symmetric quasi-definite matrix: positive definite, or [[P, A'], [A, -N]] with P and N so.

Such a matrix has an LDL' factorization in every order, so the order can serve sparsity alone, and is
found once for all matrices of one pattern. CHOLMOD does the work if a working scikit-sparse is installed,
SuperLU without pivoting otherwise, and LAPACK if the matrix is nearly full.
"""

import functools
import warnings
from collections.abc import Callable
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
    """Through scikit-sparse, whose versions 0.4 and 0.5 have different interfaces."""

    _factor: Any = None

    def factorize(self, matrix: sp.csc_array) -> tuple[Solve, int]:
        from sksparse import cholmod

        by_version = self._by_version_0_5 if hasattr(cholmod, "CholeskyFactor") else self._by_version_0_4
        try:
            solve, pivots = by_version(cholmod, matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            raise Breakdown from None
        return solve, int(np.count_nonzero(pivots > 0))

    def _by_version_0_4(self, cholmod: Any, matrix: sp.csc_array) -> tuple[Solve, Vector]:
        same = sp.csc_matrix(matrix)
        if self._factor is None:
            self._factor = cholmod.analyze(same, mode="simplicial", ordering_method="amd")
        self._factor.cholesky_inplace(same)
        return self._factor.solve_A, self._factor.D()

    def _by_version_0_5(self, cholmod: Any, matrix: sp.csc_array) -> tuple[Solve, Vector]:
        if self._factor is None:
            self._factor = cholmod.CholeskyFactor(matrix, supernodal_mode="simplicial", order="amd")
        self._factor.factorize(matrix, ldl=True)
        if self._factor.rcond == 0:  # then `solve` would raise
            raise Breakdown
        # `solve` warns of pivots that differ widely, as regularized ones do by design. A filter for this
        # module alone is safe among threads, which `catch_warnings` is not.
        warnings.filterwarnings("ignore", category=cholmod.CholmodWarning, module=__name__)
        # The attribute `D` would copy L, and is not renewed by a second factorization.
        return lambda b: self._factor.solve(b), self._factor.factor.diagonal()


@functools.cache
def has_cholmod() -> bool:
    """By trial: scikit-sparse may be there and yet lack its libraries, or have an unknown interface."""
    matrix, x = sp.csc_array([[2.0, 1, 1], [1, 3, 0], [1, 0, -1]]), np.array([1.0, 2, 3])
    back_end = Cholmod()
    try:
        for sign, expected in ((1, 2), (-1, 1)):
            solve, positive = back_end.factorize(sign * matrix)
            if positive != expected or not np.allclose(solve(sign * matrix @ x), x):
                return False
    except Exception:
        return False
    return True


def factorizer(pattern: sp.csc_array) -> Lapack | SuperLU | Cholmod:
    """The back end for matrices of this pattern. Each factorization may spoil the one before."""
    order = pattern.shape[0]
    if order <= SMALL_ORDER or pattern.nnz > DENSE_SHARE * order * order:
        return Lapack()
    return Cholmod() if has_cholmod() else SuperLU()
