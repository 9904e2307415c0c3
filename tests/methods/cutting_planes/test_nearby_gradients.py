import re

import numpy as np
import pytest

from rgopt import Absolute, Problem, Quadratic, Smooth, solve
from tests import noisy_weights

BUDGET = {"row_lower": 1, "row_upper": 1, "lower": 0}


def blend(seed, n=5, with_jac=False):
    """The least mean absolute error as a plain function, and as the term that it is."""
    P, y = noisy_weights.forecasts(np.random.default_rng(seed), n)
    jac = (lambda w: np.sign(P @ w - y) @ P / len(y)) if with_jac else None
    terms = Smooth(lambda w: np.abs(P @ w - y).mean(), jac), Absolute(P, y, 1 / len(y))
    return [Problem(A=np.ones(n), terms=[term], **BUDGET) for term in terms]


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_a_function_with_abs_inside_reaches_the_optimum_of_the_exact_term(seed, with_jac):
    plain, exact = blend(seed, with_jac=with_jac)
    result, truth = solve(plain, x0=0.2), solve(exact)
    assert result.success and result.fun == pytest.approx(truth.fun, rel=2e-7)
    assert "a kink was met in terms[0]" in result.message and "Absolute" in result.message
    assert result.row_duals == pytest.approx(truth.row_duals, abs=1e-3)
    assert result.subgradient == pytest.approx(result.row_duals + result.reduced_costs, abs=1e-3)


@pytest.mark.parametrize(
    ("fun", "x0", "bounds", "least"),
    [
        (lambda x: np.max(-x), np.zeros(4), (0, 2), -2),  # no single variable helps
        (lambda x: np.abs(x).sum(), np.zeros(4), (None, None), 0),
        (lambda x: 1 + np.abs(x).max(), [1, 2, 3, 4], (None, None), 1),
        (lambda x: np.linalg.norm(x - 1), [1, 2, 3], (None, None), 0),
        (lambda x: 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2, [-1.2, 1], (None, None), 0),
        (lambda x: x[1] + abs(x[0] ** 2 + (x[1] - 1) ** 2 - 1), [-1.5, 2], (None, None), 0),
        (lambda x: abs(1e6 * x[0] - 1e-6 * x[1]) + abs(1e-6 * x[1] - 3) / 2, [0, 0], (None, None), 0),
    ],
    ids=["ties", "at the optimum", "largest", "cone", "curved valley", "crescent", "mixed units"],
)
def test_kinks_of_every_shape(fun, x0, bounds, least):
    result = solve(Problem(lower=bounds[0], upper=bounds[1], terms=[Smooth(fun)]), x0=x0)
    assert result.success and result.fun == pytest.approx(least, abs=1e-6)


def test_other_terms_a_maximum_and_an_offset_are_kept():
    """Soft thresholding of (3, -0.5) by 1, and a third variable that the function does not see."""
    others = [-Quadratic(np.eye(3)), -Absolute([0, 0, 1], 1, 5)]
    plain = Smooth(lambda z: -np.abs(z).sum(), variables=[0, 1])
    problem = Problem([3, -0.5, 0], terms=[others[0], plain, others[1]], offset=7, maximize=True)
    result = solve(problem, x0=[1, 1, 0])
    assert result.success and result.x == pytest.approx([2, 0, 1], abs=1e-3)
    assert result.lower_bound == result.upper_bound == result.fun == pytest.approx(8.5, abs=1e-6)
    assert result.term_slopes[2] == pytest.approx([1], abs=1e-3)


def test_a_function_that_keeps_falling_along_a_kink_is_not_called_optimal():
    result = solve(Problem(terms=[Smooth(lambda x: abs(x[0] - x[1]) - x[0] / 2)]), x0=[1, 2])
    assert result.status == "stalled" and "keeps falling" in result.message


def test_the_steps_are_counted_shown_limited_and_resumed():
    plain, exact = blend(0)
    shown = []
    result = solve(plain, x0=0.2, trace=True, callback=shown.append)
    steps = result.counters["bundle_steps"]
    assert steps == list(result.trace.phase).count("bundle") > 3 and len(shown) == result.nit
    assert shown[-1].x == pytest.approx(result.x)
    stopped = solve(plain, x0=0.2, iteration_limit=result.nit - steps + 2)
    assert stopped.status == "iteration_limit" and stopped.fun == pytest.approx(plain.objective(stopped.x))
    assert solve(plain, start=stopped).fun == pytest.approx(solve(exact).fun, rel=2e-7)


def test_a_wrong_gradient_is_still_named_at_a_kink():
    term = Smooth(lambda x: np.abs(x - 1).sum(), lambda x: np.sign(x - 1) + np.array([0, 3]))
    result = solve(Problem(terms=[term]), x0=[3, 3])
    assert result.status == "stalled" and "jac gives" in result.message and "component 1" in result.message


@pytest.mark.parametrize("style", ["single", "six decimals"])
@pytest.mark.parametrize("seed", range(3))
def test_kinks_under_noise_are_solved_about_as_well_as_the_message_says(seed, style):
    data = noisy_weights.forecasts(np.random.default_rng(seed), 5)
    fun, exact, _ = noisy_weights.spoilt(style, lambda w, P, y: np.abs(P @ w - y).mean(), data)
    result = solve(Problem(A=np.ones(5), terms=[Smooth(fun)], **BUDGET), x0=0.2)
    stated = re.search(r"no decrease of more than ([0-9.e-]+)", result.message)
    assert result.success and "noise" in result.message
    assert exact(result.x) - solve(blend(seed)[1]).fun < min(3 * float(stated[1]) if stated else np.inf, 5e-4)
