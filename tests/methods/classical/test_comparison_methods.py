"""Each on problems of its kind, to the tolerance that docs/methods.md states."""

import numpy as np
import pytest
from scipy import stats

import rgopt
from tests.random_problems import Draw
from tests.reference import assert_feasible
from tests.two_stage_problems import plant, random_two_stage


def boxed(seed, terms):
    draw = Draw(seed)
    n = draw.rng.integers(2, 6)
    A, x, sign = draw.matrix(2, n), draw.numbers(n), -1 if seed % 3 == 0 else 1
    listed = [term if sign > 0 else -term for term in terms(draw, n)]
    return rgopt.Problem(sign * draw.numbers(n), A, *draw.box(A @ x), x - 3, x + 3, listed, maximize=sign < 0)


def assert_near(problem, result, tolerance):
    best = rgopt.solve(problem).fun
    assert_feasible(problem, result.x)
    assert (
        result.fun
        == pytest.approx(problem.objective(result.x))
        == pytest.approx(best, rel=tolerance, abs=tolerance)
    )
    assert result.lower_bound - 1e-7 <= best <= result.upper_bound + 1e-7
    assert result.success or "gap" in result.message


@pytest.mark.parametrize(("method", "tolerance"), [("frank-wolfe", 1e-2), ("map", 1e-6)])
@pytest.mark.parametrize("seed", range(8))
def test_linearization(seed, method, tolerance):
    kind = ["quadratic", "huber", "recourse", "jac"][seed % 4]
    problem = boxed(seed, lambda draw, n: [draw.smooth_term(n, kind), draw.term(n)])
    options = {"optimality_tolerance": tolerance} if method == "frank-wolfe" else {}
    assert_near(problem, rgopt.solve(problem, method=method, **options), tolerance)


def test_frank_wolfe_solves_an_lp_in_one_step_and_needs_a_bounded_one():
    problem = rgopt.Problem(c=[-1, -2], A=[[1, 1]], row_upper=4, lower=0)
    result = rgopt.solve(problem, method="frank-wolfe")
    assert (result.status, result.fun, result.nit) == ("optimal", -8, 1)
    free = rgopt.solve(rgopt.Problem(c=[1, 1], terms=[rgopt.Quadratic(np.eye(2))]), method="frank-wolfe")
    assert free.status == "stalled" and "method='map'" in free.message


@pytest.mark.parametrize("method", ["subgradient", "partition"])
@pytest.mark.parametrize("seed", range(10))
def test_space_dilation(seed, method):
    if seed < 6:
        problem = boxed(seed, lambda draw, n: [draw.term(n) if seed % 2 else draw.smooth_term(n, "jac")])
    else:
        problem = random_two_stage(seed, complete=True).problem(maximize=seed == 9)
    assert_near(problem, rgopt.solve(problem, method=method), 1e-6)


def test_quasi_gradient_steps():
    problem = plant([stats.binom(12, 0.4), stats.binom(9, 0.5)])
    result, best = (
        rgopt.solve(problem, method="partition", sample=10, iteration_limit=200),
        rgopt.solve(problem),
    )
    assert result.status == "iteration_limit" and result.lower_bound == -np.inf
    assert problem.objective(result.x) == pytest.approx(best.fun, rel=1e-2)
    assert result.fun == result.estimate.upper.value == pytest.approx(problem.objective(result.x), rel=1e-2)


def test_compare_takes_methods():
    names = ["extensive", "l-shaped", "glp", "subgradient", "approximation"]
    comparison = rgopt.compare(plant([stats.binom(4, 0.9), stats.binom(5, 0.5)]), methods=names)
    assert [row["name"] for row in comparison.rows() if row["gap"] < 1e-6] == names
    assert all(len(result.trace.iteration) == result.nit for result in comparison.results.values())
