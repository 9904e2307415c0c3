"""What a general solver is given, and the way back from its answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import rgopt


@dataclass(frozen=True)
class Formulation:
    """`recover` takes the program's solution and row duals y, with which the reduced costs are c - A'y."""

    program: rgopt.Problem  # with at most one term, a Quadratic
    recover: Callable[[np.ndarray, np.ndarray], np.ndarray]


def hessian(problem: rgopt.Problem) -> sp.csr_array:
    """The sum of the Quadratic terms."""
    parts = (sp.csr_array(term.Q) for term in problem.terms if isinstance(term, rgopt.Quadratic))
    return sum(parts, sp.csr_array((len(problem.c),) * 2))


def as_terms(Q: sp.sparray) -> list[rgopt.Quadratic]:
    return [rgopt.Quadratic(Q)] if Q.count_nonzero() else []
