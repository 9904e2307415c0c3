import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import rgopt
from rgopt import ContinuousRecourse, Huber, PiecewiseQuadratic

DEMANDS = {
    "normal": stats.norm(10, 3),
    "uniform": stats.uniform(loc=4, scale=9),
    "exponential": stats.expon(2, scale=5),
    "lognormal": stats.lognorm(0.6, 1, 8),
    "histogram": stats.rv_histogram(([1, 0, 4, 2], [2, 5, 6, 11, 20]), density=False),
    "gamma": stats.gamma(0.7, scale=9),
    "student": stats.t(3, 10, 2),
    "triangular": stats.triang(0.3, 2, 15),
}


@pytest.mark.parametrize("name", DEMANDS)
@pytest.mark.parametrize("tender", [-3.0, 5.5, 12.0, 90.0])
def test_the_expected_cost_matches_its_integral(name, tender):
    demand = DEMANDS[name]
    short = integrate.quad(demand.sf, tender, 200, points=[0, 2, 4, 5, 6, 11, 13, 17, 20], limit=200)[0]
    short += integrate.quad(demand.sf, 200, np.inf)[0]
    expected = 7 * short + 2 * (short + tender - demand.mean())
    assert ContinuousRecourse(None, demand, 7, 2).value([tender]) == pytest.approx(expected, rel=1e-7)


def test_each_newsvendor_orders_the_critical_quantile():
    term = pickle.loads(
        pickle.dumps(ContinuousRecourse(None, 2 * list(DEMANDS.values()), shortage=9, surplus=1))
    )
    result = rgopt.solve(rgopt.Problem(c=2, terms=[term]))
    assert result.success
    assert result.x == pytest.approx(2 * [demand.ppf(0.7) for demand in DEMANDS.values()], rel=1e-6)
    assert result.term_slopes[0] == pytest.approx(-2, rel=1e-6)


@pytest.mark.parametrize("family", [stats.norm, stats.logistic])
def test_one_distribution_with_arrays_serves_all_rows(family):
    together = ContinuousRecourse(None, family([1, 2], [3, 4]), 5, 1)
    apart = ContinuousRecourse(None, [family(1, 3), family(2, scale=4)], 5, 1)
    assert together.value([0, 7]) == pytest.approx(apart.value([0, 7]))


def test_huber_is_scipys_and_a_piecewise_quadratic():
    t = np.array([-5, -0.3, 0, 1.9, 8])
    expected = special.huber(2, t).sum()
    assert Huber(delta=2).value(t) == pytest.approx(expected)
    assert PiecewiseQuadratic(None, [-2, 2], [-2, 0, 2], [0, 1, 0]).value(t) == pytest.approx(expected)


def test_a_piecewise_quadratic_holds_at_its_kink():
    """|x| + x^2 / 2, whose minimizers under a linear pull are soft thresholds."""
    elastic = PiecewiseQuadratic(None, [0], [-1, 1], [1, 1])
    assert rgopt.solve(rgopt.Problem([-3, 0.5, 4], terms=[elastic])).x == pytest.approx([2, 0, -3])


def test_parabolas_with_kinks_are_a_quadratic_even_if_a_kink_is_a_computed_zero():
    term = PiecewiseQuadratic(None, [[-7e-19], [0]], [[-767, 767], [0, 0]], [[7e4, 7e4], [0, 0]])
    terms = [term, rgopt.Quadratic(np.diag([2e4, 3e-6]))]
    result = rgopt.solve(rgopt.Problem([0, -1.3e-3], lower=[None, 0], upper=[0.04, None], terms=terms))
    assert result.success and result.x == pytest.approx([0, 1.3e-3 / 3e-6], rel=1e-12)


@pytest.mark.parametrize("demand", [stats.norm(-1, 1), stats.logistic(3, 2)])
@pytest.mark.parametrize(("shortage", "surplus"), [(0, 0.3), (2, 0)])
def test_a_cost_that_only_tends_to_zero_is_not_followed_for_ever(demand, shortage, surplus):
    problem = rgopt.Problem([0], terms=[rgopt.ContinuousRecourse(None, demand, shortage, surplus)])
    result = rgopt.solve(problem, x0=[0], iteration_limit=500)
    assert result.status in ("optimal", "stalled") and 0 <= result.fun < 1e-10
