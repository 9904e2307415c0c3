"""`evaluate`, against each scenario's cost from its definition."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import rgopt
from tests.simple_problems import simple_case

DEMAND = stats.norm(20, 5)
NEWSVENDORS = {
    "simple": rgopt.SimpleRecourse(None, stats.poisson(20), shortage=5, surplus=1),
    "continuous": rgopt.ContinuousRecourse(None, DEMAND, 5, 1),
    "general": rgopt.Recourse([[1]], [[1, -1]], [5, 1], rgopt.Independent([stats.poisson(20)])),
}


def newsvendor(*names):
    return rgopt.Problem(c=[2], lower=0, offset=1, terms=[NEWSVENDORS[name] for name in names])


@pytest.mark.parametrize("name", NEWSVENDORS)
def test_the_interval_covers_as_often_as_it_says(name):
    problem = newsvendor(name)
    found = [rgopt.evaluate(problem, [21], 300, seed=seed, confidence=0.8).objective for seed in range(150)]
    truth = problem.objective([21])
    assert 0.7 < np.mean([interval.low < truth < interval.high for interval in found]) < 0.9


def test_draws_repeat_but_are_not_those_of_a_sample():
    problem = newsvendor("general")
    found = rgopt.evaluate(problem, [21], 50)
    assert np.array_equal(found.costs, rgopt.evaluate(problem, [21], 50).costs)
    assert found.objective.value != pytest.approx(rgopt.sample(problem, 50, 0, "monte-carlo").objective([21]))


def test_given_scenarios_of_several_terms_stand_side_by_side():
    h = np.random.default_rng(0).normal(20, 5, (40, 3))
    found = rgopt.evaluate(newsvendor(*NEWSVENDORS), [21], h)
    costs = 43 + np.maximum(5 * (h - 21), 21 - h).sum(axis=1)
    assert found.costs == pytest.approx(costs)
    limits = stats.ttest_1samp(costs, 0).confidence_interval()
    assert (found.objective.low, found.objective.high) == pytest.approx(tuple(limits))
    alone = rgopt.evaluate(newsvendor("general"), [21], [20]).objective
    assert (alone.value, alone.low, alone.high) == (44, -np.inf, np.inf)


@pytest.mark.parametrize("seed", range(30))
def test_simple_recourse_draws_whole_scenarios(seed):
    case = simple_case(seed)
    problem, x = case.problem(), np.random.default_rng(seed).normal(size=len(case.first.c))
    found = rgopt.evaluate(problem, x, 4000, confidence=0.9999)
    possible = np.array([case.cost(x, T, h) for chance, T, h in case.scenarios if chance])
    assert np.abs(problem.sense * found.costs[:, None] - possible).min(axis=1).max() < 1e-9
    assert found.objective.low - 1e-9 <= problem.objective(x) <= found.objective.high + 1e-9
    _, T, h = zip(*case.scenarios, strict=True)
    seen = rgopt.SimpleRecourse(T, np.array(h).T, None, case.arguments["shortage"], case.arguments["surplus"])
    costs = [problem.sense * case.cost(x, T, h) for _, T, h in case.scenarios]
    assert rgopt.evaluate(problem, x, seen).costs == pytest.approx(costs)


@pytest.mark.parametrize("seed", range(30))
def test_each_general_scenario_has_its_cost_or_its_verdict(seed):
    rng, count, sense = np.random.default_rng(seed), 12, (-1) ** seed
    T, W = rng.integers(-2, 3, (count, 2, 2)), rng.integers(-2, 3, (count, 2, 4))
    q, h, x = rng.integers(-1, 5, (count, 4)), rng.integers(-3, 4, (count, 2)), rng.integers(0, 3, 2)
    rows, columns = 10 ** rng.uniform(-3, 3, (2, 1)), 10 ** rng.uniform(-3, 3, 4)
    term = rgopt.Recourse(T * rows, W * rows * columns, q * columns, h * rows.T)
    problem = rgopt.Problem(terms=[term if sense > 0 else -term], maximize=sense < 0)
    solved = [
        linprog(q[k], A_eq=W[k], b_eq=h[k] - T[k] @ x, options={"presolve": False}) for k in range(count)
    ]
    costs = np.array([{0: one.fun, 2: np.inf, 3: -np.inf}[one.status] for one in solved])
    found = rgopt.evaluate(problem, x, term)
    assert sense * found.costs == pytest.approx(costs, abs=1e-8)
    assert np.array_equal(found.without_recourse, np.flatnonzero(costs == np.inf))
    assert sense * found.objective.value == pytest.approx(np.inf if np.inf in costs else costs.mean())


def test_many_scenarios_without_recourse():
    h = np.random.default_rng(0).uniform(0, 10, 4500)
    problem = rgopt.Problem(terms=[rgopt.Recourse([[1]], [[-1]], [2], [1, 2])])
    assert rgopt.evaluate(problem, [9], h).costs == pytest.approx(np.where(h > 9, np.inf, 2 * (9 - h)))


def test_violations_are_named_and_signed():
    terms = [NEWSVENDORS["simple"], rgopt.ChanceConstraint(None, DEMAND, 0.9, joint=False)]
    problem = rgopt.Problem(0, [[1, 1], [1, -1], [1, 0]], [0, 0, 20], [10, 50, 20], 0, 30, terms)
    found = rgopt.evaluate(problem, [20 + 1e-12, -2])
    assert found.violated_rows == pytest.approx({0: 8}) and found.violated_bounds == {1: -2}
    assert found.probabilities[0] == pytest.approx(DEMAND.cdf([20, -2]))
    named = rgopt.evaluate(problem.replace(row_names=["a", "b", "c"], column_names=["u", "v"]), [31, 32])
    assert (named.violated_rows, named.violated_bounds) == ({"a": 53, "b": -1, "c": 11}, {"u": 1, "v": 2})


RANDOM_Q = rgopt.Recourse([[1]], [[1, -1]], [[5, 1], [6, 1]], [1, 2], [0.3, 0.7])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [1, 2]}, "x implies 2 variables"),
        ({"x": [np.nan]}, r"x\[0\] is nan"),
        ({"scenarios": 1}, "scenarios"),
        ({"scenarios": 2.5}, "scenarios"),
        ({"scenarios": [[1, 2]]}, r"scenarios has shape \(1, 2\)"),
        ({"scenarios": RANDOM_Q}, "unequal probabilities"),
        ({"scenarios": NEWSVENDORS["continuous"]}, "does not list"),
        ({"confidence": 95}, "confidence is 95"),
        ({"seed": -1}, "seed"),
        ({"problem": newsvendor()}, "no recourse term"),
        ({"problem": newsvendor("simple", "general"), "scenarios": RANDOM_Q}, "has 2 recourse terms"),
        ({"problem": rgopt.Problem(terms=[RANDOM_Q]), "scenarios": [1, 2]}, r"q of terms\[0\] is random"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        rgopt.evaluate(**({"problem": newsvendor("simple"), "x": [1]} | changes))
