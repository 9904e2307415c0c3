"""What a rule of the caller's can see and ask."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import rgopt
from rgopt import families
from tests.example_rules import EXAMPLES

PLAN = families.production(12, 5)
PROBLEMS = {
    "kinks": PLAN,
    "maximized": PLAN.replace(c=-PLAN.c, terms=[-PLAN.terms[0]], maximize=True),
    "maxima": families.worst_of_twenty(6, 4),
    "quadratic": PLAN.replace(terms=[*PLAN.terms, rgopt.Quadratic(0.05 * np.eye(36))]),
    "curves": families.normal_production(12),
}


def watched(problem, look, rule="qp", **options):
    """The result, and what `look` has returned at each call."""
    seen = []

    def watching(point):
        seen.append(look(point))
        return point.propose(rule)

    return rgopt.solve(problem, pricing=watching, trace=True, **options), seen


@pytest.mark.parametrize("scaling", [True, False])
def test_a_rule_sees_the_point_its_slopes_and_the_next_kinks_in_known_units(scaling):
    term = rgopt.PiecewiseLinear([[100, 800]], [500, 900, 2000], [-3, -1, 2, 5])
    problem = rgopt.Problem([-1, 2], lower=[1, -5], upper=[4, 3], offset=7, terms=[term])
    _, (point, *_) = watched(problem, lambda point: point, x0=[1, 1], hold_kinks=False, scaling=scaling)
    assert (point.units == 1).all() == (not scaling) and (scaling or point.objective_unit == 1)
    assert (point.iteration, list(point.x)) == (0, [1, 1])
    assert point.objective == problem.objective([1, 1])
    assert list(point.values * point.units) == [1, 1, 900]
    assert list(point.room_below * point.units) == [0, 6, 400]
    assert list(point.room_above * point.units) == [3, 2, 1100]
    assert list(point.left * point.objective_unit / point.units) == [-1, 2, -1]
    assert list(point.right * point.objective_unit / point.units) == [-1, 2, 2]
    with pytest.raises(ValueError, match="has left the point of iteration 0"):
        point.line_search(1)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("rule", ["qp", "heuristic", "kink"])
def test_a_built_in_rule_takes_the_same_steps_when_it_is_called(name, rule):
    direct = rgopt.solve(PROBLEMS[name], pricing=rule, hold_kinks=False, trace=True)
    called, _ = watched(PROBLEMS[name], id, rule, hold_kinks=False)
    assert called.success and list(called.trace.chosen_by) == list(direct.trace.chosen_by)
    np.testing.assert_array_equal(called.trace.objective, direct.trace.objective)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("rule", ["heuristic", "dantzig"])
def test_a_trial_foretells_the_step_and_changes_nothing(name, rule):
    def try_several(point):
        for j in np.flatnonzero(point.reduced_costs)[:3]:
            point.line_search(j)
        p = point.propose(rule)
        if rule == "heuristic":
            p[np.where(p > 0, point.at_upper, point.at_lower)] = 0
        rates = point.extend(p) * point.units
        return point.iteration, np.abs(rates[: len(point.x)]).max(), point.line_search(p)

    problem = PROBLEMS[name]
    (result, trials), (plain, _) = watched(problem, try_several, rule), watched(problem, id, rule)
    np.testing.assert_array_equal(result.trace.objective, plain.trace.objective)
    taken = [trial for trial in trials if result.trace.chosen_by[trial[0] : trial[0] + 1] == ["rule"]]
    assert len(taken) > 0
    for iteration, speed, trial in taken:
        assert trial.gain == pytest.approx(-problem.sense * result.trace.change[iteration], abs=1e-7)
        assert name == "maxima" or trial.length * speed == pytest.approx(
            result.trace.step[iteration], abs=1e-7
        )


def test_a_trial_has_its_gain_with_the_smooth_search_too():
    def look(point):
        return point.line_search(point.propose("kink")).gain, point.line_search(None)

    result, seen = watched(families.packing(10, 15), look, "kink", line_search="smooth")
    assert [gain for gain, _ in seen] == pytest.approx(np.abs(result.trace.change))
    assert seen[0][1] == (0, 0, None)


def test_a_trial_tells_of_a_ray_and_of_a_direction_that_rises():
    problem = rgopt.Problem([-1, -2, 1], lower=0, upper=[np.inf, 3, 1])
    result, seen = watched(problem, lambda point: list(map(point.line_search, range(3))), x0=0, scaling=False)
    assert seen[0] == [(np.inf, np.inf, None), (3, 6, 1), (0, 0, None)] and result.status == "unbounded"


def test_the_last_pivot_is_the_change_of_the_basis():
    _, seen = watched(PLAN, lambda point: (point.basic, point.last_pivot), "dantzig")
    for (before, _), (after, pivot) in pairwise(seen):
        changes = [*np.flatnonzero(after & ~before), *np.flatnonzero(before & ~after)]
        assert changes == ([pivot.entering, pivot.leaving] if pivot else [])
    assert any(pivot for _, pivot in seen)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("name", "rule"),
    [("devex", EXAMPLES["Devex"]()), ("dantzig", lambda point: np.argmax(np.abs(point.reduced_costs)))],
)
def test_the_compiled_baselines_are_the_textbook_rules(name, rule, seed):
    problem = families.production(20, 6, seed)
    compiled, written = (rgopt.solve(problem, pricing=pricing, trace=True) for pricing in (name, rule))
    assert compiled.counters["primal_steps"] == compiled.nit == written.counters["rule_steps"]
    assert written.trace.objective == pytest.approx(compiled.trace.objective, rel=1e-9)
    assert list(compiled.trace.objective) != list(
        rgopt.solve(problem, pricing="kink", trace=True).trace.objective
    )


def test_a_variable_is_pivoted_on_even_where_the_step_has_no_length():
    """Beale's example of cycling."""
    A = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    problem = rgopt.Problem([-0.75, 150, -0.02, 6], A, row_upper=[0, 0, 1], lower=0)
    for rule in ("dantzig", lambda point: point.propose("dantzig")):
        result = rgopt.solve(problem, pricing=rule, scaling=False, trace=True)
        assert result.fun == pytest.approx(-0.05) and set(result.trace.chosen_by) == {"rule"}
        assert result.trace.step[0] == 0


def test_a_rule_is_reset_once_for_each_solve():
    class Counting(EXAMPLES["Devex"]):
        resets = 0

        def reset(self):
            super().reset()
            self.resets += 1

    solver = rgopt.Solver(PLAN, pricing=(rule := Counting()))
    solver.solve()
    solver.add_rows(np.ones((1, 36)), row_upper=50)
    assert solver.solve().success and rule.resets == 2
    assert rgopt.solve(PLAN, pricing=partial(rule)).success and rule.resets == 3
    with pytest.raises(ValueError, match="class Counting; give an instance"):
        rgopt.solve(PLAN, pricing=Counting)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda point: -1, "result is -1, which is not the number of a variable"),
        (lambda point: np.argmax(point.basic), "outside the basis"),
        (lambda point: point.propose("devx"), "did you mean 'devex'"),
        (lambda point: point.propose("kink", "quasi-newton"), "unknown metric"),
        (lambda point: point.line_search([1, 2]), "p must have the shape"),
    ],
)
def test_a_mistake_of_a_rule_is_named(rule, message):
    with pytest.raises(ValueError, match=message):
        rgopt.solve(PLAN, pricing=rule)
