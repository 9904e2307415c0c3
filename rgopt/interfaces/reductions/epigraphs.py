"""Find the columns of a minimization that only stand for a maximum.

Let u be a variable, negated if its cost is negative. If its rows and bounds only keep it from falling, then
at an optimum u is the largest of its lower bound and of one affine function for each row. It is an
*epigraph* here if all these functions depend on x through one linear form z.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.parallel import ROUNDING, parallel_rows
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.problem import Problem

NONE = -1


@dataclass(frozen=True)
class Lines:
    """u >= slope z + intercept, sorted by column and then by slope."""

    column: Indices
    row: Indices  # NONE for the column's own bound
    entry: Array  # of u in that row
    form: Indices  # which z
    slope: Array
    intercept: Array

    def __getitem__(self, chosen: Indices | Mask) -> "Lines":
        return Lines(**{name: values[chosen] for name, values in vars(self).items()})

    def neighbours(self) -> Indices:
        """The lines that are followed by another of their column."""
        return np.flatnonzero(self.column[:-1] == self.column[1:])

    def crossings(self, left: Indices) -> Array:
        """The z at which each of these lines meets the next."""
        return (self.intercept[left] - self.intercept[left + 1]) / (self.slope[left + 1] - self.slope[left])


@dataclass(frozen=True)
class Epigraphs:
    rows: Indices  # all that they are in
    forms: sp.csr_array  # the distinct z; that of one variable is the variable itself
    lines: Lines  # only those that are the largest somewhere


def find_epigraphs(problem: Problem, is_linear: Mask) -> Epigraphs | None:
    """Among the columns that enter the objective only through `c`. No two of them share a row."""
    sign = np.sign(problem.c)
    floor, cap = np.sort([np.where(sign < 0, -b, b) for b in (problem.lower, problem.upper)], axis=0)
    rows, columns, entries = _owned_rows(problem, is_linear & (sign != 0) & np.isinf(cap))
    if not len(rows):
        return None
    rest = problem.A[rows]
    rest = rest - sp.csr_array((entries, (np.arange(len(rows)), columns)), shape=rest.shape)
    entries = entries * sign[columns]
    sides = np.where(entries > 0, problem.row_lower[rows], problem.row_upper[rows])
    leaders, factors = parallel_rows(rest)
    lines = Lines(columns, rows, entries, leaders, -factors / entries, sides / entries)

    some_leader = np.zeros(len(sign), dtype=np.int64)
    some_leader[columns] = leaders
    lines = lines[~np.isin(columns, columns[leaders != some_leader[columns]])]
    if not len(lines.row):
        return None
    forms, lines = _distinct_forms(rest, lines)
    return Epigraphs(lines.row, forms, _envelope(_with_floors(lines, floor)))


def _owned_rows(problem: Problem, eligible: Mask) -> tuple[Indices, Indices, Array]:
    """The entries of columns that all their rows hold up, with at most one such column in a row."""
    A = sp.coo_array(problem.A)
    push = np.isfinite(problem.row_lower).astype(float) - np.isfinite(problem.row_upper)
    push[np.diff(problem.A.indptr) < 2] = 0.0
    eligible = eligible.copy()
    eligible[A.col[push[A.row] * np.sign(A.data) != np.sign(problem.c)[A.col]]] = False
    chosen = eligible[A.col]
    rows, columns, entries = A.row[chosen], A.col[chosen], A.data[chosen]

    # A row goes to its shortest column: in a CVaR, to the scenario's excess and not to the threshold.
    rank = np.argsort(np.argsort(np.bincount(columns, minlength=len(eligible)), kind="stable"))
    best = np.full(A.shape[0], len(rank))
    np.minimum.at(best, rows, rank[columns])
    eligible[columns[rank[columns] != best[rows]]] = False
    chosen = eligible[columns]
    return rows[chosen].astype(np.int64), columns[chosen].astype(np.int64), entries[chosen]


def _distinct_forms(rest: sp.csr_array, lines: Lines) -> tuple[sp.csr_array, Lines]:
    leaders, form = np.unique(lines.form, return_inverse=True)
    forms = rest[leaders]
    is_single, first = np.diff(forms.indptr) == 1, forms.indptr[:-1]
    slope = lines.slope * np.where(is_single, forms.data[first], 1.0)[form]
    forms.data[first[is_single]] = 1.0
    return forms, Lines(lines.column, lines.row, lines.entry, form, slope, lines.intercept)


def _with_floors(lines: Lines, floor: Array) -> Lines:
    columns, first = np.unique(lines.column, return_index=True)
    bounded = lines[first[np.isfinite(floor[columns])]]
    ones = np.ones(len(bounded.row))
    flat = Lines(
        bounded.column, np.full(len(ones), NONE), ones, bounded.form, 0 * ones, floor[bounded.column]
    )
    both = Lines(**{name: np.concatenate([vars(lines)[name], vars(flat)[name]]) for name in vars(lines)})
    return both[np.lexsort((both.slope, both.column))]


def _envelope(lines: Lines) -> Lines:
    for hidden in (_below_a_parallel, _below_its_neighbours):
        while len(dropped := hidden(lines)):
            lines = lines[np.delete(np.arange(len(lines.row)), dropped)]
    return lines


def _below_a_parallel(lines: Lines) -> Indices:
    left = lines.neighbours()
    left = left[lines.slope[left + 1] - lines.slope[left] <= ROUNDING * np.abs(lines.slope[left])]
    return left + (lines.intercept[left] >= lines.intercept[left + 1])


def _below_its_neighbours(lines: Lines) -> Indices:
    left = lines.neighbours()
    return left[1:][(np.diff(left) == 1) & (np.diff(lines.crossings(left)) <= 0)]
