"""What an earlier problem has left in reused storage changes nothing."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rgopt
from rgopt.engine import storage
from tests.random_problems import Draw


def of_one_shape(seed):
    """Linear, kinked or quadratic, with any verdict."""
    draw, n = Draw(seed), 9
    A, x, T = draw.matrix(7, n), draw.numbers(n), draw.matrix(n, n)
    terms = [[], [rgopt.Absolute(None, draw.numbers(n))], [rgopt.Quadratic(T.T @ T)]][seed % 3]
    return rgopt.Problem(
        draw.numbers(n), A, *draw.box(A @ x + draw.numbers(7) * (seed % 5 == 0)), *draw.box(x), terms
    )


def outcome(seed):
    result = rgopt.solve(of_one_shape(seed), method=["auto", "dual"][seed % 4 == 1])
    return result.status, result.counters, result.x.tolist(), result.row_duals.tolist()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_answers_are_those_of_new_storage_to_the_last_bit(threads):
    expected = []
    for seed in range(90):
        storage._spares.clear()
        expected.append(outcome(seed))
    with ThreadPoolExecutor(threads) as pool:
        assert list(pool.map(outcome, range(90))) == expected
    assert (7, 9) in storage._spares and len({status for status, *_ in expected}) == 3


def test_a_solve_inside_a_callback_has_storage_of_its_own():
    plain = rgopt.solve(problem := of_one_shape(7))
    nested = rgopt.solve(problem, callback=lambda _: rgopt.solve(of_one_shape(4)))
    assert plain.nit > 1 and np.array_equal(nested.x, plain.x)
