"""Sparse factors by QDLDL, and by CHOLMOD where a working scikit-sparse is installed."""

import functools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric.factors import Breakdown, Heed, Vector

POLL = 0.05  # seconds


def _upper_by_column(lower: Lines, index_type: type) -> sp.csc_matrix:
    """It shares the values. Both libraries would copy any other class, or type of index, at every call."""
    matrix = sp.csc_matrix((len(lower.start) - 1,) * 2)
    matrix.data = lower.value
    matrix.indices, matrix.indptr = lower.index.astype(index_type), lower.start.astype(index_type)
    return matrix


class Qdldl:
    """Up-looking LDL' in the order of AMD."""

    def __init__(self, lower: Lines, heed: Heed | None = None) -> None:
        """With `heed` the library runs in a thread, which is left to finish alone if `heed` raises."""
        self.matrix, self.heed = _upper_by_column(lower, np.int64), heed
        self._solver: Any = None

    def factorize(self) -> None:
        if self.heed is None:
            return self._factorize()
        pool = ThreadPoolExecutor(1)
        running = pool.submit(self._factorize)
        pool.shutdown(wait=False)
        while not wait([running], POLL).done:
            self.heed()
        return running.result()

    def _factorize(self) -> None:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self.matrix, upper=True)
            else:
                self._solver.update(self.matrix, upper=True)
        except RuntimeError:
            raise Breakdown from None

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x

    def parts(self) -> tuple[sp.csc_matrix, Vector, Vector]:
        """L without its unit diagonal, the pivots, and the order in which they were taken."""
        L, pivots, order = self._solver.factors()
        if not pivots.all():  # the library has stopped there, and says so only the first time
            raise Breakdown
        return L, pivots, order

    def positive_pivots(self) -> int:
        return int(np.count_nonzero(self.parts()[1] > 0))


class Cholmod:
    """Supernodal Cholesky factors of a definite matrix. scikit-sparse 0.4 and 0.5 differ in their calls."""

    def __init__(self, lower: Lines) -> None:
        self.upper = _upper_by_column(lower, np.int32)
        self._factor: Any = None

    def factorize(self) -> None:
        from sksparse import cholmod

        by_version = self._by_version_0_5 if hasattr(cholmod, "CholeskyFactor") else self._by_version_0_4
        try:
            self._solve = by_version(cholmod, self.upper.T.tocsc())
        except cholmod.CholmodNotPositiveDefiniteError:
            raise Breakdown from None

    def _by_version_0_4(self, cholmod: Any, lower: sp.csc_matrix) -> Callable[[Vector], Vector]:
        if self._factor is None:
            self._factor = cholmod.analyze(lower, mode="supernodal")
        self._factor.cholesky_inplace(lower)
        return lambda b: self._factor.solve_A(b)

    def _by_version_0_5(self, cholmod: Any, lower: sp.csc_matrix) -> Callable[[Vector], Vector]:
        if self._factor is None:
            self._factor = cholmod.CholeskyFactor(lower, lower=True, supernodal_mode="supernodal")
        self._factor.factorize(lower)
        if self._factor.rcond == 0:  # then `solve` would raise
            raise Breakdown
        # `solve` warns of pivots that differ widely, as regularized ones do by design. A filter for this
        # module alone is safe among threads, which `catch_warnings` is not.
        warnings.filterwarnings("ignore", category=cholmod.CholmodWarning, module=__name__)
        return lambda b: self._factor.solve(b)

    def solve(self, b: Vector) -> Vector:
        return self._solve(b)

    def positive_pivots(self) -> int:
        return int(self.upper.shape[0])


@functools.cache
def has_cholmod() -> bool:
    """By trial: scikit-sparse may be there and yet lack its libraries, or have an unknown interface."""
    matrix, x = np.array([[2.0, 1, 1], [1, 3, 0], [1, 0, 4]]), np.array([1.0, 2, 3])
    rows = sp.csr_array(np.tril(matrix))
    factors = Cholmod(Lines.compressed(rows))
    try:
        for multiple in (1, 2):
            rows.data *= multiple
            factors.factorize()
            if not np.allclose(factors.solve(multiple * matrix @ x), x):
                return False
    except Exception:
        return False
    return True
