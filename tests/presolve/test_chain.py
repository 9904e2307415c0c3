"""The reductions on plain problems: a restored point must meet the given problem's optimality conditions."""

import numpy as np
import pytest

import rgopt
from rgopt.presolve import chain
from rgopt.presolve.chain import EXACT, FOR_A_BASIS, Solution
from rgopt.presolve.elimination.reduction import find_eliminations
from rgopt.presolve.memo import Memo
from rgopt.presolve.parallel_columns import find_parallel_columns
from rgopt.presolve.program import Thresholds
from tests.spelled_out import (
    in_other_units,
    negated,
    with_curvature,
    with_epigraphs,
    with_everything,
    with_short_rows,
    with_squared_epigraphs,
    with_squares,
)

INF = np.inf
DRAWS = [with_epigraphs, with_squares, with_squared_epigraphs]
pytestmark = pytest.mark.filterwarnings("error")


def presolve(problem, finders=EXACT, memo=None):
    return chain.presolve(problem, finders, Thresholds(), memo)


def assert_optimal(problem, point):
    x, y, z = point.x, point.row_duals, point.reduced_costs
    gradient = problem.c + sum(term.Q @ x for term in problem.terms)
    np.testing.assert_allclose(problem.A.T @ y + z, gradient, atol=1e-8)
    assert (problem.lower <= x).all() and (x <= problem.upper).all()
    for values, duals, lower, upper in (
        (problem.A @ x, y, problem.row_lower, problem.row_upper),
        (x, z, problem.lower, problem.upper),
    ):
        assert (lower - 1e-8 <= values).all() and (values <= upper + 1e-8).all()
        np.testing.assert_allclose(values[duals > 1e-9], lower[duals > 1e-9], atol=1e-8)
        np.testing.assert_allclose(values[duals < -1e-9], upper[duals < -1e-9], atol=1e-8)


@pytest.mark.parametrize("draw", DRAWS)
def test_random_problems_keep_their_verdicts_values_and_duals(draw):
    recovered = 0
    for seed in range(250):
        problem = draw(seed)
        presolved = presolve(problem)
        direct, reduced = rgopt.solve(problem), rgopt.solve(presolved.problem)
        assert reduced.status == direct.status, seed
        if direct.success:
            assert reduced.fun == pytest.approx(direct.fun, abs=1e-8), seed
            assert_optimal(problem, presolved.solution(reduced))
            recovered += len(presolved.problem.c) < len(problem.c)
    assert recovered > 80


@pytest.mark.parametrize("draw", DRAWS)
def test_a_farkas_vector_is_restored_for_the_given_rows(draw):
    proved = 0
    for seed in range(250):
        problem, random = draw(seed), np.random.default_rng(seed)
        first = np.eye(1, len(problem.c)) * random.choice([-2, 0.5], (2, 1))  # bounds, often contradictory
        problem = problem.replace(
            A=np.vstack([problem.A.toarray(), first]),
            row_lower=np.append(problem.row_lower, random.integers(-2, 4, 2)),
            row_upper=np.append(problem.row_upper, [INF, INF]),
        )
        presolved = presolve(problem)
        if (reduced := rgopt.solve(presolved.problem)).status == "infeasible":
            point = presolved.solution(reduced)
            y, z = point.row_duals, np.round(point.reduced_costs, 12)
            np.testing.assert_allclose(problem.A.T @ y + z, 0, atol=1e-11)
            sides = np.where(y > 0, problem.row_lower, problem.row_upper)
            bounds = np.where(z > 0, problem.lower, problem.upper)
            assert y[y != 0] @ sides[y != 0] + z[z != 0] @ bounds[z != 0] > 1e-3, seed
            proved += len(presolved.problem.c) < len(problem.c)
    assert proved > 50


