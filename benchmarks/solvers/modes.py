"""A general solver in one of its modes, on one of the formulations, by a name like "PIQP dense on split"."""

import importlib
from collections.abc import Callable
from functools import lru_cache

import numpy as np

import rgopt
from benchmarks.formulations import FORMULATIONS, Formulation
from benchmarks.harness.runner import Ladder, Outcome, Solver, Task, problems_of

INTERIOR, SPLITTING = (1e-5, 1e-6, 1e-7, 1e-8, 1e-10), (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9)
NO_PRESOLVE, HIGHS_IPM = {"presolve": "off"}, {"solver": "ipm", "run_crossover": "off"}
# The module in `benchmarks.general`, its settings, and the tolerances to try.
MODES: dict[str, tuple[str, dict, tuple[float, ...]]] = {
    "HiGHS simplex": ("highs", {"solver": "simplex"} | NO_PRESOLVE, ()),
    "HiGHS simplex presolved": ("highs", {"solver": "simplex"}, ()),
    "HiGHS ipm": ("highs", HIGHS_IPM | NO_PRESOLVE, INTERIOR[1:]),
    "HiGHS ipm presolved": ("highs", HIGHS_IPM, INTERIOR[1:]),
    "HiGHS active set": ("highs", {}, ()),
    "PIQP": ("piqp", {}, INTERIOR),
    "PIQP dense": ("piqp", {"kkt": "dense_cholesky"}, INTERIOR),
    "PIQP condensed": ("piqp", {"kkt": "sparse_ldlt_ineq_cond"}, INTERIOR),
    "PIQP fully condensed": ("piqp", {"kkt": "sparse_ldlt_cond"}, INTERIOR),
    "PIQP multistage": ("piqp", {"kkt": "sparse_multistage"}, INTERIOR),
    "Clarabel": ("clarabel", {}, INTERIOR[1:]),
    "OSQP": ("osqp", {}, SPLITTING),
    "OSQP unpolished": ("osqp", {"polishing": False}, SPLITTING[1:]),
}


@lru_cache(maxsize=1)
def _formulated(problems: tuple[rgopt.Problem, ...], form: str) -> list[Formulation]:
    return [FORMULATIONS[form](problem) for problem in problems]


def run_general(
    task: Task, time_limit: float, mode: str, form: str, tolerance: float | None = None
) -> Outcome:
    module, settings, _ = MODES[mode]
    solve = importlib.import_module(f"benchmarks.general.{module}").solve
    problems = problems_of(task)
    formulations = _formulated(tuple(problems), form)
    run = solve([formulation.program for formulation in formulations], time_limit, tolerance, **settings)
    points = [
        np.clip(formulation.recover(*solution), problem.lower, problem.upper)
        for problem, formulation, solution in zip(problems, formulations, run.solutions, strict=False)
    ]
    return Outcome(run.status, points if isinstance(task, list) else next(iter(points), None), run.seconds)


def general(*names: str, restated: Callable[[], Task] | None = None) -> dict[str, Solver]:
    """`restated` builds an equivalent problem in the same variables, to be formulated in the task's place."""

    def peer(mode: str, form: str) -> Solver:
        def solver(task: Task, time_limit: float, tolerance: float | None = None) -> Outcome:
            return run_general(restated() if restated else task, time_limit, mode, form, tolerance)

        tolerances = MODES[mode][2]
        return Ladder(solver, tolerances) if tolerances else solver

    return {name: peer(*name.split(" on ")) for name in names}
