"""OSQP, an operator-splitting method that ends by solving on the active set that it has guessed."""

from functools import partial

import numpy as np
import osqp
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import hessian
from benchmarks.general.sequence import Run, Solution, changes, in_sequence

STATUSES = {"solved": "optimal", "run time limit reached": "time_limit"}


def _with_short_indices(matrix: sp.sparray) -> sp.csc_matrix:
    matrix = sp.csc_matrix(matrix).sorted_indices()
    return sp.csc_matrix((matrix.data, matrix.indices.astype("i4"), matrix.indptr.astype("i4")), matrix.shape)


def solve(
    programs: list[rgopt.Problem], time_limit: float, tolerance: float | None, polishing: bool = True
) -> Run:
    first, solver = programs[0], osqp.OSQP()
    bounded = np.isfinite(first.lower) | np.isfinite(first.upper)
    A = _with_short_indices(sp.vstack([first.A, sp.eye_array(len(bounded), format="csr")[bounded]]))
    triangles = [_with_short_indices(sp.triu(hessian(program))) for program in programs]
    data = [
        {
            "q": program.c.copy(),
            "l": np.append(program.row_lower, program.lower[bounded]),
            "u": np.append(program.row_upper, program.upper[bounded]),
            "Px": triangle.data,
        }
        for program, triangle in zip(programs, triangles, strict=True)
    ]
    settings = {"verbose": False, "time_limit": time_limit, "max_iter": 10**9, "polishing": polishing}
    if tolerance is not None:
        settings |= {"eps_abs": tolerance, "eps_rel": tolerance}

    def run() -> tuple[str, Solution]:
        result = solver.solve(raise_error=False)
        return STATUSES.get(result.info.status, "failed"), (result.x.copy(), -result.y[: first.A.shape[0]])

    set_up = partial(solver.setup, triangles[0], data[0]["q"], A, data[0]["l"], data[0]["u"], **settings)
    return in_sequence(set_up, solver.update, run, changes(data))
