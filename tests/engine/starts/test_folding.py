import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from benchmarks import families
from rgopt.engine import strategy
from tests.random_problems import Draw
from tests.reference import assert_proved

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("maximize", [False, True])
def test_the_rewrite_of_simple_recourse_needs_no_step_of_its_own(maximize):
    problem, sense = families.production(30, 100), -1 if maximize else 1
    lp = rgopt.reformulate.linear(problem)
    lp = lp.replace(c=sense * lp.c, offset=sense * lp.offset, maximize=maximize)
    result = rgopt.solve(lp)
    assert sense * result.fun == pytest.approx(rgopt.solve(problem).fun, rel=1e-12)
    assert result.nit > 30 and result.counters["factorizations"] == 1
    assert_proved(lp, result)


def with_parallel_columns(seed):
    draw, rng = Draw(seed), np.random.default_rng(seed)
    base = sp.hstack([sp.csc_array(draw.matrix(6, 5)), sp.eye_array(6)], format="csc")
    A = base[:, rng.integers(11, size=30)] @ sp.diags_array(rng.choice([-2, -1, 0.3, 1, 1e3], 30))
    x = draw.numbers(30)
    lower, upper = draw.box(x)
    if seed % 3:  # few columns without a bound, so that most of these have an optimum
        is_boxed = rng.random(30) < 0.9
        lower, upper = np.where(is_boxed, x - 1, lower), np.where(is_boxed, x + 2, upper)
    rows = draw.box(A @ x + 100 * draw.numbers(6) * (seed % 7 == 0))
    return rgopt.Problem(draw.numbers(30), A, *rows, lower, upper, maximize=seed % 2 == 0)


def test_every_verdict_survives_it(monkeypatch):
    monkeypatch.setattr(strategy, "MIN_FOLDED", 1)
    verdicts, unfolded_exactly = set(), 0
    for problem in map(with_parallel_columns, range(300)):
        result, plain = rgopt.solve(problem), rgopt.solve(problem, method="dual")
        assert result.status == plain.status
        assert not plain.success or result.fun == pytest.approx(plain.fun, rel=1e-8, abs=1e-8)
        assert_proved(problem, result)
        verdicts.add(result.status)
        unfolded_exactly += result.success and result.nit > 0 and result.counters["factorizations"] == 1
    assert len(verdicts) == 3 and unfolded_exactly > 100
