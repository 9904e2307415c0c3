"""The bundle method with its masters solved in the dual."""

import numpy as np
import pytest

import rgopt
from benchmarks.nonsmooth_problems import cover_dual, small_cases
from rgopt.engine.strategy import methods as strategy
from rgopt.methods.cutting_planes import dual_master
from tests.random_problems import Draw
from tests.reference import assert_feasible


def test_a_lagrangian_dual_is_proved_with_few_masters_by_the_engine():
    case = cover_dual(300, 1000)
    result = rgopt.solve(case.problem(), x0=case.x0)
    assert result.success and result.fun == pytest.approx(case.optimum, rel=1e-6)
    assert result.counters["masters"] - result.counters["dual_masters"] < 20
    roles = result.partition.columns
    assert (result.x[roles == "nonbasic"] == 0).all() and (result.x[roles == "superbasic"] > 0).all()


@pytest.mark.parametrize("seed", range(40))
def test_rows_bounds_and_several_oracles(seed):
    draw = Draw(seed)
    n, sign, calls = draw.rng.integers(2, 12), -1 if seed % 3 == 0 else 1, []
    unit = 10.0 ** draw.rng.integers(-2, 3, n) if seed % 2 else np.ones(n)
    A, x = draw.matrix(4, n), draw.numbers(n)
    lower, upper = draw.box(x)
    base = rgopt.Problem(
        sign * draw.numbers(n) / unit, A / unit, *draw.box(A @ x), lower * unit, upper * unit
    )
    pieces = [
        (np.vstack([draw.matrix(9, n), 99 * np.eye(n), -99 * np.eye(n)]) / unit, draw.numbers(9 + 2 * n))
        for _ in range(2)
    ]

    def hidden(G, b):
        def oracle(z):
            calls.append(z)
            return (G @ z + b).max(), G[np.argmax(G @ z + b)]

        return rgopt.Oracle(oracle)

    result, expected = (
        rgopt.solve(
            base.replace(terms=[kind(*p) if sign > 0 else -kind(*p) for p in pieces], maximize=sign < 0)
        )
        for kind in (hidden, rgopt.MaxAffine)
    )
    assert result.success and result.counters["dual_masters"] > 0
    assert result.fun == pytest.approx(expected.fun, rel=1e-6, abs=1e-6)
    for z in calls:
        assert_feasible(base, z, tolerance=1e-9)


@pytest.mark.parametrize("fault", ["fails", "infeasible"])
def test_the_engine_takes_over(monkeypatch, fault):
    if fault == "fails":
        monkeypatch.setattr(dual_master, "solve_proximal_qp", lambda qp: False)
    else:
        monkeypatch.setattr(dual_master.DualMaster, "_point", lambda self, centre: np.full(10, 0.05))
    case = next(case for case in small_cases() if case.name == "MAXQUAD-box")
    result = rgopt.solve(case.problem(), x0=case.x0)
    assert result.success and result.fun == pytest.approx(case.optimum, rel=1e-6)
    assert result.counters["dual_master_failures"] == strategy.MAX_DUAL_FAILURES
