"""Each way to write a distribution in SciPy, in each place that takes one."""

import copy
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import rgopt
from rgopt.model import demand

HAS_NEW_DISCRETE = hasattr(stats, "Binomial")
needs_new_discrete = pytest.mark.skipif(not HAS_NEW_DISCRETE, reason="SciPy 1.16 brought these")
NORMAL, BINS = stats.Normal(mu=5, sigma=2), stats.rv_histogram(([1, 0, 3], [1, 3, 5, 6]), density=False)
APART = stats.Mixture([stats.Uniform(a=1, b=3), stats.Uniform(a=5, b=6)], weights=[0.25, 0.75])

# A distribution, and the same one written otherwise.
CLOSED = {
    "unfrozen": (stats.norm, stats.norm()),
    "standard": (stats.Normal(), stats.norm()),
    "normal": (NORMAL, stats.norm(5, 2)),
    "reflected normal": (20 - 3 * NORMAL, stats.norm(5, 6)),
    "uniform": (stats.Uniform(a=1, b=4) * 2 + 1, stats.uniform(3, 6)),
    "exponential": (stats.make_distribution(stats.expon)() * 3 + 1, stats.expon(1, 3)),
    "lognormal": (stats.exp(NORMAL / 4), stats.lognorm(0.5, scale=np.exp(1.25))),
    "frozen histogram": (BINS(1, 2), stats.rv_histogram(([1, 0, 3], [3, 7, 11, 13]), density=False)),
    "mixture": (APART, BINS),
}
CONTINUOUS = CLOSED | {
    "gamma": (stats.make_distribution(stats.gamma)(a=3) * 2, stats.gamma(3, scale=2)),
    "reflected uniform": (9 - stats.Uniform(a=1, b=4), stats.uniform(5, 3)),
    "truncated": (stats.truncate(NORMAL, 1, 7), stats.truncnorm(-2, 1, 5, 2)),
    "truncated exponential": (
        stats.truncate(stats.make_distribution(stats.expon)(), 1, 4),
        stats.truncexpon(3, 1),
    ),
    "folded": (stats.abs(stats.Normal()) * 3, stats.halfnorm(0, 3)),
}
COINS = stats.binom.pmf(np.arange(11), 10, 0.3)
DISCRETE = {
    "frozen": (stats.binom(10, 0.3), np.arange(11), COINS),
    "shifted by a fraction": (stats.binom(n=10, p=0.3, loc=0.1), np.arange(11) + 0.1, COINS),
    "values": (TABLE := stats.rv_discrete(values=([4, 1.5], [0.75, 0.25])), [1.5, 4], [0.25, 0.75]),
    "frozen values": (TABLE(loc=2), [3.5, 6], [0.25, 0.75]),
    "a vector as its shape": (stats.poisson_binom([0.5, 0.2]), [0, 1, 2], [0.4, 0.5, 0.1]),
}
if HAS_NEW_DISCRETE:
    DISCRETE["new"] = stats.Binomial(n=10, p=0.3), np.arange(11), COINS
    DISCRETE["made"] = stats.make_distribution(stats.randint)(low=2, high=6), [2, 3, 4, 5], [0.25] * 4


def newsvendor(distribution):
    """Buy at 2, and pay 7 for each unit short. The best order is the quantile of 5/7."""
    second = rgopt.Recourse([[1]], [[1, -1]], [7, 0], rgopt.Independent([distribution]))
    return rgopt.Problem(c=[2], terms=[second])


def smooth_newsvendor(distributions):
    return rgopt.Problem(c=[2], terms=[rgopt.ContinuousRecourse(None, distributions, 7, 0)])


def covering(distributions, probability, joint=False):
    return rgopt.Problem(c=[1, 1], terms=[rgopt.ChanceConstraint(None, distributions, probability, joint)])


def optimum(distribution):
    order = distribution.ppf(5 / 7)
    return order, 2 * order + 7 * integrate.quad(distribution.sf, order, distribution.support()[1])[0]


def drawn(problem):
    (term,) = rgopt.sample(problem, 8, seed=1).terms
    return [term.value([x]) for x in (0, 4, 8)]


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_ones_in_recourse_samples_and_chance_constraints(name):
    given, same = CONTINUOUS[name]
    for distributions in (given, [given]):
        result = rgopt.solve(smooth_newsvendor(distributions))
        assert result.success and (result.x[0], result.fun) == pytest.approx(optimum(same), rel=1e-6)
    for build in (newsvendor, smooth_newsvendor):
        assert drawn(build(given)) == pytest.approx(drawn(build(same)), rel=1e-9)
    assert rgopt.solve(covering([given, same], 0.9)).x == pytest.approx(same.ppf(0.9), rel=1e-9)
    both = rgopt.solve(covering(given, 0.81, joint=True))
    assert both.success and both.fun == pytest.approx(2 * same.ppf(0.9), rel=1e-6)


@pytest.mark.parametrize("name", CLOSED)
def test_closed_forms_need_no_quadrature(name, monkeypatch):
    monkeypatch.delattr(demand, "_by_quadrature")
    given, same = (smooth_newsvendor(distribution) for distribution in CLOSED[name])
    for x in (-1, 2, 4, 5.5, 30):
        assert given.objective([x]) == pytest.approx(same.objective([x]), rel=1e-13)


