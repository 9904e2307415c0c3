"""The sides of a `Recourse` term's rows, and multivariate distributions for its h."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import rgopt

COVARIANCE = np.array([[4, 1.5], [1.5, 1]])


def shortage(h, rows=2, **given):
    term = rgopt.Recourse(np.eye(rows), np.eye(rows), 4, h, row_upper=None, **given)
    return rgopt.Problem(c=np.ones(rows), terms=[term])


def draws(problem, size, **options):
    (term,) = rgopt.sample(problem, size, **options).terms
    return np.array([term.scenario(k).h for k in range(size)])


@pytest.mark.parametrize(("side", "other"), [("row_lower", "row_upper"), ("row_upper", "row_lower")])
@pytest.mark.parametrize("zero", [0, 0.0, [0, 0]])
def test_one_side_alone_warns_and_stays_an_equation(side, other, zero):
    with pytest.warns(UserWarning, match=f"{side} alone .* pass {other}=None") as caught:
        term = rgopt.Recourse(np.eye(2), np.eye(2), 1, [[1, 1]], **{side: zero})
    assert caught[0].filename == __file__ and term.value([2, 2]) == np.inf


@pytest.mark.parametrize(
    "sides",
    [{}, {"row_lower": 0, "row_upper": 0}, {"row_upper": None}, {"row_lower": [None, 0]}, {"row_lower": -1}],
)
def test_sides_that_say_what_they_mean_do_not_warn(sides):
    with warnings.catch_warnings(action="error"):
        rgopt.Recourse(np.eye(2), np.eye(2), 1, [[1, 1]], **sides)


@pytest.mark.parametrize("sampling", ["latin", "monte-carlo"])
@pytest.mark.parametrize(
    ("h", "mean", "covariance"),
    [
        (stats.multivariate_normal([5, 3], COVARIANCE), [5, 3], COVARIANCE),
        (stats.multivariate_t([5, 3], COVARIANCE, df=12), [5, 3], 1.2 * COVARIANCE),
        (stats.multinomial(10, [0.3, 0.7]), [3, 7], 2.1 * np.array([[1, -1], [-1, 1]])),
        (stats.dirichlet([1, 1]), [0.5, 0.5], np.array([[1, -1], [-1, 1]]) / 12),
    ],
)
def test_a_sample_has_the_moments_and_repeats(h, mean, covariance, sampling):
    problem = shortage(h)
    drawn = draws(problem, 3000, sampling=sampling)
    assert drawn.mean(axis=0) == pytest.approx(mean, rel=0.03)
    assert np.cov(drawn.T) == pytest.approx(covariance, rel=0.1)
    assert np.array_equal(draws(problem, 1, seed=3), draws(problem, 1, seed=3))


@pytest.mark.parametrize("family", [stats.multivariate_normal, stats.multivariate_t])
def test_a_pickle_gives_the_same_sample(family):
    problem = shortage(family([5, 3], COVARIANCE, **({"df": 3} if family is stats.multivariate_t else {})))
    assert np.array_equal(draws(problem, 5), draws(pickle.loads(pickle.dumps(problem)), 5))


def test_a_singular_normal_keeps_certain_entries_and_ties():
    covariance = np.outer([0, 1e-4, 1e4], [0, 1e-4, 1e4])
    drawn = draws(shortage(stats.multivariate_normal([7, 0, 0], covariance, allow_singular=True), 3), 200)
    assert (drawn[:, 0] == 7).all() and drawn[:, 2] == pytest.approx(1e8 * drawn[:, 1])
    assert drawn[:, 1].std() == pytest.approx(1e-4, rel=0.03)


def test_sampling_brackets_the_true_optimum():
    optimum = 8 + 3 * 4 * stats.norm.pdf(stats.norm.ppf(0.75))  # of two newsvendors
    result = rgopt.solve(
        shortage(stats.multivariate_normal([5, 3], COVARIANCE)), sample=200, confidence=0.999
    )
    assert result.estimate.lower.low < optimum < result.estimate.upper.high < 1.01 * optimum


def test_correlation_raises_the_cvar():
    def cost(correlation):
        h = stats.multivariate_normal([5, 5], [[1, correlation], [correlation, 1]])
        return rgopt.sample(shortage(h, alpha=0.9), 400).objective([5, 5])

    assert cost(-0.9) < cost(0.9) - 3


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("method", ["auto", "l-shaped", "approximation"])
def test_it_must_be_sampled(method, rows):
    with pytest.raises(ValueError, match="sampl"):
        rgopt.solve(shortage(stats.multivariate_normal(np.zeros(rows)), rows), method=method)


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (stats.multivariate_normal([0, 0, 0]), "scenarios implies 3 rows"),
        (stats.multivariate_normal, "lacks its parameters"),
        (stats.multivariate_t([0, 0], df=1), "with a mean"),
        (stats.wishart(3, np.eye(2)), "one vector"),
        (stats.norm(0, 1), "Independent"),
    ],
)
def test_bad_distributions(h, message):
    with pytest.raises(ValueError, match=message):
        shortage(h)
