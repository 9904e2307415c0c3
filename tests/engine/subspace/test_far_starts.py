"""Far out, rounding makes any point look stationary. No start may turn that into a verdict."""

import numpy as np
import pytest

import rgopt
from tests.random_problems import random_smooth_problem
from tests.reference import assert_proved


@pytest.mark.parametrize("distance", [1e14, 1e26])
@pytest.mark.parametrize("kinds", [["quadratic"], ["huber", "quadratic"], ["jac"]], ids="+".join)
def test_an_x0_far_beyond_the_optimum(kinds, distance):
    proved = 0
    for seed in range(20):
        problem = random_smooth_problem(seed, kinds, 8)
        if (truth := rgopt.solve(problem)).success:
            x0 = distance * np.random.default_rng(seed).normal(size=len(problem.c))
            result = rgopt.solve(problem, x0=x0, iteration_limit=500)
            assert result.status not in ("infeasible", "unbounded")
            assert not result.success or result.fun == pytest.approx(truth.fun, rel=1e-5, abs=1e-5)
            proved += result.success
    assert proved > 5


def test_a_re_solve_that_runs_away_leaves_a_point_that_can_be_checked():
    factor = np.random.default_rng(0).normal(size=(3, 5))
    solver = rgopt.Solver(
        rgopt.Problem(factor[0], lower=-9, upper=9, terms=[rgopt.Quadratic(factor.T @ factor)])
    )
    optimum = solver.solve().fun
    solver.update(c=np.ones(5), lower=None, upper=None)
    result = solver.solve()
    assert result.status == "unbounded" and np.abs(result.x).max() < 1e7
    assert_proved(solver.problem, result)
    solver.update(c=factor[0], lower=-9, upper=9)
    assert solver.solve().fun == pytest.approx(optimum)
