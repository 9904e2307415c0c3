"""Public problem sets against their reference values."""

import pytest

import rgopt
from tests.reference import assert_feasible, assert_proved
from tests.shared_data import cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MINUTES_LONG = ("qap12", "qap15")


@pytest.mark.parametrize(
    "row",
    [
        *cases("netlib", lambda row: not row["file"].startswith(MINUTES_LONG)),
        *cases("infeasible"),
        *cases("dialects", lambda row: row["status"] != "malformed"),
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


@pytest.mark.parametrize("row", cases("maros", lambda row: not row["file"].startswith("cvxqp1_l")))
def test_quadratic_programs(row):
    """The one left out takes minutes."""
    problem = rgopt.read(row["path"])
    result = rgopt.solve(problem)
    assert result.success
    assert_feasible(problem, result.x)
    assert result.fun == pytest.approx(float(row["objective"]), rel=1e-6, abs=1e-9)


PUBLISHED = {"4node-32768": 446.856251, "phone": 36.9, "assets-large": -695.96295}


@pytest.mark.parametrize(
    "row",
    cases(
        "smps", lambda row: row["kind"] == "general" and (row["objective"] or row["path"].stem in PUBLISHED)
    ),
)
def test_general_recourse(row):
    problem = rgopt.read(row["path"])
    result = rgopt.solve(problem)
    assert result.success
    assert_feasible(problem, result.x)
    assert result.fun == pytest.approx(float(row["objective"] or PUBLISHED[row["path"].stem]), rel=2e-7)


@pytest.mark.parametrize(
    "options", [{"method": name} for name in ("l-shaped", "bundle", "glp")] + [{"pricing": "qp"}], ids=str
)
@pytest.mark.parametrize(
    "row", cases("smps", lambda row: row["path"].stem in ("lands", "bl42", "chem", "farmer", "env-15"))
)
def test_all_methods_agree_on_small_programs(row, options):
    result = rgopt.solve(rgopt.read(row["path"]), **options)
    assert result.success and result.fun == pytest.approx(float(row["objective"]), rel=2e-7)
