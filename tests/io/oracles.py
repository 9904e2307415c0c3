"""Independent answers from HiGHS, through SciPy."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from rgopt import SimpleRecourse


def minimum(c, A, row_lower, row_upper, lower, upper):
    """The optimal value of an LP; infinite if it is infeasible or unbounded."""
    rows = LinearConstraint(A, row_lower, row_upper) if A.shape[0] else None
    answer = milp(c, constraints=rows, bounds=Bounds(lower, upper), options={"presolve": False})
    return {0: answer.fun, 2: np.inf, 3: -np.inf}[answer.status]


def optimum(problem):
    """Of a linear problem with at most one `SimpleRecourse`, by two more columns for each level."""
    sense = -1 if problem.maximize else 1
    c, A, lower, upper = sense * problem.c, problem.A, problem.lower, problem.upper
    row_lower, row_upper = problem.row_lower, problem.row_upper
    for term in problem.terms:
        assert isinstance(term, SimpleRecourse) and term.sign == sense
        row = np.repeat(np.arange(len(term.levels)), term.levels.sizes)
        chances, eye = term.probabilities.flat, sp.eye_array(len(row))
        c = np.concatenate([c, chances * term.shortage[row], chances * term.surplus[row]])
        A = sp.block_array([[A, None, None], [term.T[row], eye, -eye]])
        row_lower, row_upper = np.append(row_lower, term.levels.flat), np.append(row_upper, term.levels.flat)
        lower, upper = np.pad(lower, (0, 2 * len(row))), np.append(upper, np.full(2 * len(row), np.inf))
    return problem.offset + sense * minimum(c, A, row_lower, row_upper, lower, upper)
