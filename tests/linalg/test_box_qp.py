import numpy as np
import pytest
from scipy.optimize import lsq_linear

from rgopt.linalg.box_qp import BoxQP, needs_product


def run(q, F):
    while needs_product(q):
        q.product[:] = F.T @ (F @ q.request)
    return q.products


@pytest.mark.parametrize("seed", range(100))
def test_the_residual_is_scipys(seed):
    rng = np.random.default_rng(seed)
    rows, rank, n = rng.integers(1, 30, 3)
    A, b = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, n)), 20 * rng.normal(size=rows)
    open_share = 0.3 * (rank >= min(rows, n))  # SciPy would follow rounding errors to infinity
    lower, upper = (
        np.where(rng.random(n) < open_share, sign * np.inf, sign * rng.random(n)) for sign in (-1, 1)
    )
    q, F = BoxQP(n + 1), np.c_[A, -b]
    q.lower[:], q.upper[:] = np.append(lower, 1), np.append(upper, 1)
    q.absolute_tolerance = 1e-10
    run(q, F)
    assert (q.lower <= q.x).all() and (q.x <= q.upper).all()
    peer = lsq_linear(A, b, (lower, upper), "trf", tol=1e-15, max_iter=5000)
    assert np.linalg.norm(F @ q.x) <= np.linalg.norm(peer.fun) + 1e-7
    assert F @ q.x == pytest.approx(peer.fun, abs=1e-3)  # it is unique even where x is not
    q.absolute_tolerance = 1e-8
    assert run(q, F) == 1  # a warm start at the answer only checks it
