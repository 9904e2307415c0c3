"""Find the columns that only stand for a maximum.

Let u be a variable, negated if its rows keep it from rising. If they and its bounds only keep it from
falling, then at an optimum u is the largest of its *floor* and of one affine function for each row. The floor
is the lower bound of a u with a positive linear cost; for a square it is the cheapest value within the bound.
u is an *epigraph* here if all these functions depend on x through one linear form z.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.parallel import ROUNDING, parallel_rows
from rgopt.model.checks import Array, Indices, Mask
from rgopt.presolve.entries import without_one_entry
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, Thresholds

LINEAR, BOUNDED_SQUARE, FREE_SQUARE = KINDS = range(3)  # of columns, the likeliest epigraphs first


@dataclass(frozen=True)
class AffinePieces:
    """u >= slope z + intercept, sorted by column and then by slope."""

    column: Indices
    row: Indices  # NONE for the column's floor
    entry: Array  # of u in that row
    form: Indices  # which z
    slope: Array
    intercept: Array

    def __getitem__(self, chosen: Indices | Mask) -> "AffinePieces":
        return AffinePieces(**{name: values[chosen] for name, values in vars(self).items()})

    def neighbours(self) -> Indices:
        """The lines that are followed by another of their column."""
        return np.flatnonzero(self.column[:-1] == self.column[1:])

    def crossings(self, left: Indices) -> Array:
        """The z at which each of these lines meets the next."""
        return (self.intercept[left] - self.intercept[left + 1]) / (self.slope[left + 1] - self.slope[left])


@dataclass(frozen=True)
class Structure:
    """What the matrix and the signs of the costs decide. The lines have no intercepts yet."""

    lines: AffinePieces  # one for each row of an epigraph, in the order of the rows
    sign: Array  # by column; u is the column times this
    kept: Mask  # the other variables
    A: sp.csr_array  # the kept rows and then the forms of several columns, in the kept columns
    variables: Indices  # for each form, its column or row there


class ColumnCosts(NamedTuple):
    """Each column's cost has the derivative slope + curvature (x - cheapest), of which one term is zero."""

    slope: Array
    curvature: Array  # NaN for a column that shares Q with others
    cheapest: Array

    @classmethod
    def of(cls, program: Program) -> "ColumnCosts":
        c, weight, centre = program.c, program.weight[: len(program.c)], program.centre[: len(program.c)]
        curvature = program.diagonal() + weight
        cheapest = np.divide(weight * centre - c, curvature, out=np.zeros(len(c)), where=curvature > 0)
        return cls(np.where(curvature == 0, c, 0.0), curvature, cheapest)


def find_lines(
    program: Program, costs: ColumnCosts, thresholds: Thresholds, memo: Memo
) -> tuple[Structure, AffinePieces] | None:
    """The lines are only those that are the largest somewhere. No two epigraphs share a row."""
    n, is_square, least = len(program.c), costs.curvature > 0, thresholds.least(program)
    lower, upper = program.lower[:n], program.upper[:n]
    may_rise = (is_square | (costs.slope > 0)) & (upper == np.inf)
    may_fall = (is_square | (costs.slope < 0)) & (lower == -np.inf)
    push = np.isfinite(program.lower[n:]).astype(float) - np.isfinite(program.upper[n:])
    push[(np.diff(program.A.indptr) < 2) | program.has_cost()[n:]] = 0.0
    columns, rows = np.count_nonzero(may_rise | may_fall), np.count_nonzero(push)
    if not columns or min(columns, rows) + rows < least:
        return None
    kind = np.select([~is_square, may_rise & may_fall], [LINEAR, FREE_SQUARE], BOUNDED_SQUARE)
    least_squares = thresholds.least_curved(costs.curvature)
    found = memo.call(_find_structure, program.A, may_rise, may_fall, kind, push, least, least_squares)
    if found is None:
        return None
    lines, floor = found.lines, np.where(found.sign < 0, -upper, lower)
    np.maximum(floor, found.sign * costs.cheapest, out=floor, where=is_square)
    sides = np.where(lines.entry > 0, program.lower[n + lines.row], program.upper[n + lines.row])
    return found, _envelope(_with_floors(replace(lines, intercept=sides / lines.entry), floor))


