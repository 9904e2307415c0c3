import numpy as np
import pytest
import scipy.sparse as sp

from rgopt.linalg.semidefinite import is_semidefinite


@pytest.mark.parametrize("order", [5, 200])
@pytest.mark.parametrize(("shift", "expected"), [(0, True), (-1e-6, False)])
def test_semidefiniteness_whatever_the_units(order, shift, expected):
    differences = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(order - 2, order))
    units = sp.diags_array(np.logspace(-6, 6, order))
    matrix = units @ (differences.T @ differences + shift * sp.eye_array(order)) @ units
    assert is_semidefinite(sp.csr_array(matrix)) == expected
