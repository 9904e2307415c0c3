"""Series and data frames serve wherever arrays do, by position and whatever their labels."""

import numpy as np
import pytest
from scipy import optimize, stats

import rgopt

pd = pytest.importorskip("pandas")

T = [[1, 0], [1, 2], [0, 3]]
TERMS = {
    "SimpleRecourse": lambda p: rgopt.SimpleRecourse(
        p(T), p([[1, 2], [3, 5], [2, 4]]), p([[0, 1], [1, 0], [0, 1]]), p([4, 5, 6]), p([1, 1, 0])
    ),
    "PiecewiseLinear": lambda p: rgopt.PiecewiseLinear(p(T), p([[1], [2], [0]]), p([-3, 4])),
    "PiecewiseQuadratic": lambda p: rgopt.PiecewiseQuadratic(p(T), p([0]), p([-3, 1]), p([[1, 2]] * 3)),
    "Absolute": lambda p: rgopt.Absolute(p(T), p([1, 2, 3]), p([2, 0, 1])),
    "Hinge": lambda p: rgopt.Hinge(p(T), p([1, 2, 3]), p([2, 0, 1])),
    "Squares": lambda p: rgopt.Squares(p(T), p([1, 2, 3]), p([2, 0, 1])),
    "Huber": lambda p: rgopt.Huber(p(T), p([1, 2, 3]), p([2, 0, 1]), p([1, 2, 1])),
    "Quantile": lambda p: rgopt.Quantile(p(T), p([1, 2, 3]), p([0, 1, 1]), p([2, 3, 1])),
    "CVaR": lambda p: rgopt.CVaR(p(T), 0.5, p([0, 1, 0])),
    "MaxAffine": lambda p: rgopt.MaxAffine(p(T), p([1, 0, 2]), p([7, 0, 7])),
    "Quadratic": lambda p: rgopt.Quadratic(p([[2, 0], [0, 3]])),
    "ContinuousRecourse": lambda p: rgopt.ContinuousRecourse(p(T), stats.norm(p([1, 2, 3])), p([4, 5, 6]), 1),
    "Smooth": lambda p: rgopt.Smooth(
        lambda x: x[0] + 2 * x[1], lambda x: p([1, 2]), lambda x: p([[0, 0], [0, 0]]), variables=p([1, 0])
    ),
    "Oracle": lambda p: rgopt.Oracle(lambda x: (x[0] + 2 * x[1], p([1, 2])), variables=p([1, 0])),
    "Recourse": lambda p: rgopt.Recourse(
        p([[1, 0]]), p([[1, -1]]), p([3, 1]), p([[1], [2]]), p([0, 1]), lower=p([0, 0]), upper=p([9, 9])
    ),
    "Independent": lambda p: rgopt.Recourse(
        [[1, 0]], [[1, -1]], [3, 1], rgopt.Independent([(p([1, 2]), p([0, 1]))])
    ),
}


@pytest.fixture(params=["float64", "int64", "Int64", "Float64", "object", "Sparse[int]"])
def labelled(request):
    def convert(values):
        index = np.arange(len(values), 0, -1)  # so that indexing by label goes wrong
        kind = pd.DataFrame if np.ndim(values) == 2 else pd.Series
        return kind(values, index=index).astype(request.param)

    return convert


def problem(p, *terms):
    return rgopt.Problem(p([-1, -2]), p(T), p([0, 1, 0]), p([4, 7, 8]), p([0, 0]), p([5, 5]), terms)


@pytest.mark.parametrize("name", TERMS)
def test_a_problem_with_each_term(name, labelled):
    def p(values):  # indices must be whole numbers
        return pd.Series(values, [5, 4], "Int64") if values == [1, 0] else labelled(values)

    ours, plain = problem(p, TERMS[name](p)), problem(np.array, TERMS[name](np.array))
    result, expected = rgopt.solve(ours, x0=p([1, 1])), rgopt.solve(plain, x0=[1, 1])
    assert result.success and list(result.x) == list(expected.x)
    assert ours.objective(p([1, 2])) == plain.objective([1, 2])
    assert ours.terms[0].value(p([1, 2])) == plain.terms[0].value([1, 2])


def test_labels_serve_as_names_and_groups():
    frame = pd.DataFrame(T, index=["a", "b", "c"], columns=["u", "v"])
    named = rgopt.Problem(A=frame, column_names=frame.columns, row_names=frame.index)
    assert (named.column_names, named.row_names) == (("u", "v"), ("a", "b", "c"))
    for dtype in ("string", "category"):
        assert rgopt.MaxAffine(frame, groups=pd.Series(["p", "q", "p"], dtype=dtype)).value([1, 1]) == 6


def test_columns_of_mixed_types_and_rows_of_different_lengths():
    frame = pd.DataFrame({"u": pd.array([1, 2], "Int8"), "v": [True, False], "w": [0.5, 1.5]})
    assert rgopt.Problem(A=frame).A.toarray().tolist() == [[1, 1, 0.5], [2, 0, 1.5]]
    levels = pd.Series([[1, 3], [2]], index=["a", "b"])
    assert rgopt.SimpleRecourse(None, levels, None, 1, 0).value([0, 0]) == 4


def test_a_missing_value_is_refused_with_its_place():
    with pytest.raises(ValueError, match=r"c\[1\] is nan"):
        rgopt.Problem(c=pd.Series([1, None], dtype="Float64"))


def test_line_search(labelled):
    found = rgopt.line_search(labelled([-1, 1]), labelled([2, 0]), labelled([3, 3]))
    assert (found.step, found.value) == (1, 1)


def test_linprog(labelled):
    def run(p):
        return rgopt.linprog(p([-1, -2]), p(T), p([4, 7, 8]), p([[1, -1]]), p([1]), p([[0, 5], [0, 5]]))

    assert list(run(labelled).x) == list(run(np.array).x) == [3, 2]


def test_minimize(labelled):
    p = labelled
    rows = [
        optimize.LinearConstraint(p(T), 0, p([4, 7, 8])),
        {"type": "eq", "fun": lambda x: pd.Series([x[0] - x[1] - 1], ["gap"]), "jac": lambda x: p([[1, -1]])},
    ]
    result = rgopt.minimize(
        lambda x: -x.sum(), p([1, 0]), jac=lambda x: p([-1, -1]), bounds=p([[0, 5], [0, 5]]), constraints=rows
    )
    assert result.success and result.x == pytest.approx([3, 2])
