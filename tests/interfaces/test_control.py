"""Control problems whose bases or prices are extreme. The optima are those of Clarabel."""

import pytest

import rgopt

models = pytest.importorskip("benchmarks.cvxpy_models", reason="CVXPY is not installed")


def solved(model):
    model.solve(solver=rgopt.interfaces.cvxpy.Solver())
    assert model.status == "optimal"
    assert max(abs(constraint.violation()).max() for constraint in model.constraints) < 1e-7
    return model.value, model.solver_stats.extra_stats.counters


@pytest.mark.parametrize("steps", [500, 2000])
def test_a_long_unstable_horizon_keeps_its_optimum_through_the_crossover(steps):
    assert solved(models.pendulum(steps))[0] == pytest.approx(74.11428143, rel=1e-8)


def test_soft_limits_at_a_high_price_take_few_steps():
    value, counters = solved(models.soft_limits(8, 2, 30))
    assert value == pytest.approx(139902130.3, rel=1e-8)
    assert 0 < counters["barrier_steps"] < 50 and counters["dual_steps"] < 300
