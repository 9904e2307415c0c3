"""LPs and QPs that spell out their kinks as rows and columns, as a modelling language would."""

import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.families.portfolios import least_cvar
from benchmarks.families.regression import regression_data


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
