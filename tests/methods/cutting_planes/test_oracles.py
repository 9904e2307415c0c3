import numpy as np
import pytest

import rgopt
from benchmarks.nonsmooth_problems import scalable_cases, small_cases, tr48
from tests.random_problems import Draw
from tests.reference import assert_feasible
from tests.shared_data import shared_file

CASES = {case.name: case for case in [*small_cases(), *scalable_cases(10)]}


def absolute(x):
    return np.abs(x - 1).sum(), np.sign(x - 1)


@pytest.mark.parametrize("method", ["auto", "subgradient"])
@pytest.mark.parametrize("name", [*CASES, "TR48"])
def test_published_optima(name, method):
    case = CASES.get(name) or tr48(shared_file("tr48.json"))
    result = rgopt.solve(case.problem(), x0=case.x0, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(case.optimum, rel=1e-6, abs=1e-6) == case.oracle(result.x)[0]
    assert_feasible(case.problem(), result.x)


@pytest.mark.parametrize("seed", range(24))
def test_a_hidden_maximum_equals_the_open_one(seed):
    draw = Draw(seed)
    n, sign = draw.rng.integers(1, 7), -1 if seed % 3 == 0 else 1
    G, b, A, x = draw.matrix(12, n), draw.numbers(12), draw.matrix(3, n), draw.numbers(n)
    G, calls = np.vstack([G, 9 * np.eye(n), -9 * np.eye(n)]), []
    b = np.append(b, np.zeros(2 * n))

    def oracle(z):
        calls.append(z)
        return (G @ z + b).max(), G[np.argmax(G @ z + b)]

    base, other = rgopt.Problem(sign * draw.numbers(n) / 4, A, *draw.box(A @ x), *draw.box(x)), draw.term(n)
    hidden, plain = (
        base.replace(terms=[t if sign > 0 else -t for t in (term, other)], maximize=sign < 0)
        for term in (rgopt.Oracle(oracle), rgopt.MaxAffine(G, b))
    )
    result, expected = rgopt.solve(hidden), rgopt.solve(plain)
    assert result.status == (expected.status if expected.success else "stalled")
    assert result.nfev == len(calls)
    for z in calls if expected.success else ():
        assert_feasible(base, z)
    assert not expected.success or result.fun == pytest.approx(expected.fun, rel=1e-6, abs=1e-6)


def test_a_small_bundle_aggregates():
    case = CASES["MAXQUAD"]
    result = rgopt.solve(case.problem(), x0=case.x0, bundle_size=3, iteration_limit=150)
    assert result.counters["cuts"] == 3 and result.counters["aggregations"] > 0
    assert result.fun == pytest.approx(case.optimum, abs=0.05)


@pytest.mark.parametrize(
    "oracle",
    [
        lambda x: (np.sqrt(np.abs(x) + 0.01).sum(), np.sign(x) / np.sqrt(np.abs(x) + 0.01) / 2),
        lambda x: (x @ x, -2 * x),
        lambda x: (x @ x, 20 * x),
    ],
)
def test_a_contradiction_of_convexity_is_reported(oracle):
    result = rgopt.solve(rgopt.Problem(terms=[rgopt.Oracle(oracle)]), x0=[3, -2])
    assert (result.status, result.lower_bound) == ("numerical_error", -np.inf)
    assert "terms[0] is not convex" in result.message


@pytest.mark.parametrize(("scale", "centre"), [(1e-9, 1e9), (1e9, 1e-9), (1e-9, 1e-3), (1, 1e9)])
def test_a_far_or_faint_optimum_is_not_given_up(scale, centre):
    def oracle(x):
        return abs(x[0]) + scale * abs(x[1] - centre), [np.sign(x[0]), scale * np.sign(x[1] - centre)]

    result = rgopt.solve(rgopt.Problem(terms=[rgopt.Oracle(oracle)]), x0=[0, 0])
    assert result.success and result.fun <= 1e-6 * scale * centre


def test_infinite_values_make_it_back_off():
    def oracle(x):
        return (np.sum(x - np.log(x)), 1 - 1 / x) if (x > 0).all() else (np.inf, None)

    problem = rgopt.Problem(terms=[rgopt.Oracle(oracle)])
    assert rgopt.solve(problem, x0=[50, 0.01]).fun == pytest.approx(2, rel=1e-6)
    assert "not finite" in rgopt.solve(problem, x0=[-1, 1]).message


def test_verdicts_other_than_optimal():
    term = rgopt.Oracle(absolute, variables=[0])
    infeasible = rgopt.solve(rgopt.Problem(A=[[1, 1]], row_upper=-1, lower=0, terms=[term]))
    assert infeasible.status == "infeasible" and infeasible.farkas[0] < 0
    assert rgopt.solve(rgopt.Problem(c=[0, 1], terms=[term])).ray == pytest.approx([0, -1])
    falling = rgopt.solve(rgopt.Problem(c=[2, 0], terms=[term]))
    assert falling.status == "stalled" and "may be unbounded" in falling.message


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (lambda x: 1.0, r"must return \(value, subgradient\)"),
        (lambda x: (1, [1]), "1 entries for 2"),
        (lambda x: (x, x), "one number"),
    ],
)
def test_bad_answers(oracle, message):
    with pytest.raises(ValueError, match=message):
        rgopt.solve(rgopt.Problem(terms=[rgopt.Oracle(oracle)]), x0=[1, 2])


def test_steps_of_the_engine_name_the_method_that_fits():
    with pytest.raises(ValueError, match="use 'bundle'"):
        rgopt.solve(rgopt.Problem(c=[0, 0], terms=[rgopt.Oracle(absolute)]), method="primal")


def test_an_overlong_first_step_does_not_widen_the_gap():
    target = np.array([1e-7, 2e-7])
    bowl = rgopt.Oracle(lambda x: (np.sum((x - target) ** 2) + 1e-14, 2 * (x - target)))
    result = rgopt.solve(rgopt.Problem(c=[0, 0], terms=[bowl]))
    assert result.success and result.fun == pytest.approx(1e-14, rel=1e-6, abs=0)


def test_a_ray_beside_the_oracle_is_found_though_its_own_variable_falls_faster():
    term = rgopt.Oracle(absolute, variables=[0])
    for c in ([-9, -1], [9, -1]):
        result = rgopt.solve(rgopt.Problem(c=c, lower=[None, 0], terms=[term]))
        assert result.status == "unbounded" and result.ray == pytest.approx([0, 1])


def test_rounding_far_out_is_not_blamed_on_convexity():
    """Beyond 3 the function is level, as a sum of terms that are not."""

    def level(x):
        return max(0.7 * x[0], 2.1) - 0.3 * x[0] - 0.4 * x[0], [0.0 if x[0] > 3 else -0.7]

    result = rgopt.solve(rgopt.Problem(c=[-1], terms=[rgopt.Oracle(level)]))
    assert result.status == "stalled" and "keeps falling" in result.message
