import numpy as np
import pytest

from rgopt.jit import Floats, Record, kernel
from rgopt.linalg.triangle import Triangle, delete_column, update_bfgs


class Pair(Record):
    step: Floats
    change: Floats
    work: Floats


@kernel
def _bfgs_then_delete(r: Triangle, pair: Pair, k: int) -> None:
    update_bfgs(r, pair.step, pair.change, pair.work)
    delete_column(r, k)


@pytest.mark.parametrize("k", [0, 3, 6])
def test_updates_match_the_formulas(k):
    rng, r, pair = np.random.default_rng(k), Triangle(9), Pair()
    H, step = np.cov(rng.normal(size=(7, 20))), rng.normal(size=7)
    change = step * rng.uniform(1, 3, 7)
    r.entry[:] = rng.normal(size=(9, 9))  # what lies outside the triangle must not matter
    r.entry[np.triu_indices(7)], r.order = np.linalg.cholesky(H).T[np.triu_indices(7)], 7
    pair.step, pair.change, pair.work = step, change.copy(), np.zeros(7)
    _bfgs_then_delete(r, pair, k)
    H += np.outer(change, change) / (step @ change) - np.outer(H @ step, H @ step) / (step @ H @ step)
    R = np.triu(r.entry[:6, :6])
    assert np.delete(np.delete(H, k, 0), k, 1) == pytest.approx(R.T @ R)
