"""The form on which the reductions work, and what each of them offers.

    minimize    offset + c'x + x'Qx / 2 + sum_j weight_j (v_j - centre_j)^2 / 2 + sum_j phi_j(v_j)
    subject to  lower <= v <= upper,   v = (x, Ax).

Columns and rows are alike *variables*. Each phi_j is convex, piecewise linear or quadratic, and zero at zero.
The *price* p_j of a variable is a subgradient of phi_j, in which a bound is a kink. At an optimum,

    c + Qx + [I A'](p + weight (v - centre)) = 0.

So a variable without a cost has minus its reduced cost or dual for a price. A Farkas vector gives prices that
meet the same equation without any objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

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


class Thresholds(NamedTuple):
    """What a reduction must achieve. By default, anything will do."""

    removed: int = 1  # columns and rows
    removed_share: float = 0.0  # of all
    curved: int = 1  # squares that must become piecewise quadratic, if any is to
    curved_share: float = 0.0  # of all squares
    # Eliminations are tried from so many rows, and up to so many entries for each column and row.
    rows: int = 0
    entries: float = np.inf
    size_left: float = 1.0  # they must bring the rows times the columns below this share

    def least(self, program: "Program") -> float:
        return max(self.removed, self.removed_share * program.size)

    def least_curved(self, squares: Array) -> float:
        """Given the curvature of each variable."""
        return max(self.curved, self.curved_share * int(np.count_nonzero(squares)))


class Table(NamedTuple):
    """Functions whose derivative on each piece is slope + curvature * v."""

    kinks: Ragged
    slopes: Ragged
    curvatures: Ragged

    @classmethod
    def linear(cls, pieces: Pieces) -> "Table":
        return cls(
            pieces.kinks, pieces.slopes, Ragged(pieces.slopes.start, np.zeros(len(pieces.slopes.flat)))
        )

    def take(self, functions: Indices) -> "Table":
        return Table(*(part.take(functions) for part in self))

    def is_curved(self) -> Mask:
        return self.curvatures.sums(self.curvatures.flat) > 0


@dataclass(frozen=True)
class Program:
    c: Array
    A: sp.csr_array
    lower: Array
    upper: Array
    table: Table
    phi: Indices  # for each variable, its function in the table
    weight: Array
    centre: Array
    quadratics: tuple[Quadratic, ...]
    offset: float

    @classmethod
    def of(cls, problem: Problem) -> "Program":
        """Of an LP or QP. A maximization is negated."""
        quadratics = [term for term in problem.terms if isinstance(term, Quadratic)]
        assert len(quadratics) == len(problem.terms)
        size = sum(problem.A.shape)
        return cls(
            problem.sense * problem.c,
            problem.A,
            np.concatenate([problem.lower, problem.row_lower]),
            np.concatenate([problem.upper, problem.row_upper]),
            Table.linear(Pieces.flat(1)),
            np.full(size, NO_COST),
            np.zeros(size),
            np.zeros(size),
            tuple(with_sign(term, -term.sign) if problem.maximize else term for term in quadratics),
            problem.sense * problem.offset,
        )

    @property
    def size(self) -> int:
        return len(self.phi)

    def has_cost(self) -> Mask:
        """The variables with a square or a function of the table."""
        return np.asarray((self.phi != NO_COST) | (self.weight > 0))

    def diagonal(self) -> Array:
        """Of Q, with NaN for the columns that have other entries there, or a negative one."""
        total = np.zeros(len(self.c))
        for term in self.quadratics:
            Q, entry = term.Q, term.sign * term.Q.diagonal()
            entries = np.count_nonzero(Q, axis=1) if isinstance(Q, np.ndarray) else np.diff(Q.indptr)
            total += np.where(entries == (entry > 0), entry, np.nan)
        return total

    def linear_columns(self) -> Mask:
        """Those that enter the objective only through c."""
        return np.asarray(~self.has_cost()[: len(self.c)] & (self.diagonal() == 0))

    def is_free(self) -> Mask:
        return np.isinf(self.lower) & np.isinf(self.upper)

    def is_at_lower(self, value: Array, price: Array) -> Mask:
        """Of nonbasics, whether it is the lower bound that holds them."""
        return np.where(self.lower == self.upper, price <= 0, value - self.lower < self.upper - value)

    def keeping(self, kept: Mask, A: sp.csr_array, memo: Memo) -> "Program":
        """With new arrays for the `kept` variables. Any further rows of `A` are free and without cost."""
        columns, more = kept[: len(self.c)], np.zeros(sum(A.shape) - np.count_nonzero(kept))
        return replace(
            self,
            c=self.c[columns],
            A=A,
            lower=np.append(self.lower[kept], more - np.inf),
            upper=np.append(self.upper[kept], more + np.inf),
            phi=np.append(self.phi[kept], np.full(len(more), NO_COST)),
            weight=np.append(self.weight[kept], more),
            centre=np.append(self.centre[kept], more),
            quadratics=self.quadratics if columns.all() else memo.call(_restricted, self.quadratics, columns),
        )

    def with_functions(self, variables: Indices, more: Table) -> "Program":
        """These variables get the functions of another table."""
        table, phi = Table(*map(_stacked, self.table, more)), self.phi.copy()
        phi[variables] = np.arange(len(self.table.kinks), len(table.kinks))
        return replace(self, table=table, phi=phi)


class Reduction(Protocol):
    """Its methods take arrays over the variables of `program`, and return those of the given program."""

    program: Program

    def values(self, value: Array) -> Array: ...

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array: ...

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        """A basis with the same point and the same prices."""


Finder = Callable[[Program, Thresholds, Memo], Reduction | None]


def scatter(entries: Array, kept: Mask) -> Array:
    """The first entries in the places of the `kept` variables, and zero for the others."""
    whole = np.zeros(len(kept))
    whole[kept] = entries[: np.count_nonzero(kept)]
    return whole


def _restricted(quadratics: tuple[Quadratic, ...], columns: Mask) -> tuple[Quadratic, ...]:
    terms = [restricted(term, columns) for term in quadratics]
    return tuple(term for term in terms if (term.Q.any() if isinstance(term.Q, np.ndarray) else term.Q.nnz))


def _stacked(top: Ragged, bottom: Ragged) -> Ragged:
    start = np.concatenate([top.start, top.start[-1] + bottom.start[1:]])
    return Ragged(start, np.concatenate([top.flat, bottom.flat]))
