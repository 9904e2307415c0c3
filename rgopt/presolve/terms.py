"""State a program as a `Problem`, with a term for each block of variables that have costs of one kind."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.model import checks
from rgopt.model.checks import Array, Indices, Mask, Matrix
from rgopt.model.internal import with_matrix
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.piecewise_quadratic import PiecewiseQuadratic, Squares
from rgopt.model.problem import Problem
from rgopt.model.ragged import Ragged
from rgopt.model.term import CostRows, RowTerm
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import NO_COST, Program

LONG_ROW = 0.3  # of the longest; shorter rows get a term of their own, so as not to thin out a dense one
PLAIN, KINKED, CURVED, SQUARED = range(4)  # the kinds of rows


class _BoundedCost(PiecewiseLinear):
    """The rows have bounds, which only the engine sees."""

    def __init__(self, kinks: Ragged, slopes: Ragged, lower: Array, upper: Array) -> None:
        super().__init__(None, kinks, slopes)
        self.lower, self.upper = lower, upper

    def _rows(self, variables: int) -> CostRows:
        return replace(super()._rows(variables), lower=self.lower, upper=self.upper)


def as_problem(program: Program, memo: Memo) -> tuple[Problem, Indices]:
    """Also the program's variables in the problem's order: columns, rows, and the rows of each term.

    The terms with rows come first, then one for the kinks on x if there are any, and then the smooth ones.
    """
    n, lower, upper, phi = len(program.c), program.lower, program.upper, program.phi
    kind = np.select(
        [program.table.is_curved()[phi], phi != NO_COST, program.weight > 0], [CURVED, KINKED, SQUARED], PLAIN
    )
    bare, plain, blocks = memo.call(_split_rows, program.A, kind[n:])
    terms = []
    for rows, T in blocks:
        term = _squares(program, rows) if kind[rows[0]] == SQUARED else _piecewise(program, rows)
        terms.append(with_matrix(term, T))
    if (phi[:n] != NO_COST).any():
        terms.append(_piecewise(program, np.arange(n)))
    if program.weight[:n].any():
        terms.append(_squares(program, np.arange(n)))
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


def _squares(program: Program, variables: Indices) -> RowTerm:
    return Squares(None, program.centre[variables], program.weight[variables])


def _piecewise(program: Program, variables: Indices) -> RowTerm:
    kinks, slopes, curvatures = program.table.take(program.phi[variables])
    if curvatures.flat.any():  # this term wants a kink in every row
        lacks = kinks.sizes == 0
        return PiecewiseQuadratic(None, *(_lengthened(part, lacks) for part in (kinks, slopes, curvatures)))
    lower, upper = program.lower[variables], program.upper[variables]
    if variables[0] >= len(program.c) and (np.isfinite(lower).any() or np.isfinite(upper).any()):
        return _BoundedCost(kinks, slopes, lower, upper)
    return PiecewiseLinear(None, kinks, slopes)


def _lengthened(table: Ragged, rows: Mask) -> Ragged:
    """These rows repeat their only entry, or get a zero if they have none."""
    at = table.start[:-1][rows]
    entries = np.where(table.sizes[rows] > 0, np.append(table.flat, 0.0)[at], 0.0)
    return Ragged(table.start + np.append(0, np.cumsum(rows)), np.insert(table.flat, at, entries))


def _split_rows(A: sp.csr_array, kind: Indices) -> tuple[Problem, Indices, list[tuple[Indices, Matrix]]]:
    """A problem of the rows without costs, their variables, and the variables and matrix of each term."""
    n, sizes, plain = A.shape[1], np.diff(A.indptr), np.flatnonzero(kind == PLAIN)
    is_short = sizes <= LONG_ROW * sizes.max(initial=0, where=kind != PLAIN)
    block = np.where(kind == PLAIN, PLAIN, 2 * kind + is_short)
    blocks = [np.flatnonzero(block == number) for number in np.unique(block[kind != PLAIN])]

    def matrix(rows: Indices) -> sp.csr_array:
        return A if len(rows) == len(sizes) else A[rows]

    return (
        Problem(A=matrix(plain)),
        n + plain,
        [(n + rows, checks.matrix("T", matrix(rows))) for rows in blocks],
    )
