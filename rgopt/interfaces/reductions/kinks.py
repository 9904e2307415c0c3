"""Turn epigraph columns and their rows back into piecewise-linear terms.

An epigraph costs |c| max(lines), a convex function of its form z. Those with the same form add up to one row
of a term. The slope that the optimum takes there says which share of each kink has been passed, and a
line's multiplier is the share passed of the kink before it, less that of the kink after it.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.interfaces.reductions.epigraphs import NONE, Epigraphs, find_epigraphs
from rgopt.interfaces.reductions.point import Point
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.internal import restricted
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.problem import Problem
from rgopt.model.ragged import Ragged
from rgopt.model.result import Result
from rgopt.model.smooth import Quadratic

LONG_FORM = 0.3  # of the longest; shorter forms get a term of their own, so as not to thin out a dense one


class Kinks:
    """`problem` is the given one with terms for its epigraphs; only an LP or QP to minimize has any."""

    def __init__(self, given: Problem) -> None:
        self.problem = self._given = given
        self._costs: _Costs | None = None
        quadratics = [term for term in given.terms if isinstance(term, Quadratic)]
        is_plain = len(quadratics) == len(given.terms) and not given.maximize
        is_linear = np.full(len(given.c), is_plain)
        for term in quadratics:
            is_linear[term.Q.nonzero()[0]] = False
        found = find_epigraphs(given, is_linear)
        if found is not None:
            self._costs = _Costs(found, given.c)
            self._columns = _all_but(found.lines.column, len(given.c))
            self._rows = _all_but(found.rows, len(given.row_lower))
            self._forms = found.forms[:, self._columns]
            self.problem = self._reduced(self._costs, quadratics)

    def _reduced(self, costs: "_Costs", quadratics: list[Quadratic]) -> Problem:
        given, columns, rows = self._given, self._columns, self._rows
        sizes = np.diff(self._forms.indptr)
        is_long = sizes > max(1, LONG_FORM * sizes.max())
        blocks = [np.flatnonzero(chosen) for chosen in (is_long, ~is_long & (sizes > 1)) if chosen.any()]
        terms = [costs.term(self._forms[forms], forms) for forms in blocks]
        if len(single := np.flatnonzero(sizes == 1)):  # these kinks lie on x itself, and need no rows
            blocks.append(np.full(columns.sum(), NONE))
            blocks[-1][self._forms.indices[self._forms.indptr[single]]] = single
            terms.append(costs.term(None, blocks[-1]))
        self._term_forms = np.concatenate(blocks)
        return Problem(
            c=given.c[columns],
            A=given.A[rows][:, columns],
            row_lower=given.row_lower[rows],
            row_upper=given.row_upper[rows],
            lower=given.lower[columns],
            upper=given.upper[columns],
            terms=[*terms, *(restricted(term, columns) for term in quadratics)],
            offset=given.offset + costs.at_zero(),
        )

    def restore(self, result: Result) -> Point:
        """The point of the given problem, from a result for `problem`."""
        duals = result.row_duals, result.reduced_costs
        if result.farkas is not None:
            duals = result.farkas, -(self.problem.A.T @ result.farkas)
        if self._costs is None:
            return Point(result.x, *duals)
        given, lines, z = self._given, self._costs.lines, self._forms @ result.x
        x, reduced_costs, row_duals = (
            np.zeros(len(given.c)),
            np.zeros(len(given.c)),
            np.zeros(len(self._rows)),
        )
        x[self._columns] = result.x
        row_duals[self._rows], reduced_costs[self._columns] = duals
        x[~self._columns] = np.sign(given.c[~self._columns]) * self._costs.maxima(z)
        x = np.clip(x, given.lower, given.upper)
        if result.farkas is not None:  # an epigraph can always rise, so its rows are no part of a conflict
            return Point(x, row_duals, reduced_costs)

        slopes, has_form = np.zeros(len(z)), self._term_forms != NONE
        slopes[self._term_forms[has_form]] = np.concatenate(result.term_slopes)[has_form]
        multipliers, is_row = self._costs.multipliers(z, slopes), lines.row != NONE
        row_duals[lines.row[is_row]] = (multipliers / lines.entry)[is_row]
        reduced_costs[lines.column[~is_row]] = (multipliers * np.sign(given.c[lines.column]))[~is_row]
        return Point(x, row_duals, reduced_costs)


class _Costs:
    """For each form, the sum of the costs of its epigraphs."""

    def __init__(self, found: Epigraphs, c: Array) -> None:
        self.lines = lines = found.lines
        self._weight = np.abs(c[lines.column])
        self._first = first = np.flatnonzero(np.diff(lines.column, prepend=NONE))
        left = lines.neighbours()
        self._left = left = left[np.lexsort((lines.crossings(left), lines.form[left]))]  # of each kink
        count = found.forms.shape[0] + 1  # the last, at NONE, costs nothing
        start = np.searchsorted(lines.form[left], np.arange(count + 1))
        self._kinks = Ragged(start, lines.crossings(left))
        jumps = self._weight[left] * (lines.slope[left + 1] - lines.slope[left])
        self._slopes = Ragged(start, jumps).running_sums()
        leftmost = np.bincount(lines.form[first], (self._weight * lines.slope)[first], count)
        self._slopes.flat[:] += np.repeat(leftmost, self._slopes.sizes)

    def term(self, T: sp.csr_array | None, forms: Indices) -> PiecewiseLinear:
        return PiecewiseLinear(T, self._kinks.take(forms), self._slopes.take(forms))

    def at_zero(self) -> float:
        """What the terms leave out, since they are zero there."""
        return float(self._weight[self._first] @ np.maximum.reduceat(self.lines.intercept, self._first))

    def maxima(self, z: Array) -> Array:
        lines = self.lines
        return np.maximum.reduceat(lines.slope * z[lines.form] + lines.intercept, self._first)

    def multipliers(self, z: Array, slopes: Array) -> Array:
        """Of each line, given the slope that the cost of each form takes."""
        form = self.lines.form[self._left]
        place = np.arange(len(form)) + form  # each form has one slope more than kinks
        before, after = self._slopes.flat[place], self._slopes.flat[place + 1]
        passed = (z[form] > self._kinks.flat).astype(float)  # serves where rounding has swallowed the jump
        np.divide(slopes[form].clip(before, after) - before, after - before, out=passed, where=after > before)
        shares = np.zeros(len(self._weight))
        shares[self._first] = 1.0
        shares[self._left + 1] += passed
        shares[self._left] -= passed
        return self._weight * shares.clip(min=0.0)


def _all_but(dropped: Indices, count: int) -> Mask:
    kept = np.ones(count, dtype=bool)
    kept[dropped] = False
    return kept
