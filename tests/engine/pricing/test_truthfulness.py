"""Steps are credited to whoever chose them, never rise, and follow the options."""

from collections import Counter

import numpy as np
import pytest

import rgopt
from rgopt import families
from tests.campaign.checks import assert_matches, settled
from tests.campaign.units import Units
from tests.random_problems import random_problem, random_smooth_problem

PLAN = families.production(20, 5)
WITH_FLOORS = PLAN.replace(lower=np.where(np.arange(60) % 2, 0, -1), row_lower=PLAN.row_upper / 2)


@pytest.mark.parametrize("hold_kinks", [True, False])
@pytest.mark.parametrize("rule", ["kink", "dantzig", "devex", "qp", "heuristic", lambda point: None])
@pytest.mark.parametrize("problem", [PLAN, WITH_FLOORS, families.normal_production(20)])
def test_the_counters_agree_with_the_trace_with_or_without_one(problem, rule, hold_kinks):
    plain, traced = (
        rgopt.solve(problem, pricing=rule, hold_kinks=hold_kinks, trace=on) for on in (False, True)
    )
    counts = Counter(traced.trace.chosen_by)
    for chooser in ("rule", "subspace", "fallback"):
        assert counts[chooser] == plain.counters[f"{chooser}_steps"]
    assert set(counts) <= {"rule", "subspace", "fallback", "simplex"}
    assert (counts["simplex"] > 0) == (problem is WITH_FLOORS) and (counts["rule"] == 0) == callable(rule)


def test_all_rules_begin_at_the_same_feasible_point():
    variants = [{"pricing": rule} for rule in ("kink", "dantzig", "devex", "qp")] + [
        {"line_search": "first-kink"}
    ]
    firsts = np.array([rgopt.solve(WITH_FLOORS, trace=True, **own).trace.first_feasible for own in variants])
    assert (firsts[:, 0] == firsts[0, 0]).all() and firsts[0, 0] > 0
    assert firsts[:, 2] == pytest.approx(firsts[0, 2], rel=1e-12)
    first = rgopt.solve(PLAN, pricing="qp", x0=0, trace=True).trace.first_feasible
    assert first == pytest.approx((0, 0, PLAN.objective(np.zeros(60))))


def test_without_a_named_rule_none_gets_credit():
    result = rgopt.solve(PLAN, trace=True)
    assert result.counters["rule_steps"] == 0 and set(result.trace.chosen_by) == {"simplex"}
    assert set(rgopt.solve(PLAN, method="glp", trace=True).trace.chosen_by) == {"method"}


def at_random(point):
    return np.random.default_rng(point.iteration).normal(size=len(point.basic))


@pytest.mark.parametrize("seed", [*range(12), 18, 103, 106])
@pytest.mark.parametrize("curvature", [0, 0.3])
def test_no_step_raises_a_sum_of_maxima(seed, curvature):
    rng = np.random.default_rng(seed)
    c = rng.normal(size=5) * 0.1
    terms = [rgopt.MaxAffine(rng.normal(size=(24, 5)), rng.normal(size=24), np.repeat(np.arange(6), 4))]
    terms += [rgopt.Quadratic(curvature * np.eye(5))] if curvature else []
    problem = rgopt.Problem(c, lower=-5, upper=5, terms=terms)
    for rule in ("auto", "kink", "qp", "heuristic", at_random):
        for options in ({}, {"hold_kinks": False}, {"line_search": "smooth"}, {"line_search": "first-kink"}):
            result = rgopt.solve(problem, x0=0, method="primal", pricing=rule, trace=True, **options)
            assert result.success and result.trace.change.max(initial=0) <= 1e-9, (rule, options)


@pytest.mark.parametrize("rule", ["qp", "heuristic"])
def test_the_metric_changes_the_steps(rule):
    options = {"pricing": rule, "hold_kinks": False, "trace": True}
    plain, other = (rgopt.solve(PLAN, metric=metric, **options) for metric in ("identity", "quasi-newton"))
    assert other.fun == pytest.approx(plain.fun) and list(other.trace.objective) != list(
        plain.trace.objective
    )


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"metric": "quasi-newton"}, "metric"),
        ({"metric": "quasi-newton", "pricing": "devex"}, "metric"),
        ({"metric": "quasi-newton", "pricing": "heuristic"}, "metric"),
        ({"metric": "quasi-newton", "pricing": at_random}, "metric"),
        ({"safeguard": False, "pricing": "kink"}, "safeguard"),
    ],
)
def test_an_option_without_effect_warns(options, name):
    with pytest.warns(UserWarning, match=f"{name}.* has no effect"):
        assert rgopt.solve(PLAN, **options).success


def test_exact_pricing_of_general_recourse_warns_of_what_it_ignores():
    problem = rgopt.Problem(
        [1], lower=0, upper=9, terms=[rgopt.Recourse([[1]], [[1, -1]], [4, 1], [[2], [5]])]
    )
    with pytest.warns(UserWarning, match="ignores metric, line_search and hold_kinks"):
        assert rgopt.solve(problem, pricing="qp", hold_kinks=False).success


def test_a_solver_can_switch_scaling_off_and_on():
    def rule(point):
        is_scaled.add(bool((point.units != 1).any()))
        return point.propose("kink")

    solver = rgopt.Solver(PLAN, pricing=rule)
    for turn, scaling in enumerate([True, False, True, False]):
        is_scaled = set()
        solver.update(c=PLAN.c * (1 + turn % 2))
        assert solver.solve(scaling=scaling).fun == pytest.approx(rgopt.solve(solver.problem).fun)
        assert is_scaled == {scaling}


@pytest.mark.parametrize("seed", range(150))
def test_no_verdict_is_wrong_in_mixed_units_without_scaling(seed):
    problem = random_problem(seed) if seed % 3 else random_smooth_problem(seed, ["quadratic"])
    units = Units.drawn(np.random.default_rng(seed), len(problem.c))
    result = rgopt.solve(units.problem(problem), scaling=False, iteration_limit=5000)
    assert_matches(problem, settled(problem), result, units)
