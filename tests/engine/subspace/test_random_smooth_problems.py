"""These problems are convex, so the checked subgradient and duals prove the optimum."""

import numpy as np
import pytest

import rgopt
from benchmarks import families
from benchmarks.highs import run_highs
from rgopt.engine import strategy
from tests.random_problems import SMOOTH_KINDS, Draw, random_smooth_problem
from tests.reference import assert_proved
from tests.routes import take_the_path, use_cholmod


@pytest.fixture(params=["dense", "sparse", "barrier"])
def path(request, monkeypatch):
    """Send small problems down the paths of large ones."""
    if request.param != "dense":
        monkeypatch.setattr(strategy, "MANY_SUPERBASICS", 1)
        monkeypatch.setattr(strategy, "FEW_SUPERBASICS", 1)
    if request.param == "barrier":
        take_the_path(monkeypatch)


@pytest.mark.parametrize("seed", [*range(70), 126, 225, 396, 484, 485, 633])
def test_every_verdict_is_proved(seed, path):
    kinds = [SMOOTH_KINDS[seed % 7], SMOOTH_KINDS[seed // 7 % 7]][: 1 + (seed % 4 == 1)]
    problem = random_smooth_problem(seed, kinds, largest=12 if seed % 5 else 40)
    for x0 in (None, Draw(seed + 2).numbers(len(problem.c))):
        result = rgopt.solve(problem, x0=x0, iteration_limit=3000)
        assert_proved(problem, result, tolerance=1e-7 if kinds == ["quadratic"] else 1e-5)


@pytest.mark.parametrize("seed", range(0, 90, 3))
def test_strictly_convex_quadratics_agree_with_highs(seed):
    problem = random_smooth_problem(seed, ["quadratic"])
    (term,) = problem.terms
    problem = problem.replace(terms=[rgopt.Quadratic(term.sign * (term.Q + np.eye(len(problem.c))))])
    result, peer = rgopt.solve(problem), run_highs(problem, "choose")
    assert result.status == peer.status
    assert not result.success or result.fun == pytest.approx(peer.objective, rel=1e-6)


@pytest.mark.parametrize("kind", ["quadratic", "recourse", "jac"])
def test_the_convex_simplex_method_reaches_the_same_optimum_by_another_path(kind):
    plan = families.production(6, 3)
    problem = plan.replace(terms=[*plan.terms, Draw(3).smooth_term(18, kind)])
    usual, coordinatewise = rgopt.solve(problem), rgopt.solve(problem, method="convex-simplex")
    assert coordinatewise.success
    assert coordinatewise.fun == pytest.approx(usual.fun, rel=1e-9)
    assert coordinatewise.nit != usual.nit


@pytest.mark.parametrize("rows", [20, 300])
def test_recourse_has_no_more_superbasics_than_tenders(rows):
    problem = families.normal_production(rows)
    result = rgopt.solve(problem)
    assert_proved(problem, result, tolerance=1e-6)
    assert 0 < result.counters["superbasics"] <= rows


@pytest.mark.parametrize("with_cholmod", [False, True])
@pytest.mark.parametrize("derivatives", ["jac", "hessp", "hess"])
def test_entropy_transport_matches_sinkhorns_scaling(derivatives, with_cholmod, monkeypatch):
    factorized = use_cholmod(monkeypatch) if with_cholmod else []
    monkeypatch.setattr(strategy, "MAX_DENSE_SUPERBASICS", 300)
    problem = families.entropy_transport(25, with_hessian=derivatives == "hess")
    if derivatives == "hessp":
        (term,) = problem.terms
        problem = problem.replace(terms=[rgopt.Smooth(term.fun, term.jac, hessp=lambda x, p: 0.1 * p / x)])
    plan = np.exp(-problem.c / 0.1).reshape(25, 25)
    for _ in range(500):
        plan *= (problem.row_lower[:25] / plan.sum(axis=1))[:, None]
        plan *= problem.row_lower[25:] / plan.sum(axis=0)
    result = rgopt.solve(problem)
    assert result.success
    assert result.x == pytest.approx(plan.ravel(), rel=1e-4, abs=1e-9)
    assert result.counters["barrier_steps" if derivatives == "hess" else "newton_steps"] > 0
    assert (result.counters["hessian_calls"] > 0) == (derivatives != "jac")
    assert bool(factorized) == with_cholmod


def test_many_bounds_become_active_in_one_step():
    target = np.random.default_rng(0).normal(size=3000)
    distance = rgopt.Smooth(lambda x: (np.sum((x - target) ** 2), 2 * (x - target)), jac=True)
    result = rgopt.solve(rgopt.Problem(lower=np.full(3000, -1), upper=1, terms=[distance]), x0=0)
    assert result.success and result.nit < 20
    assert result.x == pytest.approx(np.clip(target, -1, 1), abs=1e-6)


def test_a_warm_start_after_a_small_change_takes_few_steps():
    problem = families.rebalancing(300)
    changed = problem.replace(c=problem.c * np.random.default_rng(0).uniform(0.999, 1.001, 300))
    result = rgopt.solve(changed, start=rgopt.solve(problem))
    assert_proved(changed, result)
    assert result.nit < 10


def test_a_barrier_path_that_is_cut_short_keeps_its_point_and_can_be_resumed():
    problem = families.normal_production(300)
    whole, early = rgopt.solve(problem), rgopt.solve(problem, iteration_limit=17)
    assert early.status == "iteration_limit" and early.fun == pytest.approx(whole.fun, rel=0.01)
    resumed = rgopt.solve(problem, start=early)
    assert resumed.fun == pytest.approx(whole.fun, rel=1e-9) and resumed.nit < 2 * whole.nit
