"""PIQP, a proximal interior-point method. It has no time limit of its own."""

from functools import partial

import numpy as np
import piqp
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import hessian
from benchmarks.general.sequence import Run, Solution, changes, in_sequence


def arguments(program: rgopt.Problem, is_dense: bool) -> dict:
    def matrix(given: sp.sparray) -> object:
        return given.toarray("F") if is_dense else sp.csc_matrix(given)

    fixed = program.row_lower == program.row_upper
    return {
        "P": matrix(hessian(program)),
        "c": program.c.copy(),
        "A": matrix(program.A[fixed]),
        "b": program.row_upper[fixed],
        "G": matrix(program.A[~fixed]),
        "h_l": program.row_lower[~fixed],
        "h_u": program.row_upper[~fixed],
        "x_l": program.lower.copy(),
        "x_u": program.upper.copy(),
    }


def solve(
    programs: list[rgopt.Problem], time_limit: float, tolerance: float | None, kkt: str = "sparse_ldlt"
) -> Run:
    is_dense = kkt == "dense_cholesky"
    solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, kkt)
    if tolerance is not None:
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
    data, fixed = [arguments(p, is_dense) for p in programs], programs[0].row_lower == programs[0].row_upper

    def run() -> tuple[str, Solution]:
        status, result, y = solver.solve(), solver.result, np.empty(len(fixed))
        y[fixed], y[~fixed] = -result.y, result.z_l - result.z_u
        return "optimal" if status == piqp.PIQP_SOLVED else "failed", (result.x.copy(), y)

    return in_sequence(partial(solver.setup, **data[0]), solver.update, run, changes(data))
