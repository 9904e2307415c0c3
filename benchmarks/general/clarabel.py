"""Clarabel, a conic interior-point method."""

import clarabel
import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import hessian
from benchmarks.general.sequence import Run, Solution, changes, in_sequence

STATUSES = {"Solved": "optimal", "MaxTime": "time_limit"}


def _cone_rows(program: rgopt.Problem) -> tuple[sp.csr_array, np.ndarray, int]:
    """A signed choice of rows and bounds, equations first; their right sides; and the number of equations."""
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    fixed, eye = lower == upper, sp.eye_array(len(lower), format="csr")
    above, below = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
    sides = np.concatenate([upper[fixed], upper[above], -lower[below]])
    return sp.vstack([eye[fixed], eye[above], -eye[below]], format="csr"), sides, int(fixed.sum())


def solve(
    programs: list[rgopt.Problem], time_limit: float, tolerance: float | None, method: str = "auto"
) -> Run:
    first, settings, solver = programs[0], clarabel.DefaultSettings(), None
    settings.verbose, settings.time_limit, settings.max_threads = False, time_limit, 1
    settings.direct_solve_method = method
    if tolerance is not None:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    choice, sides, equations = _cone_rows(first)
    A = sp.csc_matrix(choice @ sp.vstack([first.A, sp.eye_array(len(first.c))]))
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(sides) - equations)]
    data = [
        {"P": sp.csc_matrix(sp.triu(hessian(p))), "q": p.c.copy(), "b": _cone_rows(p)[1]} for p in programs
    ]
    to_row_duals = -choice.T.tocsr()[: first.A.shape[0]]

    def set_up() -> None:
        nonlocal solver
        solver = clarabel.DefaultSolver(data[0]["P"], data[0]["q"], A, sides, cones, settings)

    def run() -> tuple[str, Solution]:
        solution = solver.solve()
        return STATUSES.get(str(solution.status), "failed"), (solution.x, solution.z)

    found = in_sequence(set_up, lambda **changed: solver.update(**changed), run, changes(data))
    return Run(found.status, [(np.array(x), to_row_duals @ z) for x, z in found.solutions], found.seconds)
