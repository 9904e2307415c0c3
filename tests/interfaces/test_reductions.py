"""The reductions on plain problems: a restored point must meet the given problem's optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from rgopt.interfaces.reductions.bound_rows import BoundRows
from rgopt.interfaces.reductions.kinks import Kinks
from rgopt.linalg.parallel import parallel_rows

INF = np.inf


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


def random_problem(seed):
    """Epigraphs of every shape on a few shared forms, and near misses, in small integers that make ties."""
    random = np.random.default_rng(seed)
    n, k = random.integers(1, 5), random.integers(1, 7)
    forms = np.vstack([random.integers(-2, 3, (3, n)), np.eye(n)])
    c = np.concatenate([random.integers(-1, 2, n), random.choice([-2, -0.3, 0.7, 1, 3], k)])
    lower = np.concatenate([random.choice([-INF, -3, 0], n), random.choice([-INF, -INF, -1, 0], k)])
    upper = np.concatenate([random.choice([INF, 2, 4], n), random.choice([INF, INF, INF, 1], k)])
    rows, sides = [], []
    for j in range(n, n + k):
        form = random.choice(forms)
        for _ in range(random.integers(1, 5)):
            row = np.zeros(n + k)
            row[:n] = random.integers(-2, 3) * (form if random.random() < 0.9 else random.choice(forms))
            row[random.integers(n + k)] += random.random() < 0.05
            row[j] = np.sign(c[j])
            scale, side = random.choice([-3, -1, 0.1, 1]), random.integers(-3, 4)
            rows.append(scale * row)
            sides.append(sorted([scale * side, scale * (INF if random.random() < 0.95 else side + 2)]))
    curved = np.diag((random.random(n + k) < np.repeat([0.7, 0.1], [n, k])).astype(float))
    terms = [rgopt.Quadratic(curved)] if seed % 3 == 0 else []
    return rgopt.Problem(c, rows, *np.transpose(sides), lower, upper, terms, offset=1.5)


def test_random_problems_keep_their_verdicts_values_and_duals():
    recovered = 0
    for seed in range(250):
        problem = random_problem(seed)
        bound_rows = BoundRows(problem)
        kinks = Kinks(bound_rows.problem)
        direct, reduced = rgopt.solve(problem), rgopt.solve(kinks.problem)
        assert reduced.status == direct.status, seed
        if direct.success:
            assert reduced.fun == pytest.approx(direct.fun, abs=1e-8), seed
            assert_optimal(problem, bound_rows.restore(kinks.restore(reduced)))
            recovered += len(kinks.problem.c) < len(problem.c)
    assert recovered > 80


def test_a_farkas_vector_is_restored_for_the_given_rows():
    proved = 0
    for seed in range(250):
        problem, random = random_problem(seed), np.random.default_rng(seed)
        first = np.eye(1, len(problem.c)) * random.choice([-2, 0.5], (2, 1))  # bounds, often contradictory
        problem = problem.replace(
            A=np.vstack([problem.A.toarray(), first]),
            row_lower=np.append(problem.row_lower, random.integers(-2, 4, 2)),
            row_upper=np.append(problem.row_upper, [INF, INF]),
        )
        bound_rows = BoundRows(problem)
        kinks = Kinks(bound_rows.problem)
        if (reduced := rgopt.solve(kinks.problem)).status == "infeasible":
            point = bound_rows.restore(kinks.restore(reduced))
            y, z = point.row_duals, np.round(point.reduced_costs, 12)
            np.testing.assert_allclose(problem.A.T @ y + z, 0, atol=1e-11)
            sides = np.where(y > 0, problem.row_lower, problem.row_upper)
            bounds = np.where(z > 0, problem.lower, problem.upper)
            assert y[y != 0] @ sides[y != 0] + z[z != 0] @ bounds[z != 0] > 1e-3, seed
            proved += len(kinks.problem.c) < len(problem.c)
    assert proved > 50


def absolute_value(**changes):
    """t >= |x - 1| with x in [-2, 2]."""
    problem = rgopt.Problem([0, 1], [[-1, 1], [1, 1]], [-1, 1], None, [-2, None], [2, None])
    return problem.replace(**changes)


@pytest.mark.parametrize("changes", [{}, {"lower": [-2, 0]}], ids=str)
def test_an_absolute_value_becomes_one_kink_on_its_variable(changes):
    problem = Kinks(absolute_value(**changes)).problem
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
        {"terms": [rgopt.Quadratic(np.eye(2))]},
        {"terms": [rgopt.Absolute()]},
    ],
    ids=str,
)
def test_a_column_that_is_more_than_a_maximum_stays(changes):
    problem = absolute_value(**changes)
    assert Kinks(problem).problem is problem


def test_rows_are_parallel_only_up_to_rounding():
    row = np.array([0.1, 0.7, -1 / 3])
    rows = [row, [0, 5, 0], -0.3 * row, row * [1, 1, 1 + 1e-14], [0, -1, 0], row * [1, -1, 1]]
    leaders, factors = parallel_rows(sp.csr_array(np.array(rows)))
    assert list(leaders) == [0, 1, 0, 3, 1, 5]
    np.testing.assert_allclose(factors, [1, 1, -0.3, 1, -0.2, 1])


@pytest.mark.parametrize(("entry", "side", "rows"), [(2, 1, 0), (2, 3, 1), (-1e-30, -1, 1)])
def test_a_row_becomes_a_bound_unless_no_bound_can_say_it(entry, side, rows):
    problem = BoundRows(rgopt.Problem(A=[[entry]], row_lower=side, upper=1)).problem
    assert problem.A.shape == (rows, 1) and problem.lower[0] == (-INF if rows else 0.5)
