import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import cauchy, norm, poisson

import rgopt
from rgopt import (
    Absolute,
    ContinuousRecourse,
    CVaR,
    Hinge,
    Huber,
    PiecewiseLinear,
    PiecewiseQuadratic,
    Problem,
    Quadratic,
    Quantile,
    SimpleRecourse,
    Smooth,
    solve,
)

NAN, EYE, SMALL = np.nan, np.eye(2), Problem([1, 1], lower=0)
MISTAKES = {
    "c[1] is nan": lambda: Problem([1, NAN]),
    "c must be a regular array": lambda: Problem(["a", "b"]),
    "found complex128": lambda: Problem([1j]),
    "c must be a number or a vector": lambda: Problem(EYE),
    "A[1, 0] is inf": lambda: Problem(A=[[1, 2], [np.inf, 0]]),
    "A[1, 2] is nan": lambda: Problem(A=sp.coo_matrix(([1, NAN], ([0, 1], [0, 2])))),
    "c implies 3 variables, but A implies 2": lambda: Problem([1, 2, 3], EYE),
    "row_upper implies 3 rows": lambda: Problem(A=EYE, row_upper=[1, 2, 3]),
    "A is missing": lambda: Problem([1], row_upper=1),
    "lower[1] is 3.0, above upper[1]": lambda: Problem(lower=[0, 3], upper=2),
    "row_lower[0] is 1.0, above": lambda: Problem(A=EYE, row_lower=1, row_upper=0),
    "lower[0] is inf": lambda: Problem(lower=[np.inf]),
    "upper[1] is nan": lambda: Problem(upper=[1, NAN]),
    "offset is nan": lambda: Problem(offset=NAN),
    "column_names[1] repeats": lambda: Problem(column_names=["a", "a"]),
    "terms[0] is a int": lambda: Problem(terms=[3]),
    "but terms[0] implies 2": lambda: Problem([1, 2, 3], terms=[Absolute(EYE)]),
    "pass -term": lambda: Problem([1], terms=[Absolute()], maximize=True),
    "added when minimizing": lambda: Problem([1], terms=[-Absolute()]),
    "slopes[1, 1] is 0.0": lambda: PiecewiseLinear(EYE, [0], [[0, 1], [1, 0]]),
    "kinks[0, 1] is 1.0": lambda: PiecewiseLinear(None, [2, 1], [0, 1, 2]),
    "slopes[0] has 2 entries, but needs 3": lambda: PiecewiseLinear(None, [1, 2], [0, 1]),
    "probabilities[1, 0] is -0.5": lambda: SimpleRecourse(EYE, [[1], [1, 2]], [[1], [-0.5, 1.5]], 1, 1),
    "sum of probabilities[0] is 0.9": lambda: SimpleRecourse(EYE, [1, 2], [0.4, 0.5], 1, 1),
    "probabilities[1] has 1 entries": lambda: SimpleRecourse(EYE, [[1], [1, 2]], [[1], [1]], 1, 1),
    "levels[1][0] is nan": lambda: SimpleRecourse(EYE, [[1], [NAN, 2]], None, 1, 1),
    "levels[0] is empty": lambda: SimpleRecourse(EYE, [[], [1]], None, 1, 1),
    "levels implies 3 rows, but T implies 2": lambda: SimpleRecourse(EYE, np.ones((3, 2)), None, 1, 1),
    "(shortage + surplus)[1] is -1.0": lambda: SimpleRecourse(EYE, [1], None, 1, [0, -2]),
    "weights[1] is -1.0": lambda: Hinge(weights=[1, -1]),
    "tau is 1.5": lambda: Quantile(EYE, [1, 2], 1.5),
    "y implies 3 rows, but X implies 2": lambda: Quantile(EYE, [1, 2, 3], 0.5),
    "alpha is 1.0": lambda: CVaR(EYE, 1),
    "Q must be square": lambda: Quadratic(np.ones((2, 3))),
    "Q[0, 1] is 1.0 and Q[1, 0] is 0.0": lambda: Quadratic(sp.csr_array([[2.0, 1], [0, 2]])),
    "fun must be a function": lambda: Smooth(3),
    "variables[1] is 0": lambda: Smooth(sum, variables=[0, 0]),
    "uses x[2], but the problem has 2": lambda: Problem([1, 1], terms=[Smooth(sum, variables=[2])]),
    "must return one number": lambda: solve(SMALL.replace(terms=[Smooth(lambda x: x)])),
    "terms[0].jac gave 1 entries": lambda: solve(SMALL.replace(terms=[Smooth(sum, sum)])),
    "weights[2] is -3.0": lambda: rgopt.Squares(weights=[1, 0, -3]),
    "delta is 0.0": lambda: Huber(delta=0),
    "the derivative falls there": lambda: PiecewiseQuadratic(None, [1], [0, 0], [1, 0]),
    "distributions[1] has bad parameters": lambda: ContinuousRecourse(EYE, [norm(), norm(0, -1)], 1, 1),
    "distributions[0] has bad parameters or no mean": lambda: ContinuousRecourse(EYE, cauchy(), 1, 1),
    "is too wide": lambda: ContinuousRecourse(EYE, [poisson(1e12)] * 2, 1, 1),
    "distributions implies 3 rows": lambda: ContinuousRecourse(EYE, norm([1, 2, 3]), 1, 1),
    "how many variables": lambda: solve(Problem(terms=[Smooth(sum)])),
    "groups must have one label": lambda: rgopt.MaxAffine(EYE, 0, [1]),
    "has its own steps": lambda: solve(SMALL, method="dual", pricing="qp"),
    "did you mean 'time_limit'": lambda: solve(SMALL, timelimit=1),
    "unknown method 'ipm'": lambda: solve(SMALL, method="ipm"),
    "time_limit is nan": lambda: solve(SMALL, time_limit=NAN),
    "iteration_limit is 1.5": lambda: solve(SMALL, iteration_limit=1.5),
    "feasibility_tolerance is 0": lambda: solve(SMALL, feasibility_tolerance=0),
    "x0[0] is nan": lambda: solve(SMALL, x0=[NAN, 0]),
    "x0 implies 3 variables": lambda: solve(SMALL, x0=[1, 2, 3]),
    "start must be a Result": lambda: solve(SMALL, start=[0, 0]),
    "not both": lambda: solve(SMALL, x0=0, start=solve(SMALL)),
    "problem must be a Problem": lambda: solve("model.mps"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_error_names_cause_and_place(message):
    with pytest.raises(ValueError, match=re.escape(message)):
        MISTAKES[message]()


def test_the_callers_arrays_are_neither_changed_nor_shared():
    A = sp.csr_matrix(([1.0, 0.0, 2.0], [1, 0, 1], [0, 3]), shape=(1, 2))  # unsorted, repeated, a zero
    c, levels = np.array([1.0, 1.0]), np.array([[3.0, 1.0], [2.0, 0.0]])
    problem = Problem(c, A, row_upper=9, lower=0, terms=[SimpleRecourse(None, levels, None, 5, 1)])
    before = rgopt.solve(problem).fun
    assert list(A.data) == [1, 0, 2] and levels.tolist() == [[3, 1], [2, 0]]
    c[:] = levels[:] = A.data[:] = 7
    assert rgopt.solve(problem).fun == before == 7


def test_a_problem_cannot_be_changed_behind_its_checks():
    with pytest.raises(AttributeError, match="replace"):
        SMALL.c = [NAN, 0]
    with pytest.raises(ValueError, match="read-only"):
        SMALL.lower[0] = NAN
