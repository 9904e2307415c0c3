import numpy as np
import pytest
from scipy import optimize, stats

import rgopt
from tests.chance_problems import random_chance

T = np.array([[1, 0.5, 0, 0.2], [0, 1, 0.4, 0.3], [0.3, 0, 1, 0.6]])
LAWS = [stats.norm(3, 1), stats.gamma(4), stats.logistic(2, 0.5)]
SUPPLY = rgopt.Problem(
    c=[2, 3, 2.5, 2], A=[1, 1, 0, 0], row_upper=7, lower=0, terms=[rgopt.ChanceConstraint(T, LAWS, 0.9)]
)


def solve(problem, **options):
    return rgopt.solve(problem, method="frank-wolfe", **options)


# Seed 9 has a row of zeros in T, and the offset of seed 25 cancels most of its optimum.
@pytest.mark.parametrize("seed", [*range(16), 25])
def test_random_problems_agree_with_generalized_programming(seed):
    problem, seen = random_chance(seed, spread=3 * (seed % 2)), []
    result, peer = solve(problem, callback=seen.append), rgopt.solve(problem)
    assert result.status == peer.status
    if result.status != "infeasible":
        for term, reached in zip(problem.terms, result.probabilities, strict=True):
            assert np.all(reached >= term.probability - 1e-8)
        assert result.primal_residual <= 1e-7
    if result.success:
        slack = 1e-7 * abs(peer.fun)
        assert result.fun == pytest.approx(peer.fun, rel=2e-7)
        assert all(at.lower_bound - slack <= peer.fun <= at.upper_bound + slack for at in seen)


def test_against_slsqp():
    def margins(x):
        return [np.prod([law.cdf(t) for law, t in zip(LAWS, T @ x, strict=True)]) - 0.9, 7 - x[0] - x[1]]

    limits = {"type": "ineq", "fun": margins}
    peer = optimize.minimize(
        SUPPLY.c.dot, [3, 3, 3, 5], bounds=[(0, None)] * 4, constraints=limits, tol=1e-12
    )
    result = solve(SUPPLY)
    assert result.success and result.fun == pytest.approx(peer.fun, rel=2e-7)
    assert min(margins(result.x)) >= -1e-8


def test_a_plain_line_search_leaves_the_boundary():
    """The first vertex has v_4 = 0, which the optimum has not."""
    rng, seen = np.random.default_rng(0), []
    term = rgopt.ChanceConstraint(rng.random((4, 30)) ** 3, stats.norm(5), 0.9)
    problem = rgopt.Problem(c=rng.uniform(1, 2, 30), lower=0, upper=1, terms=[term])
    best = rgopt.solve(problem).fun
    plain = solve(problem, bundle_size=2, iteration_limit=10, callback=seen.append)
    assert plain.status == "iteration_limit"
    assert seen[0].lower_bound < 0.97 * best and 0.999 * best < plain.lower_bound < best < plain.upper_bound


@pytest.mark.parametrize("sense", [1, -1])
def test_the_duals_are_those_of_the_iterate(sense):
    floor = rgopt.ChanceConstraint([[1, 0, 0, 0]], stats.norm(2), 0.5, joint=False)
    problem = SUPPLY.replace(c=sense * SUPPLY.c, terms=[*SUPPLY.terms, floor], maximize=sense < 0)
    fine = {"optimality_tolerance": 1e-9}  # duals err by the root of the gap
    result, peer = solve(problem, **fine), rgopt.solve(problem, **fine)
    assert abs(peer.row_duals[0]) > 0.1 and abs(peer.term_slopes[1][0]) > 0.1
    assert result.row_duals == pytest.approx(peer.row_duals, abs=1e-3)
    assert result.reduced_costs == pytest.approx(peer.reduced_costs, abs=1e-3)
    assert result.term_slopes[1] == pytest.approx(peer.term_slopes[1], abs=1e-3)


@pytest.mark.parametrize(
    ("c", "h", "probability", "upper", "optimum"),
    [
        ([1, 2], stats.uniform(), 0.32, None, 1.6),
        ([1, 0], stats.norm(), 0.9, None, stats.norm.ppf(0.9)),  # v_2 = 0, and no z attains rho
        ([1, 0], stats.norm(), 0.9, 2, stats.norm.ppf(0.9 / stats.norm.cdf(2))),  # a ray of the dual
        ([0, 0], stats.norm(), 0.9, None, 0),
        ([1, 1], stats.multivariate_normal([1, 1], [[1, 0.5], [0.5, 1]]), 1 / 3, None, 2),
    ],
)
def test_closed_forms(c, h, probability, upper, optimum):
    result = solve(rgopt.Problem(c=c, upper=upper, terms=[rgopt.ChanceConstraint(None, h, probability)]))
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-6)
    assert result.probabilities[0] >= probability - 1e-7


def test_infeasible_and_unbounded():
    term = rgopt.ChanceConstraint(np.eye(2, 3), stats.norm(), 0.9)
    for c in ([1, 1, 0], [1, 1, 1]):
        for upper in (1.0, 1.5):  # the second is enough for each row alone
            assert solve(rgopt.Problem(c=c, upper=upper, terms=[term])).status == "infeasible"
    result = solve(rgopt.Problem(c=[1, 1, 1], A=[0, 0, 1], row_lower=3, upper=2, terms=[term]))
    assert result.status == "infeasible" and result.farkas == pytest.approx([1])
    result = solve(rgopt.Problem(c=[1, 1, 1], terms=[term]))
    assert result.status == "unbounded" and result.probabilities[0] >= 0.9 - 1e-8 and result.ray[2] == -1


def test_limits_keep_true_bounds(capsys):
    best = rgopt.solve(SUPPLY)
    result = solve(SUPPLY, iteration_limit=1, trace=True, verbose=True)
    assert result.status == "iteration_limit" and len(result.trace.iteration) == 1
    assert result.lower_bound <= best.fun <= result.upper_bound and "frank-wolfe" in capsys.readouterr().err
    assert solve(SUPPLY, time_limit=0).status == "time_limit"
    assert solve(SUPPLY, callback=lambda at: True).status == "interrupted"
    assert solve(SUPPLY, start=best).fun == pytest.approx(best.fun, rel=2e-7)


def test_other_costs_are_refused():
    with pytest.raises(ValueError, match=r"terms\[1\] is a Quadratic; use 'auto'"):
        solve(SUPPLY.replace(terms=[*SUPPLY.terms, rgopt.Quadratic(np.eye(4))]))
