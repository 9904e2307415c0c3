"""Each rule on a problem of its own; test_chain.py and the tests of the start have the random ones."""

import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from rgopt.presolve.chain import presolve
from rgopt.presolve.elimination import reduction
from rgopt.presolve.program import Thresholds
from tests.reference import assert_proved
from tests.spelled_out import with_short_rows

INF = np.inf
pytestmark = pytest.mark.filterwarnings("error")


def eliminated(problem):
    return presolve(problem, [reduction.find_eliminations], Thresholds()).problem


# The columns and rows that are left, and the problem.
CASES = {
    "singleton row": ((0, 0), ([1], [[2]], 1, None)),
    "redundant row": ((0, 0), ([-1, -1], [[1, 1]], None, 2, 0, 1)),
    "forcing row": ((0, 0), ([-1, -1, -1], [[1, 2, 3]], None, 0, 0, None)),
    "dominated columns": ((0, 0), ([1, 1], [[1, 1]], None, 5, 0, None)),
    "doubleton equation": ((0, 0), ([1, 2], [[1, 1]], 3, 3, 0, 2)),
    "implied free singleton": ((0, 0), ([1, 2, 3], [[1, 1, 1]], 5, 5, 0, [1, 1, 9])),
    "only lock": ((0, 0), ([-1, -1, 3], [[-1, -2, 1]], 1, None, 0, [1, 1, None])),
    "slack": ((1, 2), ([-1, -2, 0], [[1, 1, 1]], 1, 1, 0, None)),
    "nothing": ((1, 2), ([-1, -2], [[1, 1]], None, 1, 0, None)),
    "contradiction": ((1, 1), ([1], [[1]], 2, 3, 0, 1)),
    "ray": ((0, 1), ([-1, 1], [[0, 1]], 1, None, 0, None)),
}


@pytest.mark.parametrize("name", CASES)
def test_what_each_rule_leaves(name):
    shape, arguments = CASES[name]
    problem = rgopt.Problem(*arguments)
    smaller = eliminated(problem)
    stated, reduced = rgopt.solve(problem), rgopt.solve(smaller)
    assert smaller.A.shape == shape and reduced.status == stated.status
    assert not stated.success or reduced.fun == pytest.approx(stated.fun)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (2, 2)])
def test_a_matrix_without_entries(shape):
    problem = rgopt.Problem(np.ones(shape[1]), sp.csr_array(shape), -1, 1, 0, 1)
    assert rgopt.solve(eliminated(problem)).fun == 0


@pytest.mark.parametrize(("name", "value"), [("ROOM", 1), ("EFFORT", 1)])
def test_it_may_run_out_of_room_or_effort(name, value, monkeypatch):
    monkeypatch.setattr(reduction, name, value)
    for problem in map(with_short_rows, range(100)):
        stated, reduced = rgopt.solve(problem), rgopt.solve(eliminated(problem))
        assert reduced.status == stated.status
        assert not stated.success or reduced.fun == pytest.approx(stated.fun, abs=1e-8)


def test_a_staircase_needs_no_step_of_its_own():
    """Stock is carried from one period to the next, and sales are tied to it by equations."""
    periods, random = 400, np.random.default_rng(0)
    one, before = sp.eye_array(periods), sp.eye_array(periods, k=-1)
    A = sp.block_array([[one - 0.9 * before, -one, one], [-0.5 * one, None, one]])
    c = np.concatenate([np.full(periods, 0.1), random.uniform(1, 3, periods), -random.uniform(1, 4, periods)])
    problem = rgopt.Problem(c, A, 0, 0, 0, np.repeat([9.0, 4, INF], periods))
    result = rgopt.solve(problem)
    assert result.counters["factorizations"] == 1 and result.fun == pytest.approx(
        rgopt.solve(problem, method="dual").fun
    )
    assert_proved(problem, result)
