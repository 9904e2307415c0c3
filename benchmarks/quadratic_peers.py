"""PIQP and Clarabel on a problem with one Quadratic term. Each gives x, or None, and its seconds."""

import time

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp

import rgopt


def run_piqp(qp: rgopt.Problem) -> tuple[np.ndarray | None, float]:
    solver, is_equation, A = piqp.SparseSolver(), qp.row_lower == qp.row_upper, qp.A
    equations = sp.csc_matrix(A[is_equation]), qp.row_upper[is_equation]
    ranges = sp.csc_matrix(A[~is_equation]), qp.row_lower[~is_equation], qp.row_upper[~is_equation]
    data = sp.csc_matrix(qp.terms[0].Q), qp.c.copy(), *equations, *ranges, qp.lower.copy(), qp.upper.copy()
    started = time.perf_counter()
    solver.setup(*data)
    status = solver.solve()
    return solver.result.x.copy() if status == piqp.PIQP_SOLVED else None, time.perf_counter() - started


def run_clarabel(qp: rgopt.Problem, time_limit: float) -> tuple[np.ndarray | None, float]:
    rows = sp.vstack([qp.A, sp.eye_array(len(qp.c))], format="csr")
    lower, upper = np.append(qp.row_lower, qp.lower), np.append(qp.row_upper, qp.upper)
    fixed = lower == upper
    above, below = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
    A = sp.csc_matrix(sp.vstack([rows[fixed], rows[above], -rows[below]]))
    b = np.concatenate([upper[fixed], upper[above], -lower[below]])
    cones = [clarabel.ZeroConeT(int(fixed.sum())), clarabel.NonnegativeConeT(int(len(b) - fixed.sum()))]
    settings, P = clarabel.DefaultSettings(), sp.csc_matrix(sp.triu(qp.terms[0].Q))
    settings.verbose, settings.time_limit, settings.max_threads = False, time_limit, 1
    started = time.perf_counter()
    solution = clarabel.DefaultSolver(P, qp.c.copy(), A, b, cones, settings).solve()
    return np.array(solution.x) if str(solution.status) == "Solved" else None, time.perf_counter() - started
