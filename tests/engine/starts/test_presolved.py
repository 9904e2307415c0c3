import numpy as np
import pytest

import rgopt
from benchmarks import families
from rgopt.engine import strategy
from rgopt.engine.starts import presolved
from rgopt.model.roles import BASIC
from rgopt.presolve.chain import Presolved
from rgopt.presolve.program import Thresholds
from tests.reference import assert_proved
from tests.spelled_out import (
    in_other_units,
    negated,
    with_curvature,
    with_epigraphs,
    with_everything,
    with_parallel_columns,
    with_short_rows,
    with_squared_epigraphs,
    with_squares,
)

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


@pytest.mark.parametrize(
    "family", [families.median_epigraphs, families.cvar_epigraphs, families.svm_epigraphs]
)
def test_epigraphs_need_no_step_of_their_own(family):
    problem = family(1200, 5)
    result = rgopt.solve(problem)
    assert 0 < result.nit < 100 and result.counters["factorizations"] == 1
    assert_proved(problem, result)
    assert rgopt.solve(problem, start=result).nit == 0


def test_ranges_are_those_of_the_stated_problem():
    problem, chosen = families.median_epigraphs(600, 3), {"rows": range(20), "columns": range(10)}
    found, plain = (
        rgopt.ranging(problem, rgopt.solve(problem, method=m), **chosen) for m in ("auto", "dual")
    )
    for side in ("low", "high"):
        np.testing.assert_allclose(found.rows[side], plain.rows[side], atol=1e-8)
        np.testing.assert_allclose(found.columns[side], plain.columns[side], atol=1e-8)


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr("rgopt.engine.strategy.presolve.FOR_A_START", Thresholds())
    monkeypatch.setattr(presolved, "thresholds_of_start", lambda form: Thresholds())


@pytest.fixture
def handed_over(monkeypatch, at_any_size):
    """The iteration counts at which smaller problems ended."""
    counts, start = [], presolved.start_presolved

    def counted(work, minimize):
        start(work, minimize)
        if work.origin is strategy.Origin.BASIS:
            assert np.count_nonzero(work.state.role == BASIC) == work.form.rows
            counts.append(work.state.iterations)

    monkeypatch.setattr("rgopt.engine.parts.start_presolved", counted)
    return counts


def assert_same_verdict(problem, result):
    plain = rgopt.solve(problem, method="dual")
    assert result.status == plain.status
    assert not plain.success or result.fun == pytest.approx(plain.fun, rel=1e-8, abs=1e-8)
    assert_proved(problem, result)


VARIANTS = {
    "as drawn": lambda problem, seed: problem,
    "negated": lambda problem, seed: negated(problem),
    "curved": with_curvature,
    "badly scaled": in_other_units,
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    "draw",
    [
        with_epigraphs,
        with_parallel_columns,
        with_everything,
        with_short_rows,
        with_squares,
        with_squared_epigraphs,
    ],
)
def test_every_verdict_survives_it_and_an_optimal_basis_stays_optimal(draw, variant, handed_over):
    verdicts, optima, exact = set(), 0, 0
    polish = draw in (with_squares, with_squared_epigraphs)  # steps on curves stop at the tolerance
    for seed in range(150):
        problem = VARIANTS[variant](draw(seed), seed)
        handed_over.clear()
        result = rgopt.solve(problem)
        if result.success and handed_over:
            optima += 1
            exact += result.nit <= handed_over[-1] + polish and not result.counters["basis_repairs"]
        assert_same_verdict(problem, result)
        verdicts.add(result.status)
    assert len(verdicts) >= 2 and optima > 25 and exact >= 0.95 * optima


def test_a_fault_in_a_reduction_only_costs_time(monkeypatch, at_any_size):
    basis, random = Presolved.basis, np.random.default_rng(0)

    def garbled(*arguments):
        value, role = basis(*arguments)
        return value + random.normal(size=len(value)), random.permutation(role)

    monkeypatch.setattr(Presolved, "basis", garbled)
    for problem in map(with_everything, range(60)):
        assert_same_verdict(problem, rgopt.solve(problem))


def test_a_kink_beyond_all_bounds_does_no_harm(at_any_size):
    problem = rgopt.Problem([0, 1], [[-1e-12, 1], [1e-12, 1]], [-1e19, 1e19], None, [-2, None], [2, None])
    assert rgopt.solve(problem).fun == rgopt.solve(problem, method="dual").fun
