import numpy as np
import scipy.sparse as sp

from rgopt.linalg.parallel import parallel_rows


def test_rows_are_parallel_only_up_to_rounding():
    row = np.array([0.1, 0.7, -1 / 3])
    rows = [row, [0, 5, 0], -0.3 * row, row * [1, 1, 1 + 1e-14], [0, -1, 0], row * [1, -1, 1]]
    leaders, factors = parallel_rows(sp.csr_array(np.array(rows)))
    assert list(leaders) == [0, 1, 0, 3, 1, 5]
    np.testing.assert_allclose(factors, [1, 1, -0.3, 1, -0.2, 1])
