"""Public problem sets against their reference values."""

import pytest

import rgopt
from tests.reference import assert_proved
from tests.shared_data import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MINUTES_LONG = ("qap12", "qap15")


def is_linear(row):
    return row["status"] != "malformed" and "qjh" not in row["file"] and "2821" not in row["file"]


@pytest.mark.parametrize(
    "row",
    [
        *cases("netlib", lambda row: not row["file"].startswith(MINUTES_LONG)),
        *cases("infeasible"),
        *cases("dialects", is_linear),
        *cases("smps", lambda row: row["kind"] == "simple"),
    ],
)
def test_reference_value(row):
    problem = rgopt.read(row["path"], relax_integers=True)
    result = rgopt.solve(problem)
    assert result.status == row["status"]
    assert_proved(problem, result)
    if result.success:
        assert result.fun == pytest.approx(float(row["objective"]), rel=1e-9)


@pytest.mark.parametrize("row", cases("netlib", lambda row: int(row["highs_iterations"]) < 1100))
def test_primal_steps_alone(row):
    result = rgopt.solve(rgopt.read(row["path"]), method="primal")
    assert result.success
    assert result.fun == pytest.approx(float(row["objective"]), rel=1e-9)
