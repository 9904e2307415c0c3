"""What SciPy's own tests of `linprog` leave out."""

import numpy as np
import pytest
from scipy import optimize

import rgopt

LP = {
    "c": [-3, -2.3, 1, -1.5],
    "A_ub": [[2, 1, 0, 1], [1, 1, 0, 0], [1, 0, 0, 0]],
    "b_ub": [11, 8.2, 4],
    "A_eq": [[1, 0, 1, 0]],
    "b_eq": [3],
    "bounds": [(0, None), (None, None), (0, 9), (0, 0.5)],
}


@pytest.mark.parametrize("extra", [{}, {"method": "primal", "x0": [0, 0, 3, 0]}, {"integrality": 0}])
def test_the_result_is_scipys(extra):
    ours, theirs = rgopt.linprog(**LP, **extra), optimize.linprog(**LP)
    for key in ("x", "fun", "slack", "con", "status", "success"):
        np.testing.assert_allclose(ours[key], theirs[key], atol=1e-12)
    for kind in ("ineqlin", "eqlin", "lower", "upper"):
        for key in ("residual", "marginals"):
            np.testing.assert_allclose(ours[kind][key], theirs[kind][key], atol=1e-12)


@pytest.mark.parametrize("options", [{"maxiter": 1}, {"time_limit": 0}])
def test_a_limit_gives_the_last_point_but_no_marginals(options):
    result = rgopt.linprog(**LP, options=options)
    assert (result.status, result.success, result.ineqlin.marginals) == (1, False, None)
    assert result.nit == options.get("maxiter", 0) and result.fun == pytest.approx(result.x @ LP["c"])


def test_a_callback_can_stop_the_solve():
    def stop(state):
        raise StopIteration

    result = rgopt.linprog(**LP, callback=stop)
    assert (result.status, result.success, result.nit) == (99, False, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"integrality": [0, 1, 0, 0]}, r"integrality\[1\] is 1.0, but rgopt has only continuous"),
        ({"c": [1, np.inf, 0, 0]}, r"c\[1\] is inf"),
        ({"A_eq": [[1, 0, np.nan, 0]]}, r"A_eq\[0, 2\] is nan"),
        ({"A_eq": [[1, 0]]}, "A_eq implies 2 variables, but c implies 4"),
        ({"b_ub": None}, "b_ub implies 0 rows, but A_ub implies 3"),
        ({"b_eq": "three"}, "b_eq must be a regular array"),
        ({"method": "ellipsoid"}, "unknown method"),
        ({"options": {"primal_feasibility_tolerance": -1}}, "primal_feasibility_tolerance is -1"),
        ({"options": [1]}, "options must be a dictionary"),
        ({"callback": 1}, "callback must be a function"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        rgopt.linprog(**LP | changes)
