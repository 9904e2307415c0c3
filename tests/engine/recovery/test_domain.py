import numpy as np
import pytest
from scipy.optimize import brentq

from rgopt import Problem, Smooth, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

FACES = np.arange(8.0)


def die(mean, term, **more):
    return Problem(A=[np.ones(8), FACES], row_lower=[1, mean], row_upper=[1, mean], terms=[term], **more)


def entropy(with_jac=True):
    return Smooth(lambda p: p @ np.log(p), (lambda p: 1 + np.log(p)) if with_jac else None)


def most_even(mean):
    rate = brentq(lambda r: np.exp(r * FACES) @ (FACES - mean), -9, 9, xtol=1e-14)
    return np.exp(rate * FACES) / np.exp(rate * FACES).sum()


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("x0", [None, 1 / 8, 5.0, np.append(np.full(7, 1e-25), 1)])
@pytest.mark.parametrize("mean", [0.8, 2.5, 6])
def test_a_logarithm_needs_no_stated_bounds(mean, x0, with_jac):
    result = solve(die(mean, entropy(with_jac)), x0=x0)
    assert result.success and result.x == pytest.approx(most_even(mean), abs=1e-6)


def test_the_same_as_a_maximum_counts_all_calls():
    calls = []
    term = Smooth(lambda p: calls.append(p) or -p @ np.log(p))
    result = solve(die(1.5, term, maximize=True), x0=1 / 8)
    assert result.success and result.x == pytest.approx(most_even(1.5), abs=1e-6)
    assert result.nfev == len(calls)


def test_a_domain_that_has_nothing_to_do_with_signs():
    """The barrier of a ball far from the origin, on a plane that cuts it near its edge."""
    centre = np.array([-5.0, 7.0, -3.0])
    barrier = Smooth(lambda x: -np.log(1 - (x - centre) @ (x - centre)))
    side = centre.sum() + 1.7
    result = solve(Problem(A=np.ones(3), row_lower=side, row_upper=side, terms=[barrier]), x0=centre)
    assert result.success and result.x == pytest.approx(centre + 1.7 / 3, abs=1e-6)


def test_a_domain_that_misses_the_feasible_set_is_reported():
    result = solve(die(-1, entropy()), x0=1 / 8)
    assert result.status == "numerical_error" and "not finite at any feasible point" in result.message


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("overlap", [1e-10, 1e-28, 1e-100])
def test_a_start_beside_a_pole_recovers(overlap, with_jac):
    """Mixture weights by likelihood: components that hardly overlap get the shares of their samples."""
    counts = np.array([5, 30, 1, 14])
    L = np.repeat(np.eye(4) + overlap, counts, axis=0)
    term = Smooth(lambda w: -np.log(L @ w).sum(), (lambda w: -(1 / (L @ w)) @ L) if with_jac else None)
    problem = Problem(A=np.ones(4), row_lower=1, row_upper=1, lower=0, terms=[term])
    result = solve(problem, x0=[1, 0, 0, 0], check_gradient=with_jac)
    assert result.success and result.x == pytest.approx(counts / 50, abs=1e-6)
