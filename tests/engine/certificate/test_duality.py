"""The bound that multipliers prove, and the floors by component."""

import numpy as np
import pytest

import rgopt
from rgopt.engine.certificate.components import Components, summarize
from rgopt.engine.certificate.duality import DualBound, admit_multipliers, bound_columns
from rgopt.engine.form.standard import StandardForm


@pytest.mark.parametrize(
    ("y", "bound"),
    [
        (1.0, 2.0),  # the optimum
        (0.5, 1.0),
        (-1.0, 0.0),  # it asks for a missing bound, and is dropped
        (2.0, -1.0),  # the first column goes to its upper bound
        (3 + 1e-12, -4.0),  # the second column's reduced cost is negligible
        (3.001, None),  # and now it asks for a missing bound
        (np.nan, 0.0),
    ],
)
def test_weak_duality(y, bound):
    form = StandardForm(rgopt.Problem([1, 3], [[1, 1]], 2, lower=0, upper=[5, None]))
    b = DualBound(form.data, form.rows, form.columns)
    b.y[:], b.y_size[:] = y, abs(y)
    admit_multipliers(b)
    assert bound_columns(b, True, 1e-9) == (bound is not None)
    assert bound is None or b.column_part + b.y @ b.best[2:] == pytest.approx(bound)


@pytest.mark.parametrize(("counts_zeros", "mean"), [(False, 3.0), (True, 2.0)])
def test_a_component_sees_only_its_own_entries(counts_zeros, mean):
    parts = Components(np.array([0, 1, 0, 0, 2]), np.array([1.0, 1.0, 2.0, 1.0, 1.0]))
    summarize(parts, np.array([-2.0, 1e9, 8.0, 0.0, 0.0]), counts_zeros)
    assert (list(parts.largest), list(parts.mean)) == ([4.0, 1e9, 0.0], [mean, 1e9, 0.0])
