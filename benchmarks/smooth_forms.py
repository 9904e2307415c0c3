"""The smooth families as Ipopt and SciPy take them, with the derivatives that rgopt gets.

Ipopt gets compiled expressions, and both peers get trades split into purchases and sales.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.sparse as sp
from scipy.stats import norm

import rgopt
from benchmarks.nonlinear_peers import constant


@dataclass(frozen=True)
class SmoothForm:
    """A problem as the peers take it."""

    frame: rgopt.Problem
    x0: np.ndarray
    expression: Callable
    fun: Callable
    jac: Callable
    hess: Callable | None
    constant_hessian: object = None


def transport(problem: rgopt.Problem) -> SmoothForm:
    (term,), c = problem.terms, problem.c
    return SmoothForm(
        problem,
        np.full(len(c), 1 / len(c)),
        lambda x: casadi.dot(c, x) + 0.1 * casadi.dot(x, casadi.log(x)),
        lambda x: c @ x + term.fun(np.abs(x)),  # the peers step over bounds
        lambda x: c + term.jac(np.abs(x)),
        term.hess and (lambda x: term.hess(np.abs(x))),
    )


def production(problem: rgopt.Problem) -> SmoothForm:
    (term,), c = problem.terms, problem.c
    T, (mean, deviation), both = term.T, term.distributions.args, term.shortage + term.surplus

    def expression(x: casadi.MX) -> casadi.MX:
        z = (constant(T) @ x - mean) / deviation
        surplus = z * (1 + casadi.erf(z / np.sqrt(2))) / 2 + casadi.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return (
            casadi.dot(c, x)
            + casadi.dot(both * deviation, surplus)
            - casadi.dot(term.shortage * deviation, z)
        )

    return SmoothForm(
        problem,
        np.ones(len(c)),
        expression,
        problem.objective,
        lambda x: c + (both * norm.cdf(T @ x, mean, deviation) - term.shortage) @ T,
        lambda x: T.T @ sp.diags_array(both * norm.pdf(T @ x, mean, deviation)) @ T,
    )


def portfolio(problem: rgopt.Problem) -> SmoothForm:
    """The variables are holdings, purchases and sales."""
    (risk, trading), n = problem.terms, len(problem.c)
    eye, sides = sp.eye_array(n), np.append(1, trading.center)
    frame = rgopt.Problem(None, sp.block_array([[problem.A, None, None], [eye, -eye, eye]]), sides, sides, 0)
    c = np.append(problem.c, np.full(2 * n, trading.weights))
    Q = sp.block_diag([risk.Q, sp.csr_array((2 * n, 2 * n))])
    return SmoothForm(
        frame,
        np.full(3 * n, 1 / n),
        lambda x: casadi.dot(c, x) + casadi.bilin(risk.Q, x[:n]) / 2,
        lambda x: c @ x + x[:n] @ risk.Q @ x[:n] / 2,
        lambda x: c + np.append(risk.Q @ x[:n], np.zeros(2 * n)),
        lambda _: Q,
        Q,
    )
