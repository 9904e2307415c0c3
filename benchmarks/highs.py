"""HiGHS as a peer, and the linear programs that suit it best."""

import time
from dataclasses import dataclass

import highspy
import numpy as np
import scipy.sparse as sp

import rgopt


@dataclass(frozen=True)
class Answer:
    status: str
    objective: float
    seconds: float
    iterations: int
    x: np.ndarray | None = None
    row_duals: np.ndarray | None = None


def load_highs(lp: rgopt.Problem, **options: object) -> highspy.Highs:
    """A problem with at most a Quadratic term."""
    A, model, highs = sp.csc_array(lp.A), highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_, model.offset_ = lp.c.copy(), lp.offset
    model.col_lower_, model.col_upper_ = lp.lower, lp.upper
    model.row_lower_, model.row_upper_ = lp.row_lower, lp.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = A.indptr, A.indices, A.data
    if lp.maximize:
        model.sense_ = highspy.ObjSense.kMaximize
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    for term in lp.terms:
        Q = sp.csc_array(sp.tril(term.Q))
        highs.passHessian(Q.shape[0], Q.nnz, highspy.HessianFormat.kTriangular, Q.indptr, Q.indices, Q.data)
    return highs


def run_highs(
    lp: rgopt.Problem, solver: str = "simplex", time_limit: float = 300, **options: object
) -> Answer:
    """Only `run` is timed, not the building of the model."""
    return run_loaded(load_highs(lp, solver=solver, time_limit=float(time_limit), **options))


def run_loaded(highs: highspy.Highs) -> Answer:
    started = time.perf_counter()
    if highs.run() == highspy.HighsStatus.kError:  # another caller has started its threads, and not just one
        highspy.Highs.resetGlobalScheduler(True)
        started = time.perf_counter()
        highs.run()
    seconds, info = time.perf_counter() - started, highs.getInfo()
    status = (
        highs.modelStatusToString(highs.getModelStatus()).lower().replace("time limit reached", "time_limit")
    )
    solution = highs.getSolution()
    vectors = np.array(solution.col_value), np.array(solution.row_dual)
    return Answer(status, info.objective_function_value, seconds, info.simplex_iteration_count, *vectors)


def quantile_dual_lp(X: np.ndarray, y: np.ndarray, tau: float) -> rgopt.Problem:
    """The dual of quantile regression, with a row per regressor; it has the same optimal value."""
    return rgopt.Problem(c=y, A=X.T, row_lower=0, row_upper=0, lower=tau - 1, upper=tau, maximize=True)
