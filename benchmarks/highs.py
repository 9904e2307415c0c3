"""HiGHS as a peer, and the linear programs that suit it best."""

import time
from dataclasses import dataclass, replace

import highspy
import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.measure import repeated


@dataclass(frozen=True)
class Answer:
    status: str
    objective: float
    seconds: float
    iterations: int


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
    highs = load_highs(lp, solver=solver, time_limit=float(time_limit), **options)
    started = time.perf_counter()
    highs.run()
    seconds, info = time.perf_counter() - started, highs.getInfo()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    return Answer(status, info.objective_function_value, seconds, info.simplex_iteration_count)


def best_of(lp: rgopt.Problem, solver: str, time_limit: float = 300) -> Answer:
    """The quicker of HiGHS's runs with and without presolve; the second gets no longer than the first."""
    answers = []
    for presolve in ("off", "on"):

        def run(presolve: str = presolve, limit: float = time_limit) -> tuple[float, Answer]:
            answer = run_highs(lp, solver, limit, presolve=presolve)
            return answer.seconds, answer

        seconds, answer = repeated(run)
        answers.append(replace(answer, seconds=seconds))
        time_limit = min(time_limit, 1 + seconds)
    return min(answers, key=lambda answer: (answer.status != "optimal", answer.seconds))


def compact_recourse_lp(data: dict) -> rgopt.Problem:
    """Nazareth and Wets's (2.4): one row per tender, and one bounded column per piece of its cost."""
    h, p, shortage, surplus = (data[key] for key in ("levels", "probabilities", "shortage", "surplus"))
    (tenders, levels), n = h.shape, len(data["c"])
    zeros, endless = np.zeros((tenders, 1)), np.full((tenders, 1), np.inf)
    slopes = np.hstack([zeros, p.cumsum(axis=1)]) * (shortage + surplus)[:, None] - shortage[:, None]
    pieces = sp.kron(sp.eye_array(tenders), np.ones((1, levels + 1)))
    return rgopt.Problem(
        c=np.append(data["c"], slopes),
        A=sp.block_array([[data["A"], None], [data["T"], -pieces]]),
        row_lower=np.append(np.full(len(data["b"]), -np.inf), h[:, 0]),
        row_upper=np.append(data["b"], h[:, 0]),
        lower=np.append(np.zeros(n), np.hstack([-endless, np.zeros_like(h)])),
        upper=np.append(np.full(n, np.inf), np.hstack([zeros, np.diff(h), endless])),
        offset=shortage @ (p * (h - h[:, :1])).sum(axis=1),
    )


def quantile_dual_lp(X: np.ndarray, y: np.ndarray, tau: float) -> rgopt.Problem:
    """The dual of quantile regression, with a row per regressor; it has the same optimal value."""
    return rgopt.Problem(c=y, A=X.T, row_lower=0, row_upper=0, lower=tau - 1, upper=tau, maximize=True)
