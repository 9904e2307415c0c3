"""Codes made for one kind of problem. Their data are laid out as they like them before the clock starts."""

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy import optimize

import rgopt
from benchmarks import families
from benchmarks.formulations.saddle import limits
from benchmarks.harness.runner import Ladder, Outcome

TOLERANCES = tuple(10.0**-digits for digits in range(1, 13))
MANY = 1_000_000  # iterations


def _timed(fit: Callable[[], np.ndarray]) -> Outcome:
    with warnings.catch_warnings(action="ignore"):
        started = time.perf_counter()
        x = fit()
        return Outcome("optimal", np.ravel(x), time.perf_counter() - started)


def at_loosest(specialist: Callable[..., Outcome], **arguments: object) -> Ladder:
    return Ladder(partial(specialist, **arguments), TOLERANCES)


def lasso(problem: rgopt.Problem, time_limit: float, tolerance: float, size: tuple[int, int]) -> Outcome:
    """scikit-learn on `families.lasso`. It gets a tall design's Gram matrix if rgopt does."""
    from sklearn.linear_model import Lasso

    (X, y, weight), loss = families.lasso_data(*size), problem.terms[0]
    gram = np.array(loss.Q) if isinstance(loss, rgopt.Quadratic) and size[0] > size[1] else False
    model = Lasso(
        weight / len(y), fit_intercept=False, precompute=gram, copy_X=False, tol=tolerance, max_iter=MANY
    )
    X = np.asfortranarray(X)
    return _timed(lambda: model.fit(X, y, check_input=False).coef_)


def _as_two_classes(signed: np.ndarray | sp.sparray) -> tuple[np.ndarray | sp.csr_matrix, np.ndarray]:
    """Features and labels whose products are these rows."""
    labels = np.resize([1.0, -1.0], signed.shape[0])
    X = sp.diags_array(labels) @ signed
    if sp.issparse(X):
        X = sp.csr_matrix((X.data, X.indices.astype("i4"), X.indptr.astype("i4")), X.shape).sorted_indices()
    return X, labels


def liblinear_svm(problem: rgopt.Problem, time_limit: float, tolerance: float) -> Outcome:
    from sklearn.svm import LinearSVC

    X, labels = _as_two_classes(-problem.terms[1].T)
    model = LinearSVC(loss="hinge", fit_intercept=False, tol=tolerance, max_iter=MANY, random_state=0)
    return _timed(lambda: model.fit(X, labels).coef_)


def liblinear_logistic(
    problem: rgopt.Problem, time_limit: float, tolerance: float, size: tuple[int, int]
) -> Outcome:
    from sklearn.linear_model import LogisticRegression

    signed, weight = families.logistic_data(*size)
    X, labels = _as_two_classes(signed)
    settings = {"solver": "liblinear", "fit_intercept": False, "max_iter": MANY, "random_state": 0}
    model = LogisticRegression(C=1 / weight, l1_ratio=1, tol=tolerance, **settings)
    return _timed(lambda: model.fit(X, labels).coef_)


def rehline(problem: rgopt.Problem, time_limit: float, tolerance: float) -> Outcome:
    """ReHLine on a support vector machine, with its rows and bounds as  Ax + b >= 0."""
    from rehline import ReHLine_solver

    X, labels = _as_two_classes(-problem.terms[1].T)
    both = sp.vstack([problem.A, sp.eye_array(len(problem.c))], format="csr")
    rows = limits(
        both, np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    )
    signs = np.where(rows.low < 0, 1.0, -1.0)
    A = sp.diags_array(signs) @ rows.matrix
    constraints = {"A": A if sp.issparse(X) else A.toarray(), "b": -signs * rows.centre}
    loss = {"U": -labels[None], "V": np.ones((1, len(labels)))}
    return _timed(
        lambda: ReHLine_solver(X, **loss, **constraints, tol=tolerance, max_iter=MANY, verbose=0).beta
    )


def huber_by_l_bfgs_b(problem: rgopt.Problem, time_limit: float, tolerance: float) -> Outcome:
    (term,) = problem.terms

    def loss_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = term.T @ x - term.center
        slopes = np.clip(residuals, -term.delta, term.delta)
        return slopes @ (residuals - slopes / 2), slopes @ term.T

    settings = {"jac": True, "method": "L-BFGS-B", "options": {"ftol": tolerance, "gtol": 0}}
    return _timed(lambda: optimize.minimize(loss_and_gradient, np.zeros(len(problem.c)), **settings).x)


def pool_adjacent_violators(problem: rgopt.Problem, time_limit: float) -> Outcome:
    y = -problem.c
    return _timed(lambda: optimize.isotonic_regression(y).x)


def covering_lp(problem: rgopt.Problem, time_limit: float, size: tuple[int, int], method: str) -> Outcome:
    """HiGHS on the LP that the oracle of `families.cover_dual` hides."""
    from benchmarks.highs import run_highs

    answer = run_highs(families.set_cover(*size), method, time_limit, presolve="off")
    return Outcome(answer.status, np.maximum(answer.row_duals, 0), answer.seconds, answer.iterations)


def split_logistic(problem: rgopt.Problem, time_limit: float, peer: str) -> Outcome:
    """Ipopt or SLSQP with the gradient, on the positive and the negative parts of the coefficients."""
    from benchmarks.nonlinear_peers import run_ipopt_on_callables, run_scipy

    (loss, penalty), n = problem.terms, len(problem.c)
    frame = rgopt.Problem(None, sp.hstack([problem.A, -problem.A]), problem.row_lower, problem.row_upper, 0)
    weights, last = np.tile(penalty.weights, 2), {}

    def at(z: np.ndarray) -> tuple[float, np.ndarray]:
        if not np.array_equal(z, last.get("z")):
            value, gradient = loss.fun(z[:n] - z[n:])
            last.update(z=z.copy(), answer=(value + weights @ z, np.append(gradient, -gradient) + weights))
        return last["answer"]

    fun, jac = (lambda z: at(z)[0]), (lambda z: at(z)[1])
    if peer == "Ipopt":
        run = run_ipopt_on_callables(frame, fun, jac, np.zeros(2 * n), time_limit)
    else:
        run = run_scipy(peer, frame, fun, np.zeros(2 * n), time_limit, jac=jac)
    return Outcome("optimal" if run.success else "failed", run.x[:n] - run.x[n:], run.seconds)
