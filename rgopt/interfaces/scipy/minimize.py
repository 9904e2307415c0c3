"""`scipy.optimize.minimize`, solved by rgopt."""

import inspect
from collections import Counter
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from rgopt.interfaces.scipy import arguments
from rgopt.interfaces.scipy.affine import Region
from rgopt.interfaces.scipy.constraints import Rows, rows_of, stacked
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Progress, Result
from rgopt.model.smooth import Smooth
from rgopt.solve import solve

REPLACED_METHODS = (
    *("nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa", "slsqp"),
    *("trust-constr", "dogleg", "trust-ncg", "trust-exact", "trust-krylov"),
)
DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a smooth function subject to bounds and linear constraints.

    The arguments and the result are those of `scipy.optimize.minimize`; docs/interfaces.md has the
    differences.

    Raises
    ------
    ValueError
        For a bad argument, or a constraint that is not linear.
    """
    given = {} if method is scipy_method else arguments.own_method(method, REPLACED_METHODS)
    settings = arguments.own_options({"tol": tol} | given | arguments.given_options(options), stacklevel=2)
    return _minimize(_Objective(fun, jac, hess, hessp, args), x0, bounds, constraints, callback, settings)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """`rgopt.minimize` as a method of SciPy: `scipy.optimize.minimize(..., method=rgopt.scipy_method)`."""
    settings = arguments.own_options(options, stacklevel=3)
    return _minimize(_Objective(fun, jac, hess, hessp, args), x0, bounds, constraints, callback, settings)


class _Objective:
    """The caller's functions as a term, with their `args` bound and their calls counted."""

    def __init__(self, fun: Any, jac: Any, hess: Any, hessp: Any, args: Any) -> None:
        self._args = args if isinstance(args, tuple) else (args,)
        self.calls: Counter[str] = Counter()
        self.term = Smooth(
            self._counted("nfev", fun),
            None if _asks_for_estimate(jac) else self._counted("njev", jac),
            None if _asks_for_estimate(hess) else self._counted("nhev", hess),
            self._counted("nhev", hessp),
        )

    def _counted(self, count: str, function: Any) -> Any:
        def call(x: Array, *direction: Array) -> Any:
            self.calls[count] += 1
            answer = function(x, *direction, *self._args)
            return answer @ np.eye(len(x)) if isinstance(answer, LinearOperator) else answer

        return call if callable(function) else function

    def counts(self) -> dict[str, int]:
        gradients = self.calls["nfev" if self.term.jac is True else "njev"]
        return {"nfev": self.calls["nfev"], "njev": gradients, "nhev": self.calls["nhev"]}


def _asks_for_estimate(derivative: Any) -> bool:
    """A scheme of differences or a `HessianUpdateStrategy`; rgopt has its own of both."""
    return (isinstance(derivative, str) and derivative in DIFFERENCE_SCHEMES) or hasattr(
        derivative, "get_matrix"
    )


def _minimize(
    objective: _Objective, x0: Any, bounds: Any, constraints: Any, callback: Any, settings: dict[str, Any]
) -> OptimizeResult:
    region = _region(arguments.finite_vector("x0", x0), bounds)
    blocks = rows_of(constraints, region)
    rows = stacked(blocks, len(region.start))
    problem = Problem(None, rows.matrix, rows.lower, rows.upper, region.lower, region.upper, [objective.term])
    watcher = None if callback is None else _watcher(callback)
    result = solve(problem, x0=region.start, callback=watcher, **settings)
    for block in blocks:
        if block.function is not None:
            block.function.confirm(result.x, result.success)
    return OptimizeResult(_answer(result, rows) | _marginals(result, blocks) | objective.counts())


def _region(x0: Array, bounds: Any) -> Region:
    if not len(x0):
        raise ValueError("x0 is empty, but there must be at least one variable")
    lower, upper = arguments.variable_bounds(bounds, len(x0), default_lower=-np.inf)
    if (empty := arguments.empty_intervals(lower, upper)).any():
        j = np.argmax(empty)
        raise ValueError(f"bounds[{j}] is ({lower[j]}, {upper[j]}), which no number meets")
    return Region(lower, upper, np.clip(x0, lower, upper))


def _watcher(callback: Any) -> Callable[[Progress], bool]:
    """SciPy tells its kinds of callback apart by their parameters."""
    if not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r}")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # some built-in functions have none to show
        parameters = inspect.Signature().parameters
    required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]

    def watch(progress: Progress) -> bool:
        state = OptimizeResult(x=np.array(progress.x), fun=progress.fun, nit=progress.nit)
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state)
        elif len(required) == 2:  # that of trust-constr, the only one whose answer counts
            return bool(callback(state.x, state))
        else:
            callback(state.x)
        return False

    return watch


def _answer(result: Result, rows: Rows) -> dict[str, Any]:
    activity = rows.matrix @ result.x
    return {
        "x": np.array(result.x),
        "fun": result.fun,
        "jac": np.array(result.subgradient),
        "success": result.success,
        "status": arguments.STATUS_CODES[result.status],
        "message": result.message,
        "nit": int(result.nit),
        "maxcv": float(np.maximum(rows.lower - activity, activity - rows.upper).max(initial=0.0)),
    }


def _marginals(result: Result, blocks: list[Rows]) -> dict[str, Any]:
    ends = accumulate((len(block.lower) for block in blocks), initial=0)
    marginals = {
        "constr_marginals": [result.row_duals[start:stop] for start, stop in pairwise(ends)],
        "bound_marginals": result.reduced_costs,
    }
    return marginals if result.success else dict.fromkeys(marginals)
