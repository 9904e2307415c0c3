"""Find the columns that only stand for a maximum.

Let u be a variable, negated if its cost is negative. If its rows and bounds only keep it from falling, then
at an optimum u is the largest of its lower bound and of one affine function for each row. It is an
*epigraph* here if all these functions depend on x through one linear form z.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.parallel import ROUNDING, parallel_rows
from rgopt.model.checks import Array, Indices, Mask
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import NO_COST, Program


@dataclass(frozen=True)
class AffinePieces:
    """u >= slope z + intercept, sorted by column and then by slope."""

    column: Indices
    row: Indices  # NONE for the column's own bound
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
    kept: Mask  # the other variables
    A: sp.csr_array  # the kept rows and then the forms of several columns, in the kept columns
    variables: Indices  # for each form, its column or row there


def find_lines(program: Program, least: float, memo: Memo) -> tuple[Structure, AffinePieces] | None:
    """The lines are only those that are the largest somewhere. No two epigraphs share a row."""
    n, sign = len(program.c), np.sign(program.c)
    lower, upper = program.lower[:n], program.upper[:n]
    floor, cap = np.where(sign < 0, -upper, lower), np.where(sign < 0, -lower, upper)
    sign *= program.linear_columns() & np.isinf(cap)
    push = np.isfinite(program.lower[n:]).astype(float) - np.isfinite(program.upper[n:])
    push[(np.diff(program.A.indptr) < 2) | (program.phi[n:] != NO_COST)] = 0.0
    columns, rows = np.count_nonzero(sign), np.count_nonzero(push)
    if not columns or min(columns, rows) + rows < least:
        return None
    if (found := memo.call(_find_structure, program.A, sign, push, least)) is None:
        return None
    lines = found.lines
    sides = np.where(lines.entry > 0, program.lower[n + lines.row], program.upper[n + lines.row])
    return found, _envelope(_with_floors(replace(lines, intercept=sides / lines.entry), floor))


def _find_structure(A: sp.csr_array, sign: Array, push: Array, least: float) -> Structure | None:
    """`sign` is that of the cost, for the columns that may rise without end, and otherwise zero.

    `push` is 1 for the rows with a lower bound alone, -1 for those with an upper one, and otherwise zero.
    """
    rows, columns, entries = _owned_rows(A, sign, push)
    if not len(rows) or len(rows) + np.count_nonzero(np.bincount(columns)) < least:
        return None
    rest, entries = _without_one_entry(A[rows], columns), entries * sign[columns]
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
    return Structure(lines, kept, left[:, kept[:n]], variables)


def _owned_rows(A: sp.csr_array, sign: Array, push: Array) -> tuple[Indices, Indices, Array]:
    """The entries of columns that all their rows hold up, with at most one such column in a row."""
    is_held_up = np.repeat(push, np.diff(A.indptr)) * A.data * sign[A.indices] > 0
    eligible = sign != 0
    eligible[A.indices[~is_held_up]] = False
    chosen = np.flatnonzero(eligible[A.indices])
    rows, columns = np.searchsorted(A.indptr, chosen, side="right") - 1, A.indices[chosen].astype(np.int64)

    # A row goes to its shortest column: in a CVaR, to the scenario's excess and not to the threshold.
    rank = np.bincount(columns)[columns] * len(sign) + columns
    best = np.full(A.shape[0], rank.max(initial=0))
    np.minimum.at(best, rows, rank)
    eligible[columns[rank != best[rows]]] = False
    owned = eligible[columns]
    return rows[owned], columns[owned], A.data[chosen[owned]]


def _without_one_entry(rows: sp.csr_array, columns: Indices) -> sp.csr_array:
    stays = rows.indices != np.repeat(columns, np.diff(rows.indptr))
    start = rows.indptr - np.arange(len(rows.indptr), dtype=rows.indptr.dtype)
    return sp.csr_array((rows.data[stays], rows.indices[stays], start), shape=rows.shape)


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
