"""State a program as a `Problem`, with a term for each block of variables that have kinks."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.problem import Problem
from rgopt.model.ragged import Ragged
from rgopt.model.term import CostRows
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import NO_COST, Program

LONG_ROW = 0.3  # of the longest; shorter rows get a term of their own, so as not to thin out a dense one


class _BoundedCost(PiecewiseLinear):
    """The rows have bounds, which only the engine sees."""

    def __init__(self, T: sp.csr_array, kinks: Ragged, slopes: Ragged, lower: Array, upper: Array) -> None:
        super().__init__(T, kinks, slopes)
        self.lower, self.upper = lower, upper

    def _rows(self, variables: int) -> CostRows:
        return replace(super()._rows(variables), lower=self.lower, upper=self.upper)


def as_problem(program: Program, memo: Memo) -> tuple[Problem, Indices]:
    """Also the program's variables in the problem's order: columns, rows, and the rows of each term.

    The terms with rows come first, then one for the kinks on x if there are any, and then the quadratics.
    """
    n, lower, upper = len(program.c), program.lower, program.upper

    def pieces(variables: Indices) -> tuple[Ragged, Ragged]:
        functions = program.phi[variables]
        return program.table.kinks.take(functions), program.table.slopes.take(functions)

    bare, plain, blocks = memo.call(_split_rows, program.A, program.phi[n:] != NO_COST)
    terms: list[PiecewiseLinear] = []
    for rows, T in blocks:
        if np.isfinite(lower[rows]).any() or np.isfinite(upper[rows]).any():
            terms.append(_BoundedCost(T, *pieces(rows), lower[rows], upper[rows]))
        else:
            terms.append(PiecewiseLinear(T, *pieces(rows)))
    if (program.phi[:n] != NO_COST).any():
        terms.append(PiecewiseLinear(None, *pieces(np.arange(n))))
    problem = bare.replace(
        c=program.c,
        row_lower=lower[plain],
        row_upper=upper[plain],
        lower=lower[:n],
        upper=upper[:n],
        terms=[*terms, *program.quadratics],
        offset=program.offset,
    )
    return problem, np.concatenate([np.arange(n), plain, *(rows for rows, _ in blocks)])


def _split_rows(
    A: sp.csr_array, has_cost: Mask
) -> tuple[Problem, Indices, list[tuple[Indices, sp.csr_array]]]:
    """A problem of the rows without costs, their variables, and the variables and matrix of each term."""
    n, sizes = A.shape[1], np.diff(A.indptr)
    is_long = sizes > LONG_ROW * sizes.max(initial=0, where=has_cost)
    plain, *blocks = map(np.flatnonzero, (~has_cost, has_cost & is_long, has_cost & ~is_long))

    def matrix(rows: Indices) -> sp.csr_array:
        return A if len(rows) == len(sizes) else A[rows]

    return Problem(A=matrix(plain)), n + plain, [(n + rows, matrix(rows)) for rows in blocks if len(rows)]