@pytest.mark.parametrize(
    ("draw", "finders"),
    [
        (with_everything, (*EXACT, find_parallel_columns)),
        *((draw, FOR_A_BASIS) for draw in (with_everything, with_squares, with_squared_epigraphs)),
        (with_short_rows, [find_eliminations]),
        (lambda seed: with_curvature(with_short_rows(seed), seed), [find_eliminations]),
    ],
)
def test_all_reductions_together_keep_the_optimum_and_its_duals(draw, finders):
    solved = 0
    for seed in range(200):
        problem = draw(seed)
        given = negated(problem) if seed % 2 else problem
        presolved = presolve(given, finders)
        if (direct := rgopt.solve(problem)).success:
            reduced = rgopt.solve(presolved.problem)
            assert presolved.problem.sense * reduced.fun == pytest.approx(direct.fun, abs=1e-8), seed
            x, y, z = presolved.solution(reduced)
            assert_optimal(problem, Solution(x, given.sense * y, given.sense * z))
            solved += 1
    assert solved > 40


@pytest.mark.parametrize("draw", DRAWS)
def test_a_memo_changes_no_answer(draw):
    memo, random = Memo(), np.random.default_rng(0)
    for seed in range(30):
        problem = draw(seed)
        shift = random.integers(-1, 2, len(problem.row_lower))
        for changes in (
            {},
            {"row_lower": problem.row_lower + shift, "row_upper": problem.row_upper + shift},
            {"c": problem.c * random.choice([-1, 0, 1, 2], len(problem.c))},
            {"row_lower": None},
            {"lower": None},
            {"A": problem.A * random.choice([1, 2], problem.A.shape)},
        ):
            changed = problem.replace(**changes)
            kept, fresh = (presolve(changed, FOR_A_BASIS, m).problem for m in (memo, None))
            assert repr(kept) == repr(fresh) and (kept.A != fresh.A).nnz == 0
            x = random.normal(size=len(fresh.c))
            assert kept.objective(x) == fresh.objective(x)


def absolute_value(**changes):
    """t >= |x - 1| with x in [-2, 2]."""
    problem = rgopt.Problem([0, 1], [[-1, 1], [1, 1]], [-1, 1], None, [-2, None], [2, None])
    return problem.replace(**changes)


@pytest.mark.parametrize("changes", [{}, {"lower": [-2, 0]}], ids=str)
def test_an_absolute_value_becomes_one_kink_on_its_variable(changes):
    problem = presolve(absolute_value(**changes)).problem
    (term,) = problem.terms
    assert problem.A.shape == (0, 1) and term.T is None
    assert list(term.kinks[0]) == [1] and list(term.slopes[0]) == [-1, 1]
    assert problem.objective([-2]) == 3


@pytest.mark.parametrize(
    "changes",
    [
        {"upper": [2, 2.9]},
        {"c": [0, 0]},
        {"c": [0, -1]},
        {"row_upper": [5, None]},
        {"maximize": True},
        {"terms": [rgopt.Quadratic(np.ones((2, 2)))]},
    ],
    ids=str,
)
def test_a_column_that_is_more_than_a_maximum_stays(changes):
    problem = absolute_value(**changes)
    assert presolve(problem).problem is problem


@pytest.mark.parametrize(("entry", "side", "rows"), [(2, 1, 0), (2, 3, 1), (-1e-30, -1, 1)])
def test_a_row_becomes_a_bound_unless_no_bound_can_say_it(entry, side, rows):
    problem = presolve(rgopt.Problem(A=[[entry]], row_lower=side, upper=1)).problem
    assert problem.A.shape == (rows, 1) and problem.lower[0] == (-INF if rows else 0.5)


@pytest.mark.parametrize("draw", [with_squares, with_squared_epigraphs])
def test_rounding_never_makes_a_recovered_cost_nonconvex(draw):
    for seed in range(1000, 1800):
        presolve(in_other_units(draw(seed), seed))


@pytest.mark.parametrize(("count", "share", "columns"), [(1, 0.25, 3), (1, 0.3, 4), (2, 0.0, 4)])
def test_a_few_squares_among_many_stay_squares(count, share, columns):
    problem = rgopt.Problem(
        A=[[1, 1, 1, 1]], row_lower=1, upper=[1, 1, 1, None], terms=[rgopt.Quadratic(np.eye(4))]
    )
    assert (
        len(chain.presolve(problem, EXACT, Thresholds(curved=count, curved_share=share)).problem.c) == columns
    )