def _find_structure(
    A: sp.csr_array,
    may_rise: Mask,
    may_fall: Mask,
    kind: Indices,
    push: Array,
    least: float,
    least_squares: float,
) -> Structure | None:
    """The masks are of the columns that have no bound, and in the end a rising cost, in that direction.

    `push` is 1 for the rows with a lower bound alone, -1 for those with an upper one, and otherwise zero.
    """
    sign = _common_push(A, push)
    sign *= np.where(sign > 0, may_rise, may_fall)
    if np.count_nonzero(sign[kind != LINEAR]) < least_squares:
        sign[kind != LINEAR] = 0.0
    rows, columns, entries = _owned_rows(A, sign != 0, kind)
    if not len(rows) or len(rows) + np.count_nonzero(np.bincount(columns)) < least:
        return None
    rest, entries = without_one_entry(A[rows], columns), entries * sign[columns]
    leaders, factors = parallel_rows(rest)
    some_leader, has_several = np.zeros(len(sign), dtype=np.int64), np.zeros(len(sign), dtype=bool)
    some_leader[columns] = leaders
    has_several[columns[leaders != some_leader[columns]]] = True
    lines = AffinePieces(columns, rows, entries, leaders, -factors / entries, 0 * entries)[
        ~has_several[columns]
    ]

    (m, n), (leaders, form) = A.shape, np.unique(lines.form, return_inverse=True)
    first, is_single = rest.indptr[leaders], np.diff(rest.indptr)[leaders] == 1
    kept = np.ones(n + m, dtype=bool)
    kept[lines.column] = kept[n + lines.row] = False
    variables = np.count_nonzero(kept) + np.cumsum(~is_single) - 1
    if np.count_nonzero(~kept) - np.count_nonzero(~is_single) < least:
        return None
    # The form of one column is that column itself.
    variables[is_single] = np.cumsum(kept)[rest.indices[first[is_single]]] - 1
    lines = replace(lines, form=form, slope=lines.slope * np.where(is_single, rest.data[first], 1.0)[form])
    left = sp.vstack([A[kept[n:]], rest[leaders[~is_single]]], format="csr")
    return Structure(lines, sign, kept, left[:, kept[:n]], variables)


def _common_push(A: sp.csr_array, push: Array) -> Array:
    """1 for the columns that all their rows hold up, -1 for those that all hold down, and otherwise zero."""
    total = np.bincount(A.indices, np.repeat(push, np.diff(A.indptr)) * np.sign(A.data), A.shape[1])
    return np.asarray(np.sign(total) * (np.abs(total) == np.bincount(A.indices, minlength=A.shape[1])), float)


def _owned_rows(A: sp.csr_array, eligible: Mask, kind: Indices) -> tuple[Indices, Indices, Array]:
    """The entries of `eligible` columns, with at most one such column in a row."""
    chosen = np.flatnonzero(eligible[A.indices])
    rows, columns = np.searchsorted(A.indptr, chosen, side="right") - 1, A.indices[chosen].astype(np.int64)

    # A row goes to its shortest column: in a CVaR, to the scenario's excess and not to the threshold.
    rank = (np.bincount(columns)[columns] * len(KINDS) + kind[columns]) * len(kind) + columns
    best = np.full(A.shape[0], rank.max(initial=0))
    np.minimum.at(best, rows, rank)
    eligible[columns[rank != best[rows]]] = False
    owned = eligible[columns]
    return rows[owned], columns[owned], A.data[chosen[owned]]


def _with_floors(lines: AffinePieces, floor: Array) -> AffinePieces:
    columns, first = np.unique(lines.column, return_index=True)
    bounded = lines[first[np.isfinite(floor[columns])]]
    ones = np.ones(len(bounded.row))
    flat = AffinePieces(
        bounded.column, np.full(len(ones), NONE), ones, bounded.form, 0 * ones, floor[bounded.column]
    )
    both = AffinePieces(
        **{name: np.concatenate([vars(lines)[name], vars(flat)[name]]) for name in vars(lines)}
    )
    return both[np.lexsort((both.slope, both.column))]


def _envelope(lines: AffinePieces) -> AffinePieces:
    for hidden in (_below_a_parallel, _below_its_neighbours):
        while len(dropped := hidden(lines)):
            lines = lines[np.delete(np.arange(len(lines.row)), dropped)]
    return lines


def _below_a_parallel(lines: AffinePieces) -> Indices:
    left = lines.neighbours()
    left = left[lines.slope[left + 1] - lines.slope[left] <= ROUNDING * np.abs(lines.slope[left])]
    return left + (lines.intercept[left] >= lines.intercept[left + 1])


def _below_its_neighbours(lines: AffinePieces) -> Indices:
    left = lines.neighbours()
    return left[1:][(np.diff(left) == 1) & (np.diff(lines.crossings(left)) <= 0)]
