"""Every form of constraint that `minimize` takes, as rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from rgopt.interfaces.scipy import arguments
from rgopt.interfaces.scipy.affine import AffineFunction, Region
from rgopt.model import checks
from rgopt.model.checks import Array

UPPER_BY_TYPE = {"eq": 0.0, "ineq": np.inf}


@dataclass(frozen=True)
class Rows:
    """lower <= matrix x <= upper, and the caller's function if they were read off one."""

    matrix: sp.csr_array
    lower: Array
    upper: Array
    function: AffineFunction | None = None


def rows_of(constraints: Any, region: Region) -> list[Rows]:
    """One entry for each of the caller's constraints."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or not np.iterable(constraints):
        return [_rows("constraints", constraints, region)]
    return [_rows(f"constraints[{k}]", constraint, region) for k, constraint in enumerate(constraints)]


def stacked(blocks: list[Rows], count: int) -> Rows:
    blocks = [Rows(sp.csr_array((0, count)), np.zeros(0), np.zeros(0)), *blocks]
    return Rows(
        sp.vstack([block.matrix for block in blocks], format="csr"),
        np.concatenate([block.lower for block in blocks]),
        np.concatenate([block.upper for block in blocks]),
    )


def _rows(name: str, given: Any, region: Region) -> Rows:
    if isinstance(given, LinearConstraint):
        matrix = sp.csr_array(checks.matrix(f"{name}.A", given.A))
        checks.common_length("variables", {"x0": len(region.start), f"{name}.A": matrix.shape[1]})
        return Rows(matrix, *_sides(name, given.lb, given.ub, matrix.shape[0]))
    if isinstance(given, NonlinearConstraint):
        return _function_rows(name, {"fun": given.fun, "jac": given.jac}, given.lb, given.ub, region)
    if isinstance(given, Mapping):
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in UPPER_BY_TYPE:
            raise ValueError(f"the type of {name} must be 'eq' or 'ineq', not {kind!r}")
        return _function_rows(name, given, 0.0, UPPER_BY_TYPE[kind.lower()], region)
    raise ValueError(
        f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, not a {type(given).__name__}"
    )


def _function_rows(name: str, given: Mapping[str, Any], lb: Any, ub: Any, region: Region) -> Rows:
    fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
    if not callable(fun):
        raise ValueError(f"the fun of {name} must be a function, not {fun!r}")
    if not np.iterable(args):
        raise ValueError(f"the args of {name} must be a sequence, not {args!r}")
    function = AffineFunction(name, _bound(fun, args), _bound(jac, args) if callable(jac) else None, region)
    lower, upper = map(function.without_constant, _sides(name, lb, ub, len(function.constant)))
    return Rows(function.matrix, lower, upper, function)


def _bound(function: Callable[..., Any], args: Any) -> Callable[[Array], Any]:
    return lambda x: function(x, *args)


def _sides(name: str, lb: Any, ub: Any, count: int) -> tuple[Array, Array]:
    sides = []
    for label, given, missing in ((f"{name}.lb", lb, -np.inf), (f"{name}.ub", ub, np.inf)):
        values = checks.bound(label, given, missing).squeeze()
        checks.common_length("rows", {name: count, label: checks.length(label, values)})
        sides.append(checks.spread(values, count))
    lower, upper = sides
    checks.require(f"{name}.lb", lower, ~arguments.empty_intervals(lower, upper), "must not exceed ub")
    return lower, upper
