"""Masters whose cuts are differences have the same solutions as the plain ones."""

import numpy as np
import pytest

import rgopt
from rgopt.engine.strategy import methods as strategy
from rgopt.methods.shared.outer import OuterModel
from tests.methods.test_two_stage import assert_verdict
from tests.two_stage_problems import random_two_stage


@pytest.mark.parametrize("regularization", ["polygon", "box", "proximal"])
@pytest.mark.parametrize("seed", range(12))
def test_shared_slopes_change_no_master(seed, regularization, monkeypatch):
    monkeypatch.setattr(strategy, "sharing_slopes_pays", lambda cuts, saved: True)
    master = OuterModel.master

    def compared(model, problem, with_costs=True, shares_slopes=False):
        built = master(model, problem, with_costs, shares_slopes)
        if shares_slopes:
            boxed = problem.replace(lower=np.maximum(problem.lower, -50), upper=np.minimum(problem.upper, 50))
            plain, shared = (rgopt.solve(master(model, boxed, True, shares)) for shares in (False, True))
            assert shared.status == plain.status
            assert not plain.success or shared.fun == pytest.approx(plain.fun, abs=1e-6)
        return built

    monkeypatch.setattr(OuterModel, "master", compared)
    model, maximize = random_two_stage(seed), seed % 2 == 0
    result = rgopt.solve(model.problem(maximize), method="l-shaped", regularization=regularization)
    assert_verdict(model, result, -1 if maximize else 1)
