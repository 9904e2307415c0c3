"""Apply one reduction after the other, and undo them in the opposite order.

Bound rows come first, since an epigraph may have its floor in such a row. Epigraphs come before parallel
columns, which would take a hinge too, but give two hinges of one linear form a row each.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rgopt.model.checks import Array, Indices
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.presolve.bound_rows import find_bound_rows
from rgopt.presolve.epigraphs import find_epigraphs
from rgopt.presolve.memo import Memo
from rgopt.presolve.parallel_columns import find_parallel_columns
from rgopt.presolve.program import NO_COST, Finder, Program, Reduction
from rgopt.presolve.terms import as_problem

FINDERS: tuple[Finder, ...] = (find_bound_rows, find_epigraphs, find_parallel_columns)


class Solution(NamedTuple):
    """Values and duals, with the meanings that they have in a `Result`.

    Of an infeasible problem, `row_duals` is the Farkas vector y and `reduced_costs` is -A'y.
    """

    x: Array
    row_duals: Array
    reduced_costs: Array


def presolve(
    problem: Problem,
    *,
    least: Callable[[int], float] = lambda size: 1,
    folds: bool = True,
    memo: Memo | None = None,
) -> "Presolved":
    """Recover the bounds and kinks of an LP or QP.

    Parameters
    ----------
    least : callable
        Given the number of columns and rows, by how many a reduction must lower it; at least one.
    folds : bool
        Whether to fold parallel columns. They give bounds to the rows of terms, and a `Result` has no Farkas
        vector for those, so `Presolved.solution` needs False.
    memo : Memo, optional
        That of an earlier call, whose matrix may be the same.
    """
    program, reductions, memo = Program.of(problem), [], memo or Memo()
    for find in FINDERS if folds else FINDERS[:-1]:
        if (reduction := find(program, least(program.size), memo)) is not None:
            reductions.append(reduction)
            program = reduction.program
    return Presolved(problem, program, reductions, memo)


class Presolved:
    """If anything was found, `problem` is a smaller minimization; otherwise it is the stated problem.

    The *variables* of either are its columns, its rows, and then the rows of each term that has a matrix.
    """

    def __init__(
        self, stated: Problem, program: Program, reductions: Sequence[Reduction], memo: Memo
    ) -> None:
        self._stated, self._program, self._reductions = stated, program, reductions[::-1]
        self.problem, self._order = (
            as_problem(program, memo) if reductions else (stated, np.arange(program.size))
        )

    def x_at(self, x: Array) -> Array:
        """The stated problem's columns, given those of `problem`."""
        value = np.append(x, self._program.A @ x)
        for reduction in self._reductions:
            value = reduction.values(value)
        return self._columns(value)

    def basis(self, value: Array, price: Array, role: Indices) -> tuple[Array, Indices]:
        """The values and roles of the stated problem's variables, given those of `problem`."""
        places = np.argsort(self._order)
        value, price, role = value[places], price[places], role[places]
        for reduction in self._reductions:
            role = reduction.roles(value, price, role)
            value, price = reduction.values(value), reduction.prices(value, price, False)
        return value, role

    def solution(self, result: Result) -> Solution:
        """That of the stated problem, given a result for `problem`."""
        n, is_farkas = len(self._stated.c), result.farkas is not None
        value, price = np.append(result.x, self._program.A @ result.x), self._prices(result)
        for reduction in self._reductions:
            value, price = reduction.values(value), reduction.prices(value, price, is_farkas)
        duals = 0.0 - (self._stated.sense if self._reductions and not is_farkas else 1.0) * price
        return Solution(self._columns(value), duals[n:], duals[:n])

    def _columns(self, value: Array) -> Array:
        return np.clip(value[: len(self._stated.c)], self._stated.lower, self._stated.upper)

    def _prices(self, result: Result) -> Array:
        program, n, price = self._program, len(self._program.c), np.zeros(self._program.size)
        if result.farkas is not None:
            known = np.append(self.problem.A.T @ result.farkas, -result.farkas)
        else:
            slopes = list(result.term_slopes[: len(result.term_slopes) - len(program.quadratics)])
            if not all(map(len, slopes)):  # the method has found none, like the subgradient method
                return np.full(program.size, np.nan)
            on_x = slopes.pop() if (program.phi[:n] != NO_COST).any() else 0.0
            known = np.concatenate([on_x - result.reduced_costs, -result.row_duals, *slopes])
        price[self._order[: len(known)]] = known
        return price
