from unittest.mock import patch

import numpy as np
import pytest

import rgopt
from benchmarks import families
from rgopt.engine import strategy
from tests.random_problems import Draw
from tests.reference import assert_proved

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("levels", [3, 400])
def test_a_large_problem_takes_few_steps_after_the_path(levels):
    problem = families.production(700, levels)
    quick, plain = rgopt.solve(problem), rgopt.solve(problem, method="dual")
    assert quick.counters["barrier_steps"] > 0 == plain.counters["barrier_steps"]
    assert quick.nit < plain.nit / 2 and quick.fun == pytest.approx(plain.fun, rel=1e-10)
    assert_proved(problem, quick)


def test_ties_and_all_verdicts_survive_it():
    assert sum(path_is_taken(seed) for seed in range(60)) > 45


def path_is_taken(seed):
    draw, n = Draw(seed), 30
    A, x = draw.matrix(25, n), draw.numbers(n)
    many = rgopt.SimpleRecourse(draw.matrix(8, n), draw.numbers(8, 200), None, 2, 1)
    rows = draw.box(A @ x + draw.numbers(25) * (seed % 5 == 0))
    problem = rgopt.Problem(draw.numbers(n), A, *rows, *draw.box(x), [many, rgopt.Hinge(np.eye(3, n))])
    plain = rgopt.solve(problem)
    with patch.multiple(strategy, MIN_KINKED_ROWS=0, FULL_COLUMN=0, MIN_VIOLATED=0):
        quick = rgopt.solve(problem)
    assert quick.status == plain.status
    assert not plain.success or quick.fun == pytest.approx(plain.fun, rel=1e-8, abs=1e-8)
    assert_proved(problem, quick)
    return quick.counters["barrier_steps"] > 0
