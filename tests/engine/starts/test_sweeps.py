import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from benchmarks import families
from tests.random_problems import Draw
from tests.reference import assert_is_partition, assert_proved
from tests.routes import take_sweeps

pytestmark = pytest.mark.filterwarnings("error")


def primal_side(draw, n):
    """Squares of rows, or their Gram matrix, with any kinks and bounds on x."""
    T, x = draw.matrix(draw.rng.integers(1, 3 * n), n), draw.numbers(n)
    smooth = [rgopt.Squares(T, draw.numbers(len(T)), draw.sizes(len(T))), rgopt.Quadratic(T.T @ T)]
    kinks = rgopt.Absolute(None, draw.numbers(n), draw.sizes(n))
    return rgopt.Problem(
        draw.numbers(n), None, None, None, *draw.box(x), [smooth[draw.rng.integers(2)], kinks]
    )


def dual_side(draw, n):
    """Squares of x, one of them perhaps without weight, with any kinks, ramps and bounds on the rows."""
    A, T, x = draw.matrix(3, n), draw.matrix(2 * n, n), draw.numbers(n)
    weights = np.append(draw.rng.integers(2), draw.rng.uniform(0.5, 2, n - 1))
    losses = [
        rgopt.Hinge(T, draw.numbers(len(T))),
        rgopt.Huber(T, draw.numbers(len(T))),
        rgopt.PiecewiseQuadratic(T, [1], [0, -1], [0, 1]),
    ]
    terms = [rgopt.Squares(None, draw.numbers(n), weights), losses[draw.rng.integers(3)]]
    rows = draw.box(A @ x + draw.numbers(3) * (draw.rng.random() < 0.2))
    return rgopt.Problem(draw.numbers(n), A, *rows, *draw.box(x), terms)


@pytest.mark.parametrize("side", [primal_side, dual_side])
def test_all_verdicts_survive_them(side, monkeypatch):
    problems = [side(Draw(seed), 4 + seed % 9) for seed in range(80)]
    plain = [rgopt.solve(problem, method="primal") for problem in problems]
    take_sweeps(monkeypatch)
    finished = 0
    for problem, expected in zip(problems, plain, strict=True):
        result = rgopt.solve(problem)
        assert result.status == expected.status
        assert_proved(problem, result, 1e-5)
        if result.success:
            assert result.fun == pytest.approx(expected.fun, rel=1e-7, abs=1e-7)
            assert_is_partition(problem, result)
            finished += result.nit == result.counters["sweep_steps"] + result.counters["barrier_steps"] > 0
    assert finished > 50


LARGE = {
    "wide lasso": lambda: families.lasso(100, 400, "squares"),
    "tall lasso": lambda: families.lasso(1000, 60, "rows"),
    "gram lasso": lambda: families.lasso(100, 400),
    "sparse svm": lambda: families.svm(1000, 2000, 40),
    "dense svm": lambda: families.svm(3000, 100),
}


@pytest.mark.parametrize("name", LARGE)
def test_data_matrices_need_no_other_steps_and_leave_an_optimal_basis(name):
    problem = LARGE[name]()
    result = rgopt.solve(problem)
    assert result.counters["sweep_steps"] >= result.nit - 6 and result.nit < 60
    assert_proved(problem, result)
    assert_is_partition(problem, result)
    again = rgopt.solve(problem, start=result)
    assert again.nit <= 3 and again.fun == pytest.approx(result.fun, rel=1e-10)


def test_sweeps_that_crawl_give_way():
    T = np.vander(np.linspace(0, 1, 2000), 12)
    problem = rgopt.Problem(lower=-50, upper=50, terms=[rgopt.Squares(sp.csr_array(T), np.sin(9 * T[:, -2]))])
    result = rgopt.solve(problem)
    assert 0 < result.counters["sweep_steps"] < 50
    assert_proved(problem, result)
