"""The form on which the reductions work, and what each of them offers.

    minimize  offset + c'x + x'Qx / 2 + sum_j phi_j(v_j)   subject to   lower <= v <= upper,   v = (x, Ax).

Columns and rows are alike *variables*, each with a convex piecewise-linear cost that is zero at zero. The
*price* p_j of a variable is a subgradient of phi_j, in which a bound is a kink. At an optimum,

    c + Qx + p_columns + A'p_rows = 0.

So a variable without a cost has minus its reduced cost or dual for a price. A Farkas vector gives prices that
meet the same equation without any objective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.internal import restricted, with_sign
from rgopt.model.problem import Problem
from rgopt.model.ragged import Ragged
from rgopt.model.smooth import Quadratic
from rgopt.model.term import Pieces
from rgopt.presolve.memo import Memo

NO_COST = 0  # the first function of every table


@dataclass(frozen=True)
class Program:
    c: Array
    A: sp.csr_array
    lower: Array
    upper: Array
    table: Pieces
    phi: Indices  # for each variable, its function in the table
    quadratics: tuple[Quadratic, ...]
    offset: float

    @classmethod
    def of(cls, problem: Problem) -> "Program":
        """Of an LP or QP. A maximization is negated."""
        quadratics = [term for term in problem.terms if isinstance(term, Quadratic)]
        assert len(quadratics) == len(problem.terms)
        return cls(
            problem.sense * problem.c,
            problem.A,
            np.concatenate([problem.lower, problem.row_lower]),
            np.concatenate([problem.upper, problem.row_upper]),
            Pieces.flat(1),
            np.full(sum(problem.A.shape), NO_COST),
            tuple(with_sign(term, -term.sign) if problem.maximize else term for term in quadratics),
            problem.sense * problem.offset,
        )

    @property
    def size(self) -> int:
        return len(self.phi)

    def linear_columns(self) -> Mask:
        """Those that enter the objective only through c."""
        is_linear: Mask = self.phi[: len(self.c)] == NO_COST
        for term in self.quadratics:
            is_linear &= (
                ~term.Q.any(axis=1) if isinstance(term.Q, np.ndarray) else np.diff(term.Q.indptr) == 0
            )
        return is_linear

    def quadratics_on(self, columns: Mask, memo: Memo) -> tuple[Quadratic, ...]:
        return tuple(memo.call(restricted, term, columns) for term in self.quadratics)

    def table_with(self, more: Pieces) -> tuple[Pieces, Indices]:
        """A longer table, and the numbers of the new functions in it."""
        old = self.table
        table = Pieces(_stacked(old.kinks, more.kinks), _stacked(old.slopes, more.slopes))
        return table, np.arange(len(old.kinks), len(table.kinks))


class Reduction(Protocol):
    """Its methods take arrays over the variables of `program`, and return those of the given program."""

    program: Program

    def values(self, value: Array) -> Array: ...

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array: ...

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        """A basis with the same point and the same prices."""


# It returns None unless at least that many variables vanish.
Finder = Callable[[Program, float, Memo], Reduction | None]


def scatter(entries: Array, kept: Mask) -> Array:
    """The first entries in the places of the `kept` variables, and zero for the others."""
    whole = np.zeros(len(kept))
    whole[kept] = entries[: np.count_nonzero(kept)]
    return whole


def _stacked(top: Ragged, bottom: Ragged) -> Ragged:
    start = np.concatenate([top.start, top.start[-1] + bottom.start[1:]])
    return Ragged(start, np.concatenate([top.flat, bottom.flat]))
