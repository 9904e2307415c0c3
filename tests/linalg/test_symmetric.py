"""One conformance test for all back ends."""

import numpy as np
import pytest
import scipy.sparse as sp

from rgopt.linalg.symmetric import Breakdown, Cholmod, Lapack, SuperLU


@pytest.fixture(params=[Lapack, SuperLU, Cholmod])
def back_end(request):
    if request.param is Cholmod:
        pytest.importorskip("sksparse", reason="the extra 'cholmod' is not installed")
    return request.param()


def test_solves_and_inertia_for_several_matrices_of_one_pattern(back_end):
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(30, 80)) * (rng.random((30, 80)) < 0.05))
    for _ in range(3):
        blocks = [
            [sp.diags_array(rng.uniform(0.1, 9, 80)), A.T],
            [A, -sp.diags_array(rng.uniform(0.1, 9, 30))],
        ]
        matrix, b = sp.block_array(blocks, format="csc"), rng.normal(size=110)
        solve, positive = back_end.factorize(matrix)
        assert positive == 80
        assert matrix @ solve(b) == pytest.approx(b, abs=1e-10)


def test_a_singular_matrix_breaks_down(back_end):
    with pytest.raises(Breakdown):
        back_end.factorize(sp.csc_array(np.ones((2, 2))))
