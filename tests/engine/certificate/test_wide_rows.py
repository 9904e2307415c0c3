import numpy as np
import pytest
from scipy.special import softmax

from rgopt import Problem, Quadratic, Smooth, solve
from tests.reference import assert_proved


def transport(supply, demand, **more):
    """Along a line, where the least cost is the distance between the cumulative masses."""
    n, sides = len(supply), np.concatenate([supply, demand])
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    distances = np.abs(np.arange(n)[:, None] - np.arange(n)).ravel()
    return Problem(distances, A, sides, sides, 0, **more), np.abs(np.cumsum(supply - demand)[:-1]).sum()


@pytest.mark.parametrize("method", ["auto", "primal", "dual"])
@pytest.mark.parametrize("sharpness", [1, 50])
@pytest.mark.parametrize("kind", [np.float32, float])
@pytest.mark.parametrize("seed", range(8))
def test_masses_that_are_tiny_or_in_single_precision(seed, kind, sharpness, method):
    masses = softmax(sharpness * np.random.default_rng(seed).random((2, 9)), axis=1).astype(kind)
    problem, least = transport(*masses.astype(float))
    result = solve(problem, method=method)
    assert result.success and result.fun == pytest.approx(least, abs=1e-6)
    assert (np.abs(problem.A @ result.x - problem.row_lower) <= 1e-7 * (problem.row_lower + 1e-3)).all()


@pytest.mark.parametrize("terms", [[], [Quadratic(np.eye(16))], [Smooth(lambda x: x @ x, lambda x: 2 * x)]])
def test_the_miss_is_shared_and_reported(terms):
    """No single row could take it."""
    problem, _ = transport(np.full(4, 0.25), np.full(4, 0.25 * (1 + 1.5e-7)), terms=terms)
    result = solve(problem)
    misses = np.abs(problem.A @ result.x / problem.row_lower - 1)
    assert result.success and "the rows disagree" in result.message
    assert 7e-8 < misses.max() <= 1.001e-7 and result.primal_residual == pytest.approx(misses.max(), rel=1e-2)


@pytest.mark.parametrize("seed", range(20))
def test_a_quadratic_with_masses_that_are_tiny_and_inexact(seed):
    rng = np.random.default_rng(seed)
    masses = softmax(12 * np.log(rng.random((2, 8))), axis=1) * (1 + 2e-8 * rng.uniform(-1, 1, (2, 8)))
    problem, least = transport(*masses, terms=[Quadratic(1e-6 * np.eye(64))])
    result = solve(problem)
    assert result.success and result.fun == pytest.approx(least, abs=2e-6)


def test_thousands_of_dense_equations_in_single_precision():
    rng = np.random.default_rng(0)
    A, x = rng.uniform(0, 0.1, (4000, 4)), rng.uniform(1, 2, 4)
    sides = (A @ x).astype(np.float32)
    result = solve(Problem(np.ones(4), A, sides, sides))
    assert result.success and result.x == pytest.approx(x, rel=1e-6)


def test_a_miss_beyond_the_tolerance_is_infeasible_with_a_hint():
    problem, _ = transport(np.full(4, 0.25), np.full(4, 0.25 * (1 + 3e-7)))
    result = solve(problem)
    assert result.status == "infeasible" and "feasibility_tolerance" in result.message
    assert_proved(problem, result)
    assert solve(problem, feasibility_tolerance=1e-6).success


def test_a_miss_that_would_decide_the_optimum_is_not_granted():
    """Any y from 0 to 0.01 meets the rows within the tolerance."""
    sides = np.array([1, 1 + 1.5e-7, 1 + 1e-7])
    problem = Problem([0, 1], [[1, 1], [1, 1], [1, 1 + 1e-5]], sides, sides)
    result = solve(problem)
    assert result.status == "infeasible" and "misses decide the cost" in result.message
    assert_proved(problem, result)


def test_a_small_conflict_does_not_hide_a_large_one():
    rows = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1], [0, 0, 1]])
    for sides in ([1, 1 + 1.5e-7, 1, 2], [1, 2, 1, 1 + 1.5e-7]):
        problem = Problem(np.ones(3), rows, sides, sides, 0)
        result = solve(problem)
        assert result.status == "infeasible"
        assert_proved(problem, result)


def test_rows_that_nearly_agree_may_be_unbounded():
    sides = np.array([1, 1 + 1.5e-7])
    problem = Problem([0, 0, -1], [[1, 1, 0], [1, 1, 0]], sides, sides, 0)
    result = solve(problem)
    assert result.status == "unbounded"
    assert_proved(problem, result)
