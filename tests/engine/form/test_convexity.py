import numpy as np
import pytest
from scipy.linalg import block_diag

from rgopt import Problem, Quadratic, Smooth, solve
from tests.reference import assert_proved


def least_variance(cov):
    return Problem(A=np.ones(len(cov)), row_lower=1, row_upper=1, lower=0, terms=[Quadratic(cov)])


def short_history(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 0.15, (20, 1)) + rng.normal(0, 0.2, (20, 40))


def in_single(returns):
    centred = (returns - returns.mean(axis=0)).astype(np.float32)
    return centred.T / np.float32(len(returns) - 1) @ centred


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "stored",
    [
        lambda returns: np.cov(returns.T).astype(np.float32),
        in_single,
        lambda returns: np.cov(returns.T).round(4),
        lambda returns: np.cov(returns.T).round(9),
        lambda returns: np.char.mod("%.4g", np.cov(returns.T)).astype(float),
    ],
    ids=["stored in single", "computed in single", "four decimals", "nine decimals", "four digits"],
)
def test_a_singular_covariance_is_accepted_as_it_is_stored(stored, seed):
    returns = short_history(seed)
    exact, cov = np.cov(returns.T), stored(returns)
    result, truth = solve(least_variance(cov)), solve(least_variance(exact))
    assert np.linalg.eigvalsh((cov + cov.T).astype(float))[0] < -1e-10
    assert result.success and "rounding" in result.message
    assert result.fun == pytest.approx(truth.fun, abs=np.abs(cov - exact).max() + 1e-9)


def test_a_diagonal_that_is_negative_by_rounding():
    result = solve(least_variance(np.diag([1, 2, -1e-20])))
    assert result.success and result.x == pytest.approx([0, 0, 1], abs=1e-9)


def test_a_ray_is_not_claimed_from_rounded_curvature():
    """(x + y / 3)^2 with a rounded ninth falls without end, but only through that rounding."""
    result = solve(Problem([-1, -1 / 3], terms=[Quadratic([[1, 0.333333], [0.333333, 0.11111]])]))
    assert result.success and result.fun == pytest.approx(-0.5, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("Q", [[[1, 0], [0, -0.01]], [[1, 1.01], [1.01, 1]], [[0, 1], [1, 0]]])
def test_an_indefinite_matrix_is_refused_with_the_size_of_its_fault(Q, unit):
    with pytest.raises(ValueError, match="not positive semidefinite") as refusal:
        solve(least_variance(unit * np.array(Q)))
    stated = float(str(refusal.value).split("eigenvalue ")[1].split()[0])
    assert stated == pytest.approx(unit * np.linalg.eigvalsh(Q)[0], rel=1e-2, abs=0)


@pytest.mark.parametrize(
    "block",
    [(np.ones((4, 4)) - np.eye(4)) / 2, [[1, 0.9, 0.9], [0.9, 1, 0.5], [0.9, 0.5, 1]], [[0.5, 0.5], [0, 1]]],
)
def test_a_large_entry_does_not_turn_exact_data_into_rounding(block):
    with pytest.raises(ValueError, match=r"semidefinite|symmetric"):
        solve(least_variance(block_diag(100, 200, 300, 400, 500, block)))


@pytest.mark.parametrize("stored", [lambda cov: cov.round(6), np.float32])
@pytest.mark.parametrize("seed", range(3))
def test_free_weights_do_not_run_away_along_the_rounding(seed, stored):
    """Some mix has no variance, and with a linear gain the exact problem is unbounded."""
    returns = short_history(seed)
    problem = least_variance(stored(np.cov(returns.T))).replace(lower=None)
    result = solve(problem, iteration_limit=2000)
    assert result.success and abs(result.fun) < 1e-5
    greedy = solve(problem.replace(c=-returns.mean(axis=0)), iteration_limit=2000)
    assert greedy.status == "stalled" and "may be unbounded" in greedy.message


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_free_weights_beside_a_function_that_is_undefined_at_the_start():
    cov = np.pad(np.cov(short_history(0).T).round(6), (0, 1))
    barrier = Smooth(lambda z: z[0] - np.log(z[0]), variables=[40])
    problem = Problem(A=np.ones(41), row_lower=2, row_upper=2, terms=[Quadratic(cov), barrier])
    result = solve(problem, iteration_limit=5000)
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


def test_one_triangle_is_still_a_mistake():
    with pytest.raises(ValueError, match=r"Q\[0, 1\] is 0.01 and Q\[1, 0\] is 0.0"):
        Quadratic([[0.04, 0.01], [0, 0.09]])


@pytest.mark.parametrize("variance", [1e-12, 1e-20, 2e-37, 1e-300])
def test_cash_has_almost_no_variance(variance):
    """Half the wealth must be at risk, in the mix of least variance."""
    rows = {"A": [[1, 1, 1], [0.1, 0.1, 0.02]], "row_lower": [1, 0.06], "row_upper": [1, None]}
    result = solve(Problem(**rows, lower=0, terms=[Quadratic(np.diag([0.03, 0.06, variance]))]))
    assert result.success and result.x == pytest.approx([1 / 3, 1 / 6, 1 / 2])


@pytest.mark.parametrize("seed", range(20))
def test_a_flat_column_outside_the_rows_excuses_no_error_in_the_others(seed):
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(8, 8)) * np.append(np.ones(7), 1e-17)
    A = rng.normal(size=(2, 8)) * np.append(np.ones(7), 0)
    problem = Problem(rng.normal(size=8), A, 1, 1, -3, 3, terms=[Quadratic(F.T @ F)])
    assert_proved(problem, solve(problem), tolerance=1e-6)
