"""One conformance test for all back ends."""

import sys
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric import choice, dense, libraries
from rgopt.linalg.symmetric.analysis import analyse
from rgopt.linalg.symmetric.band import Band
from rgopt.linalg.symmetric.dense import BunchKaufman, Cholesky, add_gram
from rgopt.linalg.symmetric.dense_tail import DenseTail
from rgopt.linalg.symmetric.factors import Breakdown, carry_on
from rgopt.linalg.symmetric.libraries import Cholmod, Qdldl
from rgopt.linalg.symmetric.minimum_degree import QuotientGraph, eliminate_all

DEFINITE_ONLY = ["band", "cholmod"]
BACK_ENDS = ["tiles", "pivoting", "qdldl", "qdldl in a thread", "dense tail", *DEFINITE_ONLY]


def lower_lines(matrix):
    return Lines.compressed(sp.tril(matrix, format="csr"))


def grid(side):
    band, identity = (
        sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side)),
        sp.eye_array(side),
    )
    return sp.csr_array(sp.kron(band, identity) + sp.kron(identity, band))


def require_cholmod():
    pytest.importorskip("sksparse.cholmod", reason="the extra 'cholmod' is not installed")


def factorizer(name, matrix, positive):
    """A function that factorizes matrices of this one's pattern."""
    lower, table, tail = lower_lines(matrix), np.zeros(matrix.shape), np.arange(0, matrix.shape[0], 3)
    if name == "cholmod":
        require_cholmod()
    factors = {
        "tiles": lambda: Cholesky(table, positive, carry_on),
        "pivoting": lambda: BunchKaufman(table),
        "qdldl": lambda: Qdldl(lower),
        "qdldl in a thread": lambda: Qdldl(lower, carry_on),
        "dense tail": lambda: DenseTail(lower, tail, positive, True, carry_on, False),
        "band": lambda: Band(lower, matrix.shape[0] - 1),
        "cholmod": lambda: Cholmod(lower),
    }[name]()

    def factorize(new):
        lower.value[:], table[:] = lower_lines(new).value, np.tril(new.toarray())
        factors.factorize()
        return factors

    return factorize


@pytest.mark.parametrize("negative", [0, 30])
@pytest.mark.parametrize("name", BACK_ENDS)
def test_solves_and_inertia_for_several_matrices_of_one_pattern(name, negative, monkeypatch):
    monkeypatch.setattr(dense, "TILE", 25)
    rng, negative = np.random.default_rng(0), negative * (name not in DEFINITE_ONLY)
    A = sp.csr_array(rng.normal(size=(negative, 81)) * (rng.random((negative, 81)) < 0.05))

    def draw():
        P, N = (
            grid(9) + sp.diags_array(rng.uniform(0.1, 9, 81)),
            sp.csr_array(np.diag(rng.uniform(0.1, 9, negative))),
        )
        return sp.block_array([[P, A.T], [A, -N]], format="csr")

    factorize = factorizer(name, draw(), 81)
    for _ in range(3):
        matrix, b = draw(), rng.normal(size=81 + negative)
        factors, given = factorize(matrix), b.copy()
        assert factors.positive_pivots() == 81
        assert matrix @ factors.solve(b) == pytest.approx(given, abs=1e-10) and (b == given).all()


@pytest.mark.parametrize("name", BACK_ENDS)
def test_a_singular_matrix_breaks_down_and_the_next_one_is_factorized(name):
    singular, regular = sp.csr_array(np.ones((2, 2))), sp.csr_array([[2.0, 1], [1, 2]])
    factorize = factorizer(name, singular, 2)
    for _ in range(2):
        with pytest.raises(Breakdown):
            factorize(singular).positive_pivots()
        assert factorize(regular).solve(np.array([3.0, 3])) == pytest.approx(1)


@pytest.mark.parametrize("name", BACK_ENDS)
def test_pivots_of_very_different_sizes_cause_no_warning(name):
    pivots = np.array([1e12, 1e-12, 1.0])
    with warnings.catch_warnings(action="error"):
        matrix = sp.diags_array(pivots, format="csr")
        assert factorizer(name, matrix, 3)(matrix).solve(pivots) == pytest.approx(1)


