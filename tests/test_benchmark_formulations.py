"""Each formulation, by each general solver, gives back rgopt's optimum."""

import numpy as np
import pytest

import rgopt
from benchmarks import families, sequences, solvers
from benchmarks.formulations import FORMULATIONS
from benchmarks.harness.runner import assess, problems_of
from benchmarks.solvers.modes import MODES

MANY_KINKS, ONE_KINK = ["pieces", "split"], ["pieces", "split", "slacks", "dual"]
STRICTLY_CONVEX, SQUARES = [*ONE_KINK, "box dual"], [*ONE_KINK, "Gram split", "Gram slacks"]
SMALL = [
    (families.basis_pursuit, (10, 30), ONE_KINK),
    (families.chebyshev_fit, (40, 4), ONE_KINK),
    (families.convex_regression, (8,), ONE_KINK),
    (families.cvar_portfolio, (60, 6), ONE_KINK),
    (families.dispatch, (30, 3, True), MANY_KINKS),
    (families.factor_portfolio, (70, 3), STRICTLY_CONVEX),
    (families.fair_svm, (60, 6), STRICTLY_CONVEX),
    (families.fixed_effects, (6, 5, 2), ONE_KINK),
    (families.huber, (40, 4), ONE_KINK),
    (families.huber_lasso, (30, 25), ONE_KINK),
    (families.index_tracking, (30, 8), ONE_KINK),
    (families.intercept_svm, (40, 4), ONE_KINK),
    (families.inventory, (4, 8), ONE_KINK),
    (families.isotonic, (5, 2), STRICTLY_CONVEX),
    (families.lasso, (50, 35, "gram", True), SQUARES),
    (families.lasso, (20, 35, "rows"), SQUARES),
    (families.lasso, (20, 35, "squares"), SQUARES),
    (families.elastic_net, (30, 20, 4), [*SQUARES, "box dual"]),
    (families.fused_lasso, (20, 30), SQUARES),
    (families.nonnegative_least_squares, (40, 15, 4), SQUARES),
    (families.multi_period_portfolio, (8, 3), ONE_KINK),
    (families.multicommodity_flow, (3, 2), ONE_KINK),
    (families.network_flow, (4,), MANY_KINKS),
    (families.newsvendors, (12, 3, 5), MANY_KINKS),
    (families.optimal_transport, (5,), ONE_KINK),
    (families.quantile_lasso, (15, 30), ONE_KINK),
    (families.signed_svm, (30, 20, 4), STRICTLY_CONVEX),
    (families.squared_hinge_svm, (40, 5), STRICTLY_CONVEX),
    (families.total_variation, (5,), STRICTLY_CONVEX),
    (families.tracking_control, (3, 1, 20), STRICTLY_CONVEX),
    (families.trend_filter, (30, 2, 1.0), STRICTLY_CONVEX),
]
LINEAR_TASKS = [(sequences.cvar_frontier, (40, 5, 3)), (sequences.quantile_path, (30, 3, 3))]
QUADRATIC_TASKS = [(sequences.backtest, (15, 3)), (sequences.mpc, (3, 2, 4, 3))]


def _name(value):
    return getattr(value, "__name__", None)


def assert_optimal(task, outcome):
    assert outcome.status == "optimal"
    found, optimum = assess(task, outcome), sum(rgopt.solve(problem).fun for problem in problems_of(task))
    assert found["violation"] <= 1e-6 and found["minimum"] == pytest.approx(optimum, rel=1e-6, abs=1e-6)


def by_general(task, mode, form):
    module = MODES[mode][0]
    pytest.importorskip("highspy" if module == "highs" else module, reason=f"{mode} is not installed")
    (peer,) = solvers.general(f"{mode} on {form}").values()
    return peer(task, 60)


@pytest.mark.parametrize(("family", "arguments", "forms"), SMALL, ids=_name)
def test_every_formulation_has_the_same_optimum(family, arguments, forms):
    problem = family(*arguments)
    for form in forms:
        assert_optimal(problem, by_general(problem, "Clarabel", form))


@pytest.mark.parametrize("form", ["split", "dual"])
@pytest.mark.parametrize("mode", MODES)
def test_every_mode_gives_the_point_and_the_duals(mode, form):
    is_for_lps = mode.startswith("HiGHS")
    problem = families.cvar_portfolio(60, 6) if is_for_lps else families.fair_svm(40, 5)
    assert_optimal(problem, by_general(problem, mode, form))


@pytest.mark.parametrize(
    ("mode", "form", "family", "arguments"),
    [("HiGHS simplex", form, *task) for form in ("pieces", "dual") for task in LINEAR_TASKS]
    + [
        (mode, "pieces", *task)
        for mode in ("PIQP", "PIQP dense", "Clarabel", "OSQP")
        for task in QUADRATIC_TASKS
    ],
    ids=_name,
)
def test_peers_follow_a_sequence_by_updates(mode, form, family, arguments):
    problems = family(*arguments)
    assert_optimal(problems, by_general(problems, mode, form))


@pytest.mark.parametrize(("family", "arguments"), LINEAR_TASKS + QUADRATIC_TASKS, ids=_name)
def test_a_live_solver_follows_a_sequence(family, arguments):
    problems = family(*arguments)
    assert_optimal(problems, solvers.live(problems, 600))


def test_split_leaves_no_row_for_a_cost_on_a_variable():
    problem = families.dispatch(30, 3)
    program = FORMULATIONS["split"](problem).program
    assert program.A.shape == (60, (3 * 4 + 5) * 30 - np.sum(problem.upper == 0))


@pytest.mark.parametrize(
    ("form", "problem"), [("dual", families.network_flow(3)), ("box dual", families.huber(9, 2))]
)
def test_a_formulation_refuses_what_it_cannot_hold(form, problem):
    with pytest.raises(ValueError, match=r"more than one kink|positive diagonal"):
        FORMULATIONS[form](problem)