@pytest.mark.parametrize("name", ["uniform", "frozen histogram", "mixture", "truncated"])
def test_the_bounds_of_the_approximation_enclose_the_optimum(name):
    given, same = CONTINUOUS[name]
    result, best = rgopt.solve(newsvendor(given), method="approximation"), optimum(same)[1]
    assert result.success and result.lower_bound - 1e-10 <= best <= result.upper_bound + 1e-10


def test_the_cost_is_defined_beside_a_point_of_truncation():
    given = stats.truncate(stats.make_distribution(stats.gamma)(a=2), 1, 4)
    for distribution in (given, -given):
        low, high = distribution.support()
        term = rgopt.ContinuousRecourse(None, distribution, 0, 1)
        assert term.value([np.nextafter(low, high)]) == pytest.approx(0, abs=1e-15)
        assert term.value([np.nextafter(high, low)]) == pytest.approx(high - distribution.mean())


@pytest.mark.parametrize("distribution", [BINS, APART], ids=["histogram", "mixture"])
def test_a_quantile_in_a_gap_is_its_left_end(distribution):
    assert rgopt.solve(covering(distribution, 0.25)).x == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_ones_are_listed(name):
    given, values, chances = DISCRETE[name]
    best = min(2 * x + 7 * np.maximum(np.subtract(values, x), 0) @ chances for x in values)
    problem = newsvendor(given)
    assert problem.terms[0].count == len(values)
    for method in ("auto", "approximation"):
        result = rgopt.solve(problem, method=method)
        assert result.success and [result.lower_bound, result.upper_bound] == pytest.approx([best, best])
    assert drawn(problem) == pytest.approx(drawn(newsvendor((values, chances))))
    for one in (given, [given]):
        for term in (rgopt.ContinuousRecourse(None, one, 7, 0), rgopt.SimpleRecourse(None, one, None, 7, 0)):
            assert rgopt.solve(rgopt.Problem(c=[2], terms=[term])).fun == pytest.approx(best)
        order = np.argsort(values)
        below = np.cumsum(np.array(chances)[order])
        result = rgopt.solve(rgopt.Problem(c=[1], terms=[rgopt.ChanceConstraint(None, one, 0.85, False)]))
        assert result.x == pytest.approx(np.array(values)[order][np.argmax(below >= 0.85)])
        assert result.probabilities[0] == pytest.approx(below[np.argmax(below >= 0.85)])


@needs_new_discrete
def test_discrete_ones_with_too_many_outcomes_can_only_be_sampled():
    for given, same in [
        (stats.Binomial(n=10**10, p=0.5), stats.binom(10**10, 0.5)),
        (stats.make_distribution(stats.geom)(p=1e-6), stats.geom(1e-6)),
    ]:
        assert drawn(newsvendor(given)) == pytest.approx(drawn(newsvendor(same)))
        for method in ("auto", "approximation"):
            with pytest.raises(ValueError, match="sampl"):
                rgopt.solve(newsvendor(given), method=method)


def test_probabilities_that_do_not_sum_to_one_are_refused():
    class Leaky(stats.rv_discrete):
        def _pmf(self, k):
            return 0.2 + 0 * k

    with pytest.raises(ValueError, match=r"marginals\[0\] sum to 0.8"):
        newsvendor(Leaky(a=0, b=3))


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (stats.Normal(mu=[1, 2], sigma=3), [stats.norm(1, 3), stats.norm(2, 3)]),
        (stats.truncate(stats.Normal(), [0, 1], 4), [stats.truncnorm(0, 4), stats.truncnorm(1, 4)]),
        (BINS([0, 2]), [BINS, BINS(2)]),
    ],
)
def test_arrays_as_parameters_serve_all_rows_but_no_single_one(given, same):
    together, apart = (rgopt.ContinuousRecourse(None, d, 5, 1).value([0.5, 3]) for d in (given, same))
    assert together == pytest.approx(apart)
    with pytest.raises(ValueError, match=r"distributions\[1\] has arrays as parameters"):
        smooth_newsvendor([NORMAL, given])
    with pytest.raises(ValueError, match=r"marginals\[0\] has arrays as parameters"):
        newsvendor(given)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        (stats.Normal, "lacks its parameters"),
        (stats.binom, "lacks its parameters"),
        (stats.Normal(mu=0, sigma=-1), "bad parameters"),
        (stats.Uniform(a=2, b=1), "bad parameters"),
        (0 * NORMAL, "bad parameters"),
        (BINS(scale=-1), "bad parameters"),
        (stats.make_distribution(stats.cauchy)(), "no mean"),
        (stats.multivariate_normal([0, 0]), "univariate"),
        (stats.Normal(mu=np.ones((2, 2)), sigma=1), "parameters"),
    ],
)
def test_bad_distributions_are_named(given, complaint):
    with pytest.raises(ValueError, match=f"^distributions.*{complaint}"):
        smooth_newsvendor(given)
    with pytest.raises(ValueError, match=rf"^marginals\[0\].*{complaint}"):
        newsvendor(given)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize(
    "given", [NORMAL, 2 * NORMAL + 1, stats.truncate(NORMAL, 1, 7), stats.Mixture([NORMAL, NORMAL + 1])]
)
def test_a_copy_of_a_problem_keeps_the_parameters_of_its_normals(given, clone):
    for problem in (smooth_newsvendor(given), covering(given, 0.9)):
        assert rgopt.solve(clone(problem)).fun == pytest.approx(rgopt.solve(problem).fun, rel=1e-12)
    assert drawn(clone(newsvendor(given))) == pytest.approx(drawn(newsvendor(given)), rel=1e-12)
