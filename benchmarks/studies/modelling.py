"""Models as other packages state them: through CVXPY beside Clarabel, and random matrices beside HiGHS.

Through CVXPY the time is that of the solver's interface, after CVXPY has compiled the model and before it
unpacks the answer, so it includes rgopt's recovery of kinks and squares. The whole call is shown as well.
"""

import time
import warnings
from functools import partial

import cvxpy as cp

import rgopt
from benchmarks import cvxpy_models, families
from benchmarks.data import Data
from benchmarks.highs import run_highs
from benchmarks.kernels import load_kernels
from benchmarks.measure import TOLERANCE, call_name, in_turns, print_header, print_ratios, print_row
from rgopt.interfaces.cvxpy import Solver

MODELS = [
    (cvxpy_models.least_risk, ("CDAR",)),
    (cvxpy_models.least_risk, ("CDAR", 1000, 50)),
    (cvxpy_models.least_risk, ("SEMI_VARIANCE",)),
    (cvxpy_models.least_risk, ("SEMI_VARIANCE", 1500, 100)),
    (cvxpy_models.pendulum, (500,)),
    (cvxpy_models.soft_limits, (8, 2, 30)),
]
SCENARIOS = 3000
TIME_LIMIT, MEASURING = 20, 1.0  # seconds
PRECISE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
SKFOLIO = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9}  # what it asks of Clarabel


def through_cvxpy(model: cp.Problem, solver: object, **options: object) -> tuple[float, tuple[float, float]]:
    """The solver's seconds, and the optimum (nan after a failure) with the seconds of the whole call."""
    problem, started = cp.Problem(model.objective, model.constraints), time.perf_counter()
    data, chain, inverse = problem.get_problem_data(solver, ignore_dpp=True, solver_opts=options)
    compiled = time.perf_counter()
    answer = chain.solve_via_data(problem, data, solver_opts=options)
    seconds = time.perf_counter() - compiled
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return seconds, (float("nan"), seconds)
    return seconds, (
        problem.value if problem.status == "optimal" else float("nan"),
        time.perf_counter() - started,
    )


def _row(
    name: str, peer: str, seconds: list[float], values: list[float], optimum: float, *more: float
) -> float | None:
    """Print rgopt's and the peer's times. If both are right, return their ratio."""
    errors = [abs(value / optimum - 1) for value in values]
    cells = [
        time if error <= TOLERANCE else f"off by {error:.0e} after {time:.2g}" if error > 0 else "failed"
        for time, error in zip(seconds, errors, strict=True)
    ]
    ratio = seconds[0] / seconds[1] if all(error <= TOLERANCE for error in errors) else None
    print_row(name, cells[0], peer, cells[1], ratio or "", *more)
    return ratio


def beside_clarabel(name: str, model: cp.Problem, settings: dict) -> float | None:
    """Clarabel keeps these settings if they are accurate enough. Errors are relative, as risks are small."""
    optimum = through_cvxpy(model, "CLARABEL", **PRECISE)[1][0]
    if not abs(through_cvxpy(model, "CLARABEL", **settings)[1][0] / optimum - 1) <= TOLERANCE:
        settings = PRECISE
    runs = [
        partial(through_cvxpy, model, Solver(), time_limit=TIME_LIMIT, threads=1),
        partial(through_cvxpy, model, "CLARABEL", max_threads=1, **settings),
    ]
    seconds, answers = zip(*in_turns(runs, MEASURING), strict=True)
    values, calls = zip(*answers, strict=True)
    return _row(name, "Clarabel", seconds, values, optimum, *calls)


def beside_highs(scenarios: int) -> float | None:
    """rgopt's time includes the building of its problem; HiGHS gets the extensive form ready made."""

    def ours() -> tuple[float, float]:
        started = time.perf_counter()
        result = rgopt.solve(families.two_stage_cvar(scenarios), time_limit=TIME_LIMIT, threads=1)
        return time.perf_counter() - started, result.fun if result.success else float("nan")

    def peer() -> tuple[float, float]:
        answer = run_highs(lp)
        return answer.seconds, answer.objective

    lp = rgopt.reformulate.linear(families.two_stage_cvar(scenarios))
    seconds, values = zip(*in_turns([ours, peer], MEASURING), strict=True)
    return _row(call_name(families.two_stage_cvar, (scenarios,)), "HiGHS", seconds, values, values[1], "", "")


def run(_: Data) -> None:
    load_kernels()
    print_header(
        ["seconds", "rgopt", "peer", "its seconds", "ratio", "whole call, rgopt", "whole call, peer"]
    )
    ratios = {}
    for build, arguments in MODELS:
        name, settings = call_name(build, arguments), SKFOLIO if build is cvxpy_models.least_risk else {}
        ratios[name] = beside_clarabel(name, build(*arguments), settings)
    ratios["two_stage_cvar"] = beside_highs(SCENARIOS)
    print_ratios(ratios)
