"""Peers at their default tolerances."""

import importlib
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.harness.runner import Outcome, Solver


def _claim(x: np.ndarray | None, seconds: float) -> Outcome:
    return Outcome("failed" if x is None else "optimal", x, seconds)


def _as_stated(module: str, problem: rgopt.Problem, time_limit: float) -> Outcome:
    run = importlib.import_module(f"benchmarks.general.{module}").solve([problem], time_limit, None)
    return Outcome(run.status, run.solutions[0][0] if run.solutions else None, run.seconds)


piqp, clarabel = partial(_as_stated, "piqp"), partial(_as_stated, "clarabel")


def nonlinear(problem: rgopt.Problem, time_limit: float, peer: str, form: str) -> Outcome:
    from benchmarks import nonlinear_peers, smooth_forms

    f = getattr(smooth_forms, form)(problem)
    if peer == "Ipopt":
        run = nonlinear_peers.run_ipopt(
            f.frame, f.expression, f.x0, time_limit, f.hess is not None, f.constant_hessian
        )
    else:
        run = nonlinear_peers.run_scipy(peer, f.frame, f.fun, f.x0, time_limit, jac=f.jac, hess=f.hess)
    x = np.clip(run.x[: len(problem.c)], problem.lower, problem.upper)
    return _claim(x if run.success else None, run.seconds)


def l_shaped_loop(problem: rgopt.Problem, time_limit: float) -> Outcome:
    from benchmarks.l_shaped_peer import run_l_shaped

    answer = run_l_shaped(problem, time_limit)
    return Outcome(answer.status, answer.x, answer.seconds, answer.iterations)


def highs(
    problem: rgopt.Problem,
    time_limit: float,
    method: str,
    dual: Callable | None = None,
    tries_both: bool = True,
) -> Outcome:
    """On the compact LP, or on the `dual` LP, whose first row duals are x. Presolve is tried off and on."""
    from benchmarks.highs import run_highs

    lp, answers = (dual or rgopt.reformulate.linear)(problem), []
    for presolve in ("off", "on") if tries_both else ("on",):
        answers.append(run_highs(lp, method, time_limit, presolve=presolve))
        time_limit = min(time_limit, answers[-1].seconds)
    best = min(answers, key=lambda answer: (answer.status != "optimal", answer.seconds))
    x = (best.row_duals if dual else best.x)[: len(problem.c)]
    return Outcome(best.status, x, best.seconds, best.iterations)


def both_highs(dual: Callable | None = None) -> dict[str, Solver]:
    return {f"HiGHS {name}": partial(highs, method=name, dual=dual) for name in ("simplex", "ipm")}


def quantile_dual(problem: rgopt.Problem) -> rgopt.Problem:
    from benchmarks.highs import quantile_dual_lp

    (term,) = problem.terms
    return quantile_dual_lp(term.X, term.y, term.tau)


def cvar_dual(problem: rgopt.Problem) -> rgopt.Problem:
    """For a long-only budget: the worst weights of the scenarios, with a row for each asset."""
    (term,), assets = problem.terms, len(problem.c)
    count = len(term.T)
    return rgopt.Problem(
        c=np.append(np.zeros(count), 1),
        A=sp.block_array([[sp.csr_array(-term.T.T), np.ones((assets, 1))], [np.ones((1, count)), None]]),
        row_lower=np.append(np.full(assets, -np.inf), 1),
        row_upper=np.append(np.zeros(assets), 1),
        lower=np.append(np.zeros(count), -np.inf),
        upper=np.append(np.full(count, 1 / (count * (1 - term.alpha))), np.inf),
        maximize=True,
    )


def scikit_learn(problem: rgopt.Problem, time_limit: float) -> Outcome:
    from sklearn.linear_model import QuantileRegressor

    (term,) = problem.terms
    settings = {"solver": "highs-ipm", "solver_options": {"time_limit": time_limit}}
    model = QuantileRegressor(quantile=float(term.tau), alpha=0, fit_intercept=False, **settings)
    started = time.perf_counter()
    try:
        return Outcome("optimal", model.fit(term.X, term.y).coef_, time.perf_counter() - started)
    except TypeError:  # how it fails when HiGHS gives no point
        return Outcome("time_limit", None, time.perf_counter() - started)


def statsmodels(problem: rgopt.Problem, time_limit: float) -> Outcome:
    from statsmodels.regression.quantile_regression import QuantReg

    (term,), started = problem.terms, time.perf_counter()
    return Outcome(
        "optimal", QuantReg(term.y, term.X).fit(float(term.tau)).params, time.perf_counter() - started
    )
