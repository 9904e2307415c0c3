"""The tests of `linprog` that ship inside SciPy, run in place against `rgopt.linprog`."""

import pytest

import rgopt

suite = pytest.importorskip("scipy.optimize.tests.test_linprog")

NOT_APPLICABLE = {
    "test_integrality_without_highs": "rgopt refuses integer variables instead of solving the relaxation",
    "test_maxiter": "it expects a limit of 3 iterations to stop a problem that rgopt solves within them",
    "test_invalid_option_values": "rgopt raises for a bad option value instead of going on with a warning",
}


@pytest.fixture(autouse=True)
def rgopt_in_place_of_scipy(monkeypatch, request):
    if reason := NOT_APPLICABLE.get(request.node.originalname):
        pytest.skip(reason)
    monkeypatch.setattr(suite, "linprog", rgopt.linprog)
    monkeypatch.setattr("scipy.optimize.linprog", rgopt.linprog)  # one test calls it by this name


class TestLinprog(suite.LinprogHiGHSTests):
    method = "highs"  # the suite then expects marginals, and none of the older methods' messages
    test_callback = suite.LinprogCommonTests.test_callback  # HiGHS has no callback, but rgopt does

    @property
    def options(self):
        return {"presolve": False}  # or the suite expects some verdicts without any iteration
