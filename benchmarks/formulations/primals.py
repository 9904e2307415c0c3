"""Formulations that keep the problem's own variables, or pieces of them."""

import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import Formulation, as_terms, hessian
from benchmarks.formulations.saddle import costs, saddle_form


def pieces(problem: rgopt.Problem) -> Formulation:
    """(2.4): an equation for each cost, and a bounded variable for each of its pieces."""
    program = rgopt.reformulate.linear(problem)
    return Formulation(program.replace(terms=as_terms(hessian(program))), lambda z, _: z[: len(problem.c)])


def _defining_rows(program: rgopt.Problem, height: int, width: int) -> np.ndarray:
    """The added rows  x_j - (pieces that are in no other row) = side,  at most one for each j."""
    A = program.A[height:]
    on_x, on_pieces = A[:, :width], abs(A[:, width:])
    is_shared = on_pieces.sum(axis=0) != 1
    fits = (np.diff(on_x.indptr) == 1) & (on_x.sum(axis=1) == 1) & (on_pieces @ is_shared == 0)
    rows = np.flatnonzero(fits & (program.row_lower == program.row_upper)[height:])
    return height + rows[np.sort(np.unique(on_x[rows].indices, return_index=True)[1])]


def split(problem: rgopt.Problem) -> Formulation:
    """As `pieces`, but a variable that has a cost of its own gives way to the sum of its pieces."""
    whole, n = pieces(problem).program, len(problem.c)
    rows = _defining_rows(whole, *problem.A.shape)
    replaced, fill = whole.A[rows][:, :n].indices, whole.A[rows][:, n:].sorted_indices()
    piece, row = n + fill.indices, np.repeat(np.arange(len(rows)), np.diff(fill.indptr))
    owner, size = replaced[row], len(whole.c)

    # The pieces fill up from left to right, so the owner's bounds cut off those at either end.
    widths = np.nan_to_num(whole.upper[piece], posinf=0.0)
    before = np.cumsum(widths) - widths
    start = whole.row_lower[rows][row] + before - before[fill.indptr[row]]
    lower, upper = whole.lower.copy(), whole.upper.copy()
    for bounds in (lower, upper):
        bounds[piece] = np.clip(bounds[owner] - start, whole.lower[piece], whole.upper[piece])
    lower[replaced] = upper[replaced] = whole.row_lower[rows]

    # The whole program's variables are  expand z + shift,  where z holds those that can still move.
    sums = sp.eye_array(size) + sp.csr_array((np.ones(len(piece)), (owner, piece)), shape=(size, size))
    moves, kept = lower < upper, np.setdiff1d(np.arange(whole.A.shape[0]), rows)
    expand, shift = sp.csr_array(sums)[:, moves], sums @ np.where(moves, 0, lower)
    A, Q = whole.A[kept], hessian(whole)
    program = rgopt.Problem(
        (whole.c + Q @ shift) @ expand,
        A @ expand,
        whole.row_lower[kept] - A @ shift,
        whole.row_upper[kept] - A @ shift,
        lower[moves],
        upper[moves],
        as_terms(expand.T @ Q @ expand),
    )
    return Formulation(program, lambda z, _: (expand @ z + shift)[:n])


def slacks(problem: rgopt.Problem) -> Formulation:
    """The fewest new variables: one above each kink in an inequality, and a residual under each square."""
    base, Q, rows = saddle_form(problem)
    eye = sp.eye_array(len(rows), format="csc")
    has_low = np.isfinite(rows.low)
    has_high = np.isfinite(rows.high)
    is_soft = rows.softness > 0
    # The row is  t - residual - excess <= centre.  Its slack is priced at `low` by a tilt of the other costs.
    tilt = np.where(has_low, rows.low, 0.0)
    program = rgopt.Problem(
        np.concatenate([base.c + tilt @ rows.matrix, -tilt[is_soft], (rows.high - tilt)[has_high]]),
        sp.block_array([[base.A, None, None], [rows.matrix, -eye[:, is_soft], -eye[:, has_high]]]),
        np.append(base.row_lower, np.where(has_low, -np.inf, rows.centre)),
        np.append(base.row_upper, rows.centre),
        np.concatenate([base.lower, np.full(is_soft.sum(), -np.inf), np.zeros(has_high.sum())]),
        np.append(base.upper, np.full(is_soft.sum() + has_high.sum(), np.inf)),
        as_terms(sp.block_diag([Q, sp.diags_array(np.pad(1 / rows.softness[is_soft], (0, has_high.sum())))])),
    )
    return Formulation(program, lambda z, _: z[: len(problem.c)])


def with_gram_matrices(problem: rgopt.Problem) -> rgopt.Problem:
    """Sums of squares are multiplied out into Quadratic terms; the objective changes by a constant."""
    c, terms = problem.c, []
    for term in problem.terms:
        rows = None if isinstance(term, rgopt.Quadratic) else costs(term, len(c))
        if rows is None or np.isfinite(rows.low).any():
            terms.append(term)
            continue
        T = term.T if isinstance(term.T, np.ndarray) else rows.matrix
        root = sp.diags_array(rows.softness**-0.5) @ T
        c = c - (rows.centre / rows.softness) @ T
        terms.append(rgopt.Quadratic(root.T @ root))
    return problem.replace(c=c, terms=terms)
