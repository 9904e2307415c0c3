import numpy as np
import pandas as pd
import pytest

import rgopt
from tests.every_method import CASES


def test_a_small_case_by_hand():
    demand = rgopt.SimpleRecourse([[1, 1]], [2, 8], None, shortage=6, surplus=0)
    problem = rgopt.Problem([1, 2], [[1, 2]], None, 7, 0, [3, None], [demand], column_names=["rye", "wheat"])
    listed = rgopt.report(problem, rgopt.solve(problem))
    assert str(listed) == (
        "Report of the optimum, with objective 16\n\n"
        "row     role      value  lower  upper  dual\n"
        "row[0]  nonbasic      7   -inf      7  -0.5\n\n"
        "column  role      value  lower  upper  gradient  reduced_cost\n"
        "rye     nonbasic      3      0      3        -2          -1.5\n"
        "wheat   basic         2      0    inf        -1             0\n\n"
        "terms[0]  role   value  slope\n"
        "t[0]      basic      5     -3"
    )
    assert pd.DataFrame(listed.columns).set_index("name").loc["wheat", "value"] == 2


@pytest.mark.parametrize("limit", [{}, {"iteration_limit": 0}], ids=["solved", "stopped"])
@pytest.mark.parametrize(("problem", "options"), CASES)
def test_every_term_and_method(problem, options, limit):
    result = rgopt.solve(problem, **options | limit)
    listed = rgopt.report(problem, result)
    assert ("the optimum" in str(listed)) == result.success
    assert listed.rows["value"] == pytest.approx(problem.A @ listed.columns["value"])
    for table, slopes in zip(listed.terms, result.term_slopes, strict=True):
        assert not len(table["name"]) or np.array_equal(table["slope"], slopes)


def test_nothing_to_list():
    assert "\n" not in str(rgopt.report(rgopt.Problem(), rgopt.solve(rgopt.Problem())))


@pytest.mark.parametrize("analysis", [rgopt.report, rgopt.ranging, rgopt.conflict])
def test_the_result_must_fit_the_problem(analysis):
    problem = rgopt.Problem(c=[1, 1], lower=0)
    with pytest.raises(
        ValueError, match="the result is for 0 rows, 1 variables and 0 terms, but the problem"
    ):
        analysis(problem, rgopt.solve(rgopt.Problem(c=1, lower=0)))
    with pytest.raises(ValueError, match="result must be a Result"):
        analysis(problem, [0, 0])
    with pytest.raises(ValueError, match="problem must be a Problem"):
        analysis(rgopt.solve(problem), problem)
