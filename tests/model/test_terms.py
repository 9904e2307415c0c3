import numpy as np
import pytest

from rgopt import Absolute, CVaR, Hinge, PiecewiseLinear, Problem, Quantile, SimpleRecourse
from rgopt.model.ragged import Ragged


@pytest.mark.parametrize(
    ("term", "value"),
    [
        (Absolute(center=[0, 1], weights=2), 2 * 3 + 2 * 2),
        (Hinge([[1, 1], [1, -1]], threshold=3), 1),
        (Quantile([[1, 0], [0, 1]], [4, -3], 0.9, [1, 10]), 0.9 + 10 * 0.1 * 2),
        (PiecewiseLinear(None, [[1, 2], []], [[0, 1, 5], [4]]), 1 + 5 - 4),
        (SimpleRecourse(None, [[5, 1], [0]], [[0.25, 0.75], [1]], 8, [2, 0]), 0.25 * 16 + 0.75 * 4 + 8),
        (SimpleRecourse(None, [0, 4], None, 1, 0), 0.5 + 3),
        (CVaR([[1, 0], [0, 1], [1, 1], [0, 0]], 0.6), (0.25 * 3 + 0.15 * 2) / 0.4),
        (-Absolute(), -4),
    ],
)
def test_value(term, value):
    assert term.value([3, -1]) == pytest.approx(value)


def test_scalars_broadcast_and_missing_bounds_are_infinite():
    problem = Problem(2, [[1, 2, 3]], row_upper=1e30, lower=[0, None, -1e20])
    assert list(problem.c) == [2, 2, 2]
    assert list(problem.lower) == [0, -np.inf, -np.inf]
    assert (problem.row_lower[0], problem.row_upper[0], problem.upper[0]) == (-np.inf, np.inf, np.inf)


@pytest.mark.parametrize("spacing", [1.0, 1e-15, 0.0])
def test_levels_are_sorted_however_close_they_lie(spacing):
    rng = np.random.default_rng(0)
    table = [[0.0], [-1.0], [1.0]] + spacing * rng.normal(size=(3, 300))
    rows, order = Ragged.of(table).sorted()
    assert np.array_equal(rows, np.sort(table)) and np.array_equal(table.ravel()[order], rows.flat)
