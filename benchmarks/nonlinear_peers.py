"""Ipopt (from the casadi wheel) and SciPy's methods on  min f(x)  under the constraints of a Problem."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.sparse as sp
from scipy import optimize

import rgopt


@dataclass(frozen=True)
class Run:
    success: bool
    x: np.ndarray
    seconds: float
    evaluations: int


class _Function(casadi.Callback):
    """A Python function of one vector; the objective also offers its gradient as casadi's Jacobian."""

    def __init__(self, name: str, n: int, function: Callable, gradient: Callable | None = None) -> None:
        super().__init__()
        self.shapes = ([(n, 1)], (1, 1)) if gradient else ([(n, 1), (1, 1)], (1, n))
        self.function, self.derivative = function, gradient and _Function(f"jac_{name}", n, gradient)
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self.shapes[0])

    def get_sparsity_in(self, i: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(*self.shapes[0][i])

    def get_sparsity_out(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(*self.shapes[1])

    def eval(self, arguments: list) -> list:
        return [np.reshape(self.function(arguments[0].full().ravel()), self.shapes[1])]

    def has_jacobian(self) -> bool:
        return self.derivative is not None

    def get_jacobian(self, *_: object) -> "_Function":
        return self.derivative


def constant(matrix: object) -> casadi.DM:
    return casadi.DM(sp.csc_matrix(matrix))


def run_ipopt(
    frame: rgopt.Problem,
    objective: Callable,
    x0: np.ndarray,
    time_limit: float,
    exact: bool,
    hessian: object = None,
) -> Run:
    """`objective` builds a casadi expression. Only the solve is timed, not casadi's differentiation."""
    x = casadi.MX.sym("x", len(x0))
    options = {"print_level": 0, "sb": "yes", "max_wall_time": time_limit, "jac_c_constant": "yes"}
    options |= {"jac_d_constant": "yes", "hessian_approximation": "exact" if exact else "limited-memory"}
    settings = {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    if hessian is not None:  # a constant one, which casadi would take minutes to derive
        inputs = [
            x,
            casadi.MX.sym("p", 0),
            weight := casadi.MX.sym("w"),
            casadi.MX.sym("y", frame.A.shape[0]),
        ]
        settings["hess_lag"] = casadi.Function("hessian", inputs, [weight * constant(sp.triu(hessian))])
    solver = casadi.nlpsol(
        "peer", "ipopt", {"x": x, "f": objective(x), "g": casadi.densify(constant(frame.A) @ x)}, settings
    )
    started = time.perf_counter()
    answer = solver(x0=x0, lbx=frame.lower, ubx=frame.upper, lbg=frame.row_lower, ubg=frame.row_upper)
    seconds, statistics = time.perf_counter() - started, solver.stats()
    return Run(statistics["success"], answer["x"].full().ravel(), seconds, statistics["n_call_nlp_f"])


def run_ipopt_on_callables(
    frame: rgopt.Problem, fun: Callable, jac: Callable, x0: np.ndarray, limit: float
) -> Run:
    return run_ipopt(frame, _Function("f", len(x0), fun, jac), x0, limit, exact=False)


def run_scipy(
    method: str, frame: rgopt.Problem, fun: Callable, x0: np.ndarray, limit: float, **derivatives: object
) -> Run:
    started, calls = time.perf_counter(), 0

    def counted(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        if time.perf_counter() - started > limit:
            raise TimeoutError
        return fun(x)

    A, is_equation = frame.A.toarray() if method == "SLSQP" else frame.A, frame.row_lower == frame.row_upper
    parts = [part for part in (is_equation, ~is_equation) if part.any()]
    rows = [
        optimize.LinearConstraint(A[part], frame.row_lower[part], frame.row_upper[part]) for part in parts
    ]
    bounds = optimize.Bounds(frame.lower, frame.upper)
    try:
        with warnings.catch_warnings(action="ignore"):
            answer = optimize.minimize(
                counted,
                x0,
                method=method,
                bounds=bounds,
                constraints=rows,
                options={"maxiter": 3000},
                **derivatives,
            )
    except (TimeoutError, ValueError, TypeError):  # outside its bounds a function may turn complex
        return Run(False, x0, time.perf_counter() - started, calls)
    return Run(answer.success, answer.x, time.perf_counter() - started, calls)
