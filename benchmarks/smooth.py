"""Thousands of superbasics, beside Ipopt and SciPy with the same derivatives.

Ipopt gets compiled expressions, and both peers get trades split into purchases and sales. SLSQP is dense,
so it needs minutes for one iteration at these sizes; trust-constr is SciPy's better method here.
In brackets: the relative distance of a peer's objective from rgopt's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.sparse as sp
from scipy.stats import norm

import rgopt
from benchmarks import families
from benchmarks.measure import peak_megabytes, print_header, print_row, timed_solve
from benchmarks.nonlinear_peers import constant, run_ipopt, run_scipy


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
    c, Q = (
        np.append(problem.c, np.full(2 * n, trading.weights)),
        sp.block_diag([risk.Q, sp.csr_array((2 * n, 2 * n))]),
    )
    return SmoothForm(
        frame,
        np.full(3 * n, 1 / n),
        lambda x: casadi.dot(c, x) + casadi.bilin(risk.Q, x[:n]) / 2,
        lambda x: c @ x + x[:n] @ risk.Q @ x[:n] / 2,
        lambda x: c + np.append(risk.Q @ x[:n], np.zeros(2 * n)),
        lambda _: Q,
        Q,
    )


CASES = {
    "entropy_transport(100)": transport,
    "entropy_transport(100, with_hessian=False)": transport,
    "normal_production(1000)": production,
    "rebalancing(2000)": portfolio,
}


def main() -> None:
    print_header(["problem", "superbasics", "rgopt s", "MB", "Ipopt s", "trust-constr s"])
    for call, restate in CASES.items():
        problem = eval(call, vars(families))
        seconds, result = timed_solve(lambda problem=problem: problem)
        assert result.success
        form, limit = restate(problem), max(15 * seconds, 20)
        runs = [
            run_ipopt(form.frame, form.expression, form.x0, 60, form.hess is not None, form.constant_hessian),
            run_scipy("trust-constr", form.frame, form.fun, form.x0, limit, jac=form.jac, hess=form.hess),
        ]
        errors = [abs(form.fun(run.x) / result.fun - 1) for run in runs]
        times = [
            f"{run.seconds:.3g} ({f'{error:.0e}' if run.success else 'unfinished'})"
            for run, error in zip(runs, errors, strict=True)
        ]
        peak = peak_megabytes(f"import rgopt, benchmarks.families as f; rgopt.solve(f.{call})")
        print_row(f"`{call}`", result.counters["superbasics"], seconds, round(peak), *times)


if __name__ == "__main__":
    main()
