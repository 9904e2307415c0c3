"""Rows, bounds and costs with one kink or one curved piece, all in one form:

    the cost of t is the maximum over  low <= u <= high  of  u (t - centre) - softness u^2 / 2.

An equation has no limits on u and no softness, a kink has its slopes as limits, and a square has only
softness. Constant costs are dropped.
"""

from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.formulations.formulation import hessian


@dataclass(frozen=True)
class Rows:
    matrix: sp.csr_array
    centre: np.ndarray
    low: np.ndarray
    high: np.ndarray
    softness: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.centre)


def _rows(matrix: object, centre: object, low: object, high: object, softness: object = 0.0) -> Rows:
    vectors = (np.zeros(matrix.shape[0]) + values for values in (centre, low, high, softness))
    return Rows(sp.csr_array(matrix), *vectors)


def stacked(parts: list[Rows]) -> Rows:
    vectors = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Rows)[1:])
    return Rows(sp.vstack([part.matrix for part in parts], format="csr"), *vectors)


def limits(matrix: sp.sparray, lower: np.ndarray, upper: np.ndarray) -> Rows:
    """lower <= matrix x <= upper; a range takes two rows."""
    is_equation = lower == upper
    floors = _rows(matrix, lower, -np.inf, np.where(is_equation, np.inf, 0))
    ceilings = _rows(matrix, upper, 0, np.inf)
    return stacked([floors[np.isfinite(lower)], ceilings[np.isfinite(upper) & ~is_equation]])


def costs(term: object, variables: int) -> Rows:
    """Of a separable term."""
    T = sp.eye_array(variables) if term.T is None else term.T
    match term:
        case rgopt.Absolute():
            return _rows(T, term.center, -term.weights, term.weights)
        case rgopt.Hinge():
            return _rows(T, term.threshold, 0, term.weights)
        case rgopt.Quantile():
            return _rows(T, term.y, -term.tau * term.weights, (1 - term.tau) * term.weights)
        case rgopt.Squares():
            return _rows(T, term.center, -np.inf, np.inf, 1 / term.weights)
        case rgopt.Huber():
            steepest = term.weights * term.delta
            return _rows(T, term.center, -steepest, steepest, 1 / term.weights)
        case rgopt.PiecewiseLinear() if (term.kinks.sizes == 1).all():
            return _rows(T, term.kinks.flat, *term.slopes.flat.reshape(-1, 2).T)
        case rgopt.PiecewiseQuadratic() if len(term.curvatures.flat) == 2:
            (kink,) = term.kinks.flat
            left, right = term.slopes.flat
            bend, curvature = term.curvatures.flat
            if curvature > 0 and bend in (0, curvature) and left + bend * kink == right + curvature * kink:
                return _rows(T, -right / curvature, -np.inf if bend else left, np.inf, 1 / curvature)
    raise ValueError(f"this {type(term).__name__} has more than one kink or curved piece in a row")


def _with_cvar_as_hinges(problem: rgopt.Problem) -> rgopt.Problem:
    """Rockafellar and Uryasev's form of a lone CVaR, with the value at risk as the last variable."""
    if [type(term) for term in problem.terms] != [rgopt.CVaR]:
        return problem
    (term,) = problem.terms
    count = term.T.shape[0]
    chances = 1 / count if term.probabilities is None else term.probabilities
    excess = sp.hstack([sp.csr_array(term.T), -np.ones((count, 1))])
    return problem.replace(
        c=np.append(problem.c, term.weight),
        A=sp.hstack([problem.A, sp.csr_array((problem.A.shape[0], 1))]),
        lower=np.append(problem.lower, -np.inf),
        upper=np.append(problem.upper, np.inf),
        terms=[rgopt.Hinge(excess, weights=term.weight * chances / (1 - term.alpha))],
    )


def saddle_form(problem: rgopt.Problem) -> tuple[rgopt.Problem, sp.csr_array, Rows]:
    """A problem whose first variables are the given one's, its Hessian, and the costs of its other terms."""
    problem = rgopt.reformulate.epigraph(_with_cvar_as_hinges(problem))
    n = len(problem.c)
    parts = [costs(term, n) for term in problem.terms if not isinstance(term, rgopt.Quadratic)]
    return problem, hessian(problem), stacked([_rows(sp.csr_array((0, n)), 0, 0, 0), *parts])