@pytest.mark.parametrize("width", [0, 1, 2, 40])
def test_a_definite_band_goes_to_lapack(width):
    offsets, b = range(-width, width + 1), np.random.default_rng(0).normal(size=900)
    matrix = sp.diags_array(
        [-1.0 if k else 2 * width + 0.1 for k in offsets], offsets=offsets, shape=(900, 900)
    )
    analysis = analyse(lower := lower_lines(matrix), carry_on)
    (factors := choice.sparse_factors(lower, analysis, 900, True, carry_on)).factorize()
    assert isinstance(factors, Band) and matrix @ factors.solve(b) == pytest.approx(b)
    lower.value[0] = -1.0
    with pytest.raises(Breakdown):
        factors.factorize()


def test_a_gram_matrix_takes_weights_of_either_sign(monkeypatch):
    monkeypatch.setattr(dense, "CHUNK", 1)
    rng, total = np.random.default_rng(0), np.ones((7, 7))
    rows, weights = rng.normal(size=(1234, 7)), rng.integers(-2, 3, 1234) * 1.0
    add_gram(total, rows, weights, carry_on)
    assert np.tril(total) == pytest.approx(np.tril(1 + rows.T * weights @ rows))


@pytest.mark.parametrize("seed", range(20))
def test_the_predicted_fill_is_that_of_the_order(seed):
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 90))
    pattern = np.eye(order, dtype=bool) | (rng.random((order, order)) < rng.uniform(0, 0.06))
    pattern |= pattern.T
    graph = QuotientGraph(lower_lines(sp.csr_array(1.0 * pattern)))
    while not eliminate_all(graph):
        graph.grow()
    assert sorted(graph.order) == list(range(order))
    filled = pattern[np.ix_(graph.order, graph.order)]
    for k in range(order):
        filled[k + 1 :, k + 1 :] |= np.outer(filled[k + 1 :, k], filled[k + 1 :, k])
    below = np.tril(filled, -1).sum(axis=0)
    assert (below <= graph.below).all() and graph.below.sum() <= 1.3 * below.sum() + 10


def test_the_analysis_agrees_with_the_library_and_gives_heavy_fill_a_dense_tail():
    (factors := Qdldl(lower := lower_lines(grid(60)))).factorize()
    analysis = analyse(lower, carry_on)
    assert analysis.entries == pytest.approx(factors.parts()[0].nnz, rel=0.2) and not len(analysis.tail)
    scattered = sp.random_array((2000, 2000), density=0.002, rng=0)
    assert 300 < len(analyse(lower_lines(scattered + scattered.T + sp.eye_array(2000)), carry_on).tail) < 1800


def chosen_for_a_large_grid():
    return choice.sparse_factors(
        lower := lower_lines(grid(150)), analyse(lower, carry_on), 150**2, True, carry_on
    )


def test_an_installed_cholmod_is_chosen_where_fill_is_heavy():
    require_cholmod()
    assert isinstance(chosen_for_a_large_grid(), Cholmod)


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
    monkeypatch.setattr(libraries, "has_cholmod", libraries.has_cholmod.__wrapped__)
    for name in ("sksparse", "sksparse.cholmod"):
        monkeypatch.setitem(sys.modules, name, None)  # so that the present state comes back
        del sys.modules[name]
    assert isinstance(chosen_for_a_large_grid(), Qdldl)
    assert sys.modules["sksparse"].__path__ == [str(tmp_path / "sksparse")]


@pytest.mark.parametrize("name", ["tiles", "gram", "qdldl"])
def test_a_limit_ends_a_factorization_half_way(name, monkeypatch):
    def heed():
        raise TimeoutError

    monkeypatch.setattr(dense, "TILE", 16)
    monkeypatch.setattr(libraries, "POLL", 0.0)
    small = grid(8).toarray()
    with pytest.raises(TimeoutError):
        if name == "tiles":
            Cholesky(np.tril(small), len(small), heed).factorize()
        elif name == "gram":
            add_gram(np.zeros(small.shape), small, np.ones(len(small)), heed)
        else:
            Qdldl(lower_lines(grid(200)), heed).factorize()
