import numpy as np
import pytest

import rgopt
from benchmarks import families
from rgopt.engine import strategy
from tests.reference import assert_proved

pytestmark = pytest.mark.filterwarnings("error")
ROWS, WIDTH = 4000, 4


def tall(kind, seed):
    rng = np.random.default_rng(seed)
    X, y = families.regression_data(ROWS, WIDTH, seed)
    if kind == "ties":
        return rgopt.Problem(terms=[rgopt.Quantile(np.round(X), np.round(y), 0.3)])
    if kind == "dependent":
        return rgopt.Problem(terms=[rgopt.Quantile(X[:, [0, 1, 2, 2]] * [1e-5, 1, 1e4, 1], y, 0.99)])
    if kind == "rare column":
        X[5:, 1] = 0
        return rgopt.Problem(
            c=[0, 0.3, 0, 0], terms=[rgopt.Quantile(X, y, weights=rng.exponential(size=ROWS))]
        )
    if kind == "two blocks":
        terms = [
            rgopt.Hinge(X[:2500], y[:2500]),
            rgopt.Absolute(),
            rgopt.SimpleRecourse(X, [0, 1, 5], None, 2, 1),
        ]
        return rgopt.Problem(A=np.ones(WIDTH), row_upper=1, terms=terms)
    if kind == "constraints":
        return rgopt.Problem(
            c=rng.normal(size=WIDTH), A=rng.normal(size=X.shape), row_upper=1 + rng.random(ROWS)
        )
    if kind == "infeasible":
        return rgopt.Problem(A=X, row_lower=y - 3, row_upper=y + 3)
    if kind == "unbounded":
        return rgopt.Problem(c=[ROWS, 0, 0, 0], terms=[rgopt.Quantile(X, y)])
    return families.least_cvar(ROWS, WIDTH, seed)


KINDS = ["ties", "dependent", "rare column", "two blocks", "constraints", "infeasible", "unbounded", "cvar"]


@pytest.mark.parametrize("band", [strategy.BAND, 0.05])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_verdict_is_that_of_all_rows(kind, seed, band, monkeypatch):
    monkeypatch.setattr(strategy, "BAND", band)
    problem = tall(kind, seed)
    plain = rgopt.solve(problem, method="primal")
    for start in ({}, {"x0": np.ones(WIDTH)}, {"start": rgopt.solve(tall(kind, seed + 1))}):
        result = rgopt.solve(problem, **start)
        assert result.status == plain.status
        assert not plain.success or result.fun == pytest.approx(plain.fun, rel=1e-9)
    assert_proved(problem, result)


def test_no_step_is_left_for_the_whole_problem():
    result = rgopt.solve(rgopt.Problem(terms=[rgopt.Quantile(*families.regression_data(20_000, 5))]))
    assert result.success and result.nit > 20 and result.counters["factorizations"] == 1


def test_a_limit_stops_it():
    assert rgopt.solve(tall("cvar", 0), time_limit=0).status == "time_limit"
