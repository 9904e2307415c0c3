"""Small problems of kinds that have tripped other solvers, and empty ones."""

import numpy as np
import pytest

import rgopt
from rgopt import Problem
from tests.reference import assert_proved

INF = np.inf
YEARS = np.array([0, 1, 1, 2, 3, 3, 4, 5.0])
SALES = 2 + 3 * YEARS + [0, 0, 0, 5, 0, -2, 0, 0]
CASES = {
    # Beale's example, on which Dantzig's rule cycles.
    "cycling": (
        Problem(
            [-0.75, 150, -0.02, 6],
            [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]],
            row_upper=[0, 0, 1],
            lower=0,
        ),
        -0.05,
    ),
    "parallel rows that just miss": (
        Problem([1, 1], [[1, 2], [3, 6]], [None, 9.00003], [3, None], lower=0),
        "infeasible",
    ),
    "a free fall in an empty column": (
        Problem([1, 1e-9], [[2, 0]], 1, 4, upper=[None, 3]),
        "unbounded",
    ),
    "infeasible and dual infeasible": (Problem([-1, -1], [[1, -1], [-1, 1]], [1, 1], lower=0), "infeasible"),
    # u + v >= 4, u + 2v >= 6 at costs 3 and 4, with u = 1e-9 x and v = 1e5 y.
    "mixed units": (Problem([3e-9, 4e5], [[1e-12, 1e2], [1e-5, 2e9]], [4e-3, 6e4], lower=0), 14),
    "a tiny objective": (Problem([-1e-14, -2e-14], [[1, 1]], row_upper=4, lower=0, upper=3), -7e-14),
    "a quantile fit with ties": (Problem(terms=[rgopt.Quantile(np.c_[YEARS**0, YEARS], SALES, 0.6)]), 3.8),
    "the same as an LP": (
        Problem(
            np.r_[0, 0, [0.6] * 8, [0.4] * 8],
            np.c_[YEARS**0, YEARS, np.eye(8), -np.eye(8)],
            SALES,
            SALES,
            lower=[None] * 2 + [0] * 16,
        ),
        3.8,
    ),
    # Only the larger demand's minimum delivery forces capacity up to 20.
    "incomplete recourse": (
        Problem([4, -3, -1], [[-1, 1, 0], [-1, 0, 1]], row_upper=0, lower=[0, 4, 20], upper=[None, 8, 40]),
        36,
    ),
    "nothing at all": (Problem(offset=2), 2),
    "no rows": (Problem([1, -1], lower=-2, upper=3), -5),
    "no columns": (Problem(A=np.zeros((2, 0)), row_lower=-1), 0),
    "an empty row that cannot hold": (Problem([1], [[0]], 1e-9, lower=0), "infeasible"),
    "no objective": (Problem(A=[[1, 1], [2, 2]], row_lower=[1, 2], row_upper=[1, 2]), 0),
    "a term without rows": (Problem([1], lower=1, terms=[rgopt.Hinge(np.zeros((0, 1)))]), 1),
    "everything fixed": (Problem([1, 2], [[1, 1]], 3, 3, [1, 2], [1, 2]), 5),
    "a kink cannot stop a steeper cost": (Problem([-2], terms=[rgopt.Absolute()]), "unbounded"),
}


@pytest.mark.parametrize("method", ["auto", "primal", "dual"])
@pytest.mark.parametrize("name", CASES)
def test_case(name, method):
    problem, expected = CASES[name]
    result = rgopt.solve(problem, method=method)
    if isinstance(expected, str):
        assert result.status == expected
    else:
        assert result.success
        assert result.fun == pytest.approx(expected, rel=1e-9, abs=0)
    assert_proved(problem, result)


def test_duals_are_derivatives_of_the_optimum():
    for sense in (1, -1):
        problem = Problem(
            sense * np.array([-3, -2, 4]), [[1, 1, 1]], None, 10, 0, [4, 20, 5], maximize=sense < 0
        )
        result = rgopt.solve(problem)
        assert list(result.x) == [4, 6, 0]
        assert list(sense * result.row_duals) == [-2]
        assert list(sense * result.reduced_costs) == [-1, 0, 6]
        assert list(result.partition.columns) == ["nonbasic", "basic", "nonbasic"]


def test_the_newsvendor_stops_at_the_critical_fractile():
    demand = rgopt.SimpleRecourse(None, [30, 10, 20], [0.2, 0.3, 0.5], shortage=5, surplus=1)
    result = rgopt.solve(Problem([2], lower=0, terms=[demand]))
    assert (result.x[0], result.fun) == pytest.approx((20, 40 + 5 * 2 + 3))
    assert result.term_slopes[0] == pytest.approx([-2])
    assert result.reduced_costs[0] == 0


@pytest.mark.parametrize("method", ["auto", "primal", "dual"])
@pytest.mark.parametrize("seed", range(3))
def test_separable_data_whose_multipliers_all_vanish(seed, method):
    X = np.random.default_rng(seed).normal(size=(2000, 5))
    result = rgopt.solve(Problem(terms=[rgopt.Hinge(-X * np.sign(X.sum(1))[:, None], -1)]), method=method)
    assert result.success and result.fun == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("room", "status"), [(1e-9, "infeasible"), (3e-9, "optimal")])
def test_a_large_row_does_not_excuse_a_small_one_that_it_is_not_connected_with(room, status):
    rows = {"A": [[1e-8, 1, 0], [0, 0, 1]], "row_lower": [1e-8, 1e9]}
    result = rgopt.solve(rgopt.Problem([1, 0, 1e-9], **rows, lower=0, upper=[0.8, room, None]))
    assert result.status == status
    assert not result.success or result.x == pytest.approx([0.7, room, 1e9], rel=1e-7, abs=0)
