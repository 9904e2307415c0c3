"""The package's families, the data that peers need of them, and some that spell their kinks out as rows."""

import numpy as np
import scipy.sparse as sp

import rgopt
from rgopt.families import *  # noqa: F403
from rgopt.families.classification import logistic_data  # noqa: F401
from rgopt.families.least_squares import lasso_data  # noqa: F401
from rgopt.families.portfolios import least_cvar
from rgopt.families.recourse import production_data, recourse_problem  # noqa: F401
from rgopt.families.regression import regression_data


def median_epigraphs(rows: int, columns: int) -> rgopt.Problem:
    """Median regression as an LP, with t >= |y - Xb| in two rows."""
    (X, y), t = regression_data(rows, columns), sp.eye_array(rows)
    c = np.append(np.zeros(X.shape[1]), np.ones(rows))
    return rgopt.Problem(c, sp.block_array([[X, t], [-X, t]]), np.append(y, -y))


def cvar_epigraphs(scenarios: int, assets: int) -> rgopt.Problem:
    """Rockafellar and Uryasev's LP for `least_cvar`, with the excess losses kept positive by rows."""
    native, excess = least_cvar(scenarios, assets), sp.eye_array(scenarios)
    (term,), free = native.terms, np.full(1 + scenarios, np.inf)
    return rgopt.Problem(
        np.concatenate([native.c, [1.0], np.full(scenarios, 1 / (scenarios * (1 - term.alpha)))]),
        sp.block_array(
            [[native.A, None, None], [-term.T, np.ones((scenarios, 1)), excess], [None, None, excess]]
        ),
        np.append(native.row_lower, np.zeros(2 * scenarios)),
        np.append(native.row_upper, np.full(2 * scenarios, np.inf)),
        np.append(native.lower, -free),
        np.append(native.upper, free),
    )


def svm_epigraphs(rows: int, columns: int) -> rgopt.Problem:
    """A support vector machine as a QP, with a column and a row for each hinge."""
    X, y = regression_data(rows, columns)
    is_loss = np.arange(X.shape[1] + rows) >= X.shape[1]
    return rgopt.Problem(
        1.0 * is_loss,
        sp.hstack([np.sign(y - np.median(y))[:, None] * X, sp.eye_array(rows)]),
        1.0,
        lower=np.where(is_loss, 0.0, -np.inf),
        terms=[rgopt.Quadratic(sp.diags_array(1.0 * ~is_loss))],
    )


def with_moved_demands(problem: rgopt.Problem, seed: int = 1) -> rgopt.Problem:
    """The same problem after each demand has moved by up to 1%."""
    (term,) = problem.terms
    shape = len(term.levels), -1
    levels = term.levels.flat.reshape(shape) * np.random.default_rng(seed).uniform(0.99, 1.01, (shape[0], 1))
    chances = term.probabilities.flat.reshape(shape)
    return problem.replace(terms=[rgopt.SimpleRecourse(term.T, levels, chances, term.shortage, term.surplus)])
