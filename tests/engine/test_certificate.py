"""The certificate must refuse what is wrong, whatever the engine believes."""

import numpy as np
import pytest

import rgopt
from rgopt.engine.certificate import optimality as certificate
from rgopt.engine.form.scaling import choose_scaling
from rgopt.engine.form.standard import StandardForm


def prepared(problem):
    form = StandardForm(problem)
    return form, choose_scaling(form)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("v", "y", "primal", "dual"),
    [
        ([2, 0, 2], 1, True, True),
        ([0, 2, 2], 3, True, False),  # the wrong vertex
        ([3, 0, 3], 1, True, False),  # a multiplier on a slack row
        ([1.99999, 0, 2], 1, False, True),
    ],
)
def test_optimality(v, y, primal, dual, unit):
    form, scaling = prepared(rgopt.Problem([unit, 3 * unit], [[1, 1]], 2, lower=0))
    conditions = certificate.Optimality(form, scaling, np.array(v, float), np.array([y * unit]), form.cost)
    assert conditions.primal(2 * unit, 1e-7).holds == primal
    assert conditions.dual(2 * unit, 1e-7).holds == dual


@pytest.mark.parametrize(
    ("y", "proves"), [([1, -1], True), ([1, -0.9], False), ([-1, 1], False), ([0, 0], False)]
)
def test_infeasibility(y, proves):
    form, scaling = prepared(rgopt.Problem(A=[[1, 1], [1, 1]], row_lower=[2, None], row_upper=[None, 1]))
    assert (certificate.infeasibility(form, scaling, np.array(y, float)) is not None) == proves


@pytest.mark.parametrize(
    ("ray", "proves"), [([1, 1], True), ([1, 0.999], False), ([1, 2], False), ([-1, -1], False)]
)
def test_unboundedness(ray, proves):
    form, scaling = prepared(rgopt.Problem([-2, 0], [[1, -1]], None, 0, 0, terms=[rgopt.Hinge([0, 1], 5)]))
    assert (certificate.unboundedness(form, scaling, np.array(ray, float)) is not None) == proves
