"""Fenchel duals, with a bounded variable u for each row of the saddle form M.

minimize  centre'u + softness'u^2 / 2 + x'Qx / 2   subject to   M'u + Qx + c = 0
"""

import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import Formulation, as_terms
from benchmarks.formulations.saddle import Rows, limits, saddle_form, stacked


def _all_rows(problem: rgopt.Problem) -> tuple[np.ndarray, sp.csr_array, Rows]:
    base, Q, costs = saddle_form(problem)
    bounds = limits(sp.eye_array(len(base.c)), base.lower, base.upper)
    return base.c, Q, stacked([costs, limits(base.A, base.row_lower, base.row_upper), bounds])


def dual(problem: rgopt.Problem) -> Formulation:
    """A row for each variable, whose dual is that variable. Kinks and bounds at zero only widen the rows."""
    c, Q, rows = _all_rows(problem)
    is_unit = (np.diff(rows.matrix.indptr) == 1) & (rows.matrix.sum(axis=1) == 1)
    is_slack = is_unit & (rows.centre == 0) & (rows.softness == 0)
    slack, rows, curved = rows[is_slack], rows[~is_slack], Q.diagonal() > 0
    free = np.full(curved.sum(), np.inf)
    program = rgopt.Problem(
        np.pad(rows.centre, (0, len(free))),
        sp.hstack([rows.matrix.T, Q[:, curved]]),
        -c - slack.high @ slack.matrix,
        -c - slack.low @ slack.matrix,
        np.append(rows.low, -free),
        np.append(rows.high, free),
        as_terms(sp.block_diag([sp.diags_array(rows.softness), Q[curved][:, curved]])),
    )
    return Formulation(program, lambda _, y: y[: len(problem.c)])


def box_dual(problem: rgopt.Problem) -> Formulation:
    """A positive diagonal Q lets x be eliminated, and only the bounds on u remain."""
    c, Q, rows = _all_rows(problem)
    diagonal = Q.diagonal()
    if not diagonal.all() or Q.count_nonzero() != len(c):
        raise ValueError("the box dual needs a positive diagonal Hessian")
    root = rows.matrix @ sp.diags_array(diagonal**-0.5)
    program = rgopt.Problem(
        c=rows.centre + rows.matrix @ (c / diagonal),
        lower=rows.low,
        upper=rows.high,
        terms=as_terms(root @ root.T + sp.diags_array(rows.softness)),
    )
    return Formulation(program, lambda u, _: -((c + u @ rows.matrix) / diagonal)[: len(problem.c)])
