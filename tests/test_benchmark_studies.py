"""The studies' models and comparisons, at sizes that take no time."""

import pytest

import rgopt
from benchmarks import cvxpy_models, families
from benchmarks.highs import run_highs
from benchmarks.studies import choice, modelling
from rgopt.interfaces.cvxpy import Solver


@pytest.mark.parametrize(
    ("build", "arguments"),
    [
        (cvxpy_models.least_risk, ("CDAR", 40, 4)),
        (cvxpy_models.pendulum, (10,)),
        (cvxpy_models.soft_limits, (3, 1, 5, 10.0)),
    ],
)
def test_both_solvers_agree_through_cvxpy(build, arguments):
    model = build(*arguments)
    ours, theirs = (modelling.through_cvxpy(model, solver)[1][0] for solver in (Solver(), "CLARABEL"))
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_random_matrices_agree_with_their_extensive_form():
    problem = families.two_stage_cvar(30, 0.9)
    assert rgopt.solve(problem).fun == pytest.approx(run_highs(rgopt.reformulate.linear(problem)).objective)


def test_no_choice_is_better_than_the_best(monkeypatch):
    monkeypatch.setattr(choice, "TIME_LIMIT", 600)
    assert choice.compare("small", families.transport(5, 3)) >= 1
