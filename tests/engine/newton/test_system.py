"""Every layout solves the same equations, which a dense solve checks."""

import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from rgopt.engine.form.scaling import choose_scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.monitor import Monitor
from rgopt.engine.strategy import newton as strategy
from rgopt.engine.workspace import Workspace
from rgopt.linalg.symmetric.factors import Breakdown
from rgopt.model.options import Options


def workspace(rng, shape):
    n = {"tall": 30, "wide": 150}.get(shape, 120)
    A = sp.random_array((n // 3, n), density=0.03, rng=rng).tolil()
    Q, terms = sp.diags_array(rng.uniform(0, 1, n) * (rng.random(n) < 0.7)), []
    if shape in ("tall", "wide"):
        terms = [rgopt.Absolute(rng.normal(size=(200, n) if shape == "tall" else (25, n)))]
    elif shape == "arrow":
        A[0], A[:, 1] = rng.normal(size=n), rng.normal(size=(n // 3, 1))
    elif shape == "dense Q":
        Q = (factor := rng.normal(size=(n, n // 2))) @ factor.T
    elif shape == "sparse Q":
        Q = (factor := sp.random_array((n, n // 2), density=0.02, rng=rng)) @ factor.T
    form = StandardForm(rgopt.Problem(A=A + sp.eye_array(n // 3, n), terms=[*terms, rgopt.Quadratic(Q)]))
    return Workspace(form, choose_scaling(form), Monitor(Options()))


@pytest.mark.parametrize("rank", range(3))
@pytest.mark.parametrize("shape", ["tall", "wide", "arrow", "dense Q", "sparse Q"])
@pytest.mark.parametrize("seed", range(3))
def test_each_layout_gives_newtons_step(seed, shape, rank):
    work = workspace(rng := np.random.default_rng(seed), shape)
    n, m, size = work.form.columns, work.form.rows, work.form.size
    is_free = (rng.random(size) < 0.95) | (np.arange(size) < n // 3)
    diagonal, gradient, residual = rng.uniform(0.1, 9, size), rng.normal(size=size), rng.normal(size=m)
    system = work.new_newton_system(work.hessian, is_free)
    choices = system.layouts._choices
    choices[:] = [choices[min(rank, len(choices) - 1)]]
    system.factorize(diagonal, 1.0)
    d, y = np.empty(size), np.empty(m)
    assert system.solve(gradient, residual, d, y) < 1e3

    rows = np.hstack([work.matrix.toarray(), -np.eye(m)])
    H = np.diag(diagonal) + np.pad(work.hessian.matrix.toarray(), (0, m))
    assert rows @ d == pytest.approx(-residual, abs=1e-8)
    assert (H @ d - y @ rows)[is_free] == pytest.approx(-gradient[is_free], abs=1e-6)
    assert not d[~is_free].any()


@pytest.mark.parametrize(("shape", "order"), [("tall", 30), ("wide", 75)])
def test_the_long_side_of_dense_data_is_eliminated(shape, order):
    work = workspace(np.random.default_rng(0), shape)
    layout = work.new_newton_system(work.hessian, np.ones(work.form.size, dtype=bool)).layout
    assert len(layout.condensed.kept) == order and len(layout.condensed.panel) >= 150


def test_factors_that_would_not_fit_are_never_begun(monkeypatch):
    monkeypatch.setattr(strategy, "MAX_ENTRIES", 100)
    work = workspace(np.random.default_rng(0), "dense Q")
    with pytest.raises(Breakdown):
        work.new_newton_system(work.hessian, np.ones(work.form.size, dtype=bool)).factorize(np.ones(160), 1.0)
