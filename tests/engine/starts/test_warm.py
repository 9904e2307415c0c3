import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from benchmarks.families import production, production_data, recourse_problem, transport, with_moved_demands
from tests.random_problems import random_problem
from tests.reference import assert_agrees_with_highs, assert_feasible, assert_proved

DATA = production_data(60, 20)
JITTER = np.random.default_rng(0).uniform(0.99, 1.01, 180)


def with_more(problem):
    """One more column, and a row that cuts off the optimum."""
    (term,) = problem.terms
    T = sp.hstack([term.T, np.eye(60, 1)])
    return rgopt.Problem(
        np.append(problem.c, 1),
        sp.vstack([sp.hstack([problem.A, np.eye(30, 1)]), np.arange(181) < 6]),
        row_upper=np.append(problem.row_upper, 1),
        lower=0,
        terms=[rgopt.SimpleRecourse(T, term.levels, term.probabilities, term.shortage, term.surplus)],
    )


CHANGES = {
    "costs": lambda p: p.replace(c=p.c * JITTER),
    "bounds": lambda p: p.replace(row_upper=p.row_upper * JITTER[:30], upper=np.where(JITTER > 1.009, 1, 99)),
    "levels": lambda p: recourse_problem(DATA | {"levels": DATA["levels"] * JITTER[:60, None]}),
    "more rows and columns": with_more,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_start_saves_most_iterations(change):
    problem = recourse_problem(DATA)
    changed = CHANGES[change](problem)
    warm, cold = rgopt.solve(changed, start=rgopt.solve(problem)), rgopt.solve(changed)
    assert_proved(changed, warm)
    assert warm.fun == pytest.approx(cold.fun, rel=1e-10)
    assert warm.nit < cold.nit / 3


def test_an_optimal_start_needs_no_iteration_even_after_pickling():
    problem = production(30, 5)
    again = rgopt.solve(problem, start=pickle.loads(pickle.dumps(rgopt.solve(problem))), iteration_limit=0)
    assert again.success


def test_names_find_columns_that_moved():
    problem = rgopt.Problem([-3, -2, 4], [[1, 1, 1]], None, 10, 0, [4, 20, 5], column_names=["a", "b", "c"])
    moved = problem.replace(c=[4, -3, -2], upper=[5, 4, 20], column_names=["c", "a", "b"])
    result = rgopt.solve(moved, start=rgopt.solve(problem))
    assert (result.nit, list(result.x)) == (0, [0, 4, 6])


@pytest.mark.parametrize("seed", range(60))
def test_the_result_of_any_other_problem_is_a_valid_start(seed):
    problem = random_problem(seed)
    assert_agrees_with_highs(problem, rgopt.solve(problem, start=rgopt.solve(random_problem(seed + 1000))))


def test_a_feasible_x0_is_kept_and_only_improved():
    problem, x0 = production(30, 5), np.full(90, 0.5)
    assert rgopt.solve(problem, x0=x0, iteration_limit=0).x == pytest.approx(x0)
    early = rgopt.solve(problem, x0=x0, iteration_limit=20)
    assert_feasible(problem, early.x)
    assert early.fun < problem.objective(x0)


def test_kinks_that_move_past_their_neighbours_cost_few_steps():
    problem = transport(200, 100)
    moved = with_moved_demands(problem)
    warm, cold = rgopt.solve(moved, start=rgopt.solve(problem)), rgopt.solve(moved)
    assert warm.nit < cold.nit / 10 and warm.fun == pytest.approx(cold.fun, rel=1e-10)


def test_a_small_change_is_mended_from_the_basis_although_a_cold_solve_takes_the_path():
    problem = production(1000, 10)
    first = rgopt.solve(problem)
    warm = rgopt.solve(with_moved_demands(problem), start=first)
    assert warm.success and warm.counters["barrier_steps"] == 0 < first.counters["barrier_steps"]
