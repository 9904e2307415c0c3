import numpy as np
import pytest
import scipy.sparse as sp

from rgopt.jit import kernel
from rgopt.linalg.lu.elimination import Elimination
from rgopt.linalg.lu.factorize import factorize
from rgopt.linalg.lu.factors import Factors, is_stale, replace_column
from rgopt.linalg.lu.solve import add_to_label, add_to_row, btran, ftran
from rgopt.linalg.sparse import Vector


@kernel
def _solve(f: Factors, rhs: Vector, out: Vector, transposed: bool) -> None:
    for i in range(len(rhs.value)):
        if rhs.value[i] != 0.0 and transposed:
            add_to_label(f, i, rhs.value[i])
        elif rhs.value[i] != 0.0:
            add_to_row(f, i, rhs.value[i])
    if transposed:
        btran(f, out, True)
    else:
        ftran(f, out, True)


@kernel
def _replace(f: Factors, label: int, pivot: float) -> bool:
    replace_column(f, label, label, pivot)
    return is_stale(f)


def solve(e, b, transposed, density):
    rhs, out = Vector(len(b)), Vector(len(b))
    rhs.value[:], out.density = b, density
    _solve(e.factors, rhs, out, transposed)
    assert sorted(out.index[: out.count]) == list(np.flatnonzero(out.value))
    assert not e.factors.work.any()
    return out.value


def factor(B):
    columns, size = sp.csc_array(B), len(B)
    e = Elimination(size, size, columns.nnz)
    e.columns.start[: size + 1], e.columns.index[:], e.columns.value[:] = (
        columns.indptr,
        columns.indices,
        columns.data,
    )
    e.label[:] = np.arange(size)
    while not factorize(e):
        e.grow()
    return e


def random_matrix(rng, size, per_column):
    B = rng.normal(size=(size, size)) * (rng.random((size, size)) < per_column / size)
    return (B + np.diag(rng.uniform(2, 4, size)))[rng.permutation(size)]


@pytest.mark.parametrize("density", [0.0, 1.0], ids=["hypersparse", "full"])
@pytest.mark.parametrize(("size", "per_column"), [(1, 1), (7, 1), (64, 1), (130, 2), (300, 6), (40, 40)])
def test_solves_stay_accurate_through_updates(size, per_column, density):
    rng = np.random.default_rng(size)
    B = random_matrix(rng, size, per_column)
    e = factor(B)
    for _ in range(60):
        assert e.rank == size
        new = rng.normal(size=size) * (rng.random(size) < 3 / size)
        new[rng.integers(size)] = 1.0
        x = solve(e, new, False, density)
        np.testing.assert_allclose(B @ x, new, atol=1e-8)
        label = int(np.argmax(np.abs(x)))
        unit = np.eye(size)[label]
        np.testing.assert_allclose(B.T @ solve(e, unit, True, density), unit, atol=1e-8)
        if rng.random() < 0.2:
            continue  # a staged update that is never committed must do no harm
        B[:, label] = new
        if _replace(e.factors, label, x[label]):
            e = factor(B)
        c = rng.normal(size=size)
        np.testing.assert_allclose(B.T @ solve(e, c, True, density), c, atol=1e-8)


@pytest.mark.parametrize("per_column", [1, 3, 50])
def test_a_singular_matrix_is_repaired_by_unit_columns_for_the_rows_left(per_column):
    B = random_matrix(np.random.default_rng(per_column), 50, per_column)
    B[:, 3], B[:, 10], B[:, 20] = 0, 2 * B[:, 11], B[:, 21] - B[:, 22]
    e = factor(B)
    assert e.rank == 47
    B[:, e.slot_of_column < 0] = np.eye(50)[:, e.factors.slot_of_row < 0]
    assert np.linalg.matrix_rank(B) == 50


def test_an_arrow_matrix_fills_in_only_its_dense_tail():
    B = 4 * np.eye(200)
    B[0, 1:] = B[1:, 0] = 1
    f = factor(B).factors
    assert f.lower_columns.start[200] + f.upper_rows.start[200] <= 2 * 199 + 5 * 5
