"""Re-solves of a QP keep the factor R, through changes of the bounds too."""

import pytest

import rgopt
from benchmarks.sequences import mpc
from tests.reference import assert_proved


def test_a_control_problem_is_followed_without_phase_1():
    problems = mpc(6, 3, 10, steps=30)
    solver, results = rgopt.Solver(problems[0]), []
    for problem in problems:
        solver.update(row_lower=problem.row_lower, row_upper=problem.row_upper)
        results.append(result := solver.solve())
        assert_proved(problem, result)
        assert result.fun == pytest.approx(rgopt.solve(problem).fun, rel=1e-9)
    assert sum(result.counters["primal_steps"] for result in results[1:]) == 0


def test_a_violated_basic_trades_places_with_a_superbasic():
    squares = rgopt.Quadratic([[1, 0, 0], [0, 1, 0], [0, 0, 1]])
    solver = rgopt.Solver(rgopt.Problem(0, [1, 1, 1], 1, 1, 0, 1, [squares]))
    solver.solve()
    solver.update(row_lower=2.4, row_upper=2.4)
    result = solver.solve()
    assert result.x == pytest.approx([0.8] * 3)
    assert result.counters["primal_steps"] == 0 < result.counters["basis_swaps"]
    solver.update(row_lower=3.1, row_upper=3.1)
    assert solver.solve().status == "infeasible"
