"""The certificate must refuse what is wrong, whatever the engine believes."""

import numpy as np
import pytest

import rgopt
from rgopt.engine.certificate.optimality import Optimality, check_columns, check_rows, find_subgradient
from rgopt.engine.certificate.rays import infeasibility, unboundedness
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
    conditions = Optimality(form)
    conditions.use_scaling(scaling)
    conditions.v[:], conditions.y[:] = v, y * unit
    find_subgradient(conditions)
    check_rows(conditions, 2 * unit, 1e-7)
    check_columns(conditions, 2 * unit, 1e-7)
    assert (conditions.primal.holds, conditions.dual.holds) == (primal, dual)


@pytest.mark.parametrize("where", ["v", "y", "smooth_gradient"])
def test_a_candidate_with_nan_in_it_is_refused(where):
    form, scaling = prepared(rgopt.Problem([1, 3], [[1, 1]], 2, lower=0))
    conditions = Optimality(form)
    conditions.use_scaling(scaling)
    conditions.v[:], conditions.y[:] = [2, 0, 2], 1
    getattr(conditions, where)[0] = np.nan
    find_subgradient(conditions)
    check_rows(conditions, 2, 1e-7)
    check_columns(conditions, 2, 1e-7)
    assert not (conditions.primal.holds and conditions.dual.holds)


@pytest.mark.parametrize(
    ("y", "proves"), [([1, -1], True), ([1, -0.9], False), ([-1, 1], False), ([0, 0], False)]
)
def test_infeasibility(y, proves):
    form, scaling = prepared(rgopt.Problem(A=[[1, 1], [1, 1]], row_lower=[2, None], row_upper=[None, 1]))
    assert (infeasibility(form, scaling, np.array(y, float)) is not None) == proves


@pytest.mark.parametrize(
    ("ray", "proves"), [([1, 1], True), ([1, 0.999], False), ([1, 2], False), ([-1, -1], False)]
)
def test_unboundedness(ray, proves):
    form, scaling = prepared(rgopt.Problem([-2, 0], [[1, -1]], None, 0, 0, terms=[rgopt.Hinge([0, 1], 5)]))
    assert (unboundedness(form, scaling, np.array(ray, float)) is not None) == proves
