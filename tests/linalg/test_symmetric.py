"""One conformance test for all back ends."""

import sys
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from rgopt.linalg import symmetric
from rgopt.linalg.symmetric import Breakdown, Cholmod, Lapack, SuperLU, factorizer

BAND = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100), format="csc")


def require_cholmod():
    pytest.importorskip("sksparse.cholmod", reason="the extra 'cholmod' is not installed")


@pytest.fixture(params=[Lapack, SuperLU, Cholmod])
def back_end(request):
    if request.param is Cholmod:
        require_cholmod()
    return request.param()


def test_solves_and_inertia_for_several_matrices_of_one_pattern(back_end):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(30, 80)) * (rng.random((30, 80)) < 0.05))
    for _ in range(3):
        blocks = [
            [sp.diags_array(rng.uniform(0.1, 9, 80)), A.T],
            [A, -sp.diags_array(rng.uniform(0.1, 9, 30))],
        ]
        matrix, b = sp.block_array(blocks, format="csc"), rng.normal(size=110)
        solve, positive = back_end.factorize(matrix)
        assert positive == 80
        assert matrix @ solve(b) == pytest.approx(b, abs=1e-10)


def test_a_singular_matrix_breaks_down(back_end):
    with pytest.raises(Breakdown):
        back_end.factorize(sp.csc_array(np.ones((2, 2))))


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_each_factorization_has_its_own_inertia_even_after_a_breakdown(back_end, index_type):
    matrix = BAND.copy()
    matrix.indices, matrix.indptr = matrix.indices.astype(index_type), matrix.indptr.astype(index_type)
    for positive in (100, 30, 0):
        matrix.data[:] = 0.0
        with pytest.raises(Breakdown):
            back_end.factorize(matrix)
        matrix.data[:] = BAND.data
        matrix.data[BAND.data == 4] = np.where(np.arange(100) < positive, 4, -4)
        solve, found = back_end.factorize(matrix)
        assert found == positive and matrix @ solve(np.ones(100)) == pytest.approx(1, abs=1e-12)


def test_pivots_of_very_different_sizes_cause_no_warning(back_end):
    pivots = np.array([1e12, -1e-12, 1.0])
    with warnings.catch_warnings(action="error"):
        solve, positive = back_end.factorize(sp.diags_array(pivots, format="csc"))
        assert positive == 2 and solve(pivots) == pytest.approx(1)


def test_an_installed_cholmod_is_chosen():
    require_cholmod()
    assert isinstance(factorizer(BAND), Cholmod)


BROKEN = {
    "no library": "raise ImportError('libcholmod.so.5: cannot open shared object file')",
    "built for another NumPy": "raise ValueError('numpy.dtype size changed')",
    "an unknown interface": "class CholmodNotPositiveDefiniteError(Exception): pass",
    "other arguments": "class CholeskyFactor: pass",
    "wrong answers": """
class analyze:
    def __init__(self, matrix, **options): pass
    def cholesky_inplace(self, matrix): self.D = matrix.diagonal
    def solve_A(self, b): return b / self.D()
""",
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_scikit_sparse_that_does_not_work_is_passed_over(fault, tmp_path, monkeypatch):
    (tmp_path / "sksparse").mkdir()
    (tmp_path / "sksparse/__init__.py").touch()
    (tmp_path / "sksparse/cholmod.py").write_text(BROKEN[fault])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(symmetric, "has_cholmod", symmetric.has_cholmod.__wrapped__)
    for name in ("sksparse", "sksparse.cholmod"):
        monkeypatch.setitem(sys.modules, name, None)  # so that the present state comes back
        del sys.modules[name]
    assert isinstance(factorizer(BAND), SuperLU)
    assert sys.modules["sksparse"].__path__ == [str(tmp_path / "sksparse")]
