"""Turn epigraph columns and their rows back into kinks.

An epigraph costs |c| max(lines), a convex function of its form z. Those with the same form add up to the cost
of one variable: a new row, or the column if z has only one. The slope that the optimum takes there says which
share of each kink has been passed, and a line's multiplier is the share passed of the kink before it, less
that of the kink after it.

Each line has a variable: its row, or the epigraph's column if the line is a bound. In a basis, that of the
largest line is nonbasic, which determines the epigraph from z. A second line does the same for z itself: it
is nonbasic if z is held at a kink, and superbasic if z is.
"""

import numpy as np

from rgopt.linalg.lu.pool import NONE
from rgopt.model.checks import Array, Indices
from rgopt.model.ragged import Ragged
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC
from rgopt.model.term import Pieces
from rgopt.presolve.lines import AffinePieces, Structure, find_lines
from rgopt.presolve.memo import Memo
from rgopt.presolve.program import Program, scatter


def find_epigraphs(given: Program, least: float, memo: Memo) -> "Epigraphs | None":
    """The given program's columns must have no kinks yet."""
    found = find_lines(given, least, memo)
    return None if found is None else Epigraphs(given, *found, memo)


class Epigraphs:
    def __init__(self, given: Program, structure: Structure, lines: AffinePieces, memo: Memo) -> None:
        n, kept, forms = len(given.c), structure.kept, structure.variables
        self._given, self._kept, self._forms, self._lines = given, kept, forms, lines
        self._line_variables = np.where(lines.row == NONE, lines.column, n + lines.row)
        self._weight = weight = np.abs(given.c[lines.column])
        self._first = first = np.flatnonzero(np.diff(lines.column, prepend=NONE))  # line of each epigraph
        left = lines.neighbours()
        self._left = left = left[np.lexsort((lines.crossings(left), lines.form[left]))]  # line of each kink
        start = np.searchsorted(lines.form[left], np.arange(len(forms) + 1))
        self._kinks = Ragged(start, lines.crossings(left))
        self._slopes = Ragged(
            start, weight[left] * (lines.slope[left + 1] - lines.slope[left])
        ).running_sums()
        leftmost = np.bincount(lines.form[first], (weight * lines.slope)[first], len(forms))
        self._slopes.flat[:] += np.repeat(leftmost, self._slopes.sizes)

        free = np.full(sum(structure.A.shape) - np.count_nonzero(kept), np.inf)
        phi = np.append(given.phi[kept], np.zeros(len(free), dtype=np.int64))
        table, phi[forms] = given.table_with(Pieces(self._kinks, self._slopes))
        self.program = Program(
            given.c[kept[:n]],
            structure.A,
            np.append(given.lower[kept], -free),
            np.append(given.upper[kept], free),
            table,
            phi,
            given.quadratics_on(kept[:n], memo),
            given.offset + float(weight[first] @ np.maximum.reduceat(lines.intercept, first)),
        )

    def values(self, value: Array) -> Array:
        given, lines, whole = self._given, self._lines, scatter(value, self._kept)
        n, columns = len(given.c), lines.column[self._first]
        heights = lines.slope * value[self._forms][lines.form] + lines.intercept
        whole[columns] = np.sign(given.c[columns]) * np.maximum.reduceat(heights, self._first)
        np.copyto(whole[n:], given.A @ whole[:n], where=~self._kept[n:])
        return whole

    def prices(self, value: Array, price: Array, is_farkas: bool) -> Array:
        if is_farkas:  # an epigraph can always rise, so its rows are no part of a conflict
            return scatter(price, self._kept)
        lines, forms, z, left_over = self._lines, self._forms, value[self._forms], price.copy()
        # Only a bound of the form's own column can take a part of its price.
        before, after = (self._slopes.flat[self._slopes.start[:-1] + count] for count in self._kinks_up_to(z))
        floor = np.where(z <= self.program.lower[forms], before, -np.inf)
        slope = np.clip(price[forms], floor, np.where(z >= self.program.upper[forms], after, np.inf))
        left_over[forms] -= slope
        whole = scatter(left_over, self._kept)
        entries = np.where(lines.row == NONE, np.sign(self._given.c[lines.column]), lines.entry)
        whole[self._line_variables] = -self._multipliers(z, slope) / entries
        return whole

    def _kinks_up_to(self, z: Array) -> tuple[Indices, Indices]:
        """How many each form has below z, without and with those at z."""
        return self._kinks.count_below(z), self._kinks.count_below(np.nextafter(z, np.inf))

    def _multipliers(self, z: Array, slope: Array) -> Array:
        """Of each line, given the slope that the cost of each form takes."""
        form = self._lines.form[self._left]
        place = np.arange(len(form)) + form  # each form has one slope more than kinks
        before, after = self._slopes.flat[place], self._slopes.flat[place + 1]
        passed = (z[form] > self._kinks.flat).astype(float)  # serves where rounding has swallowed the jump
        np.divide(slope[form].clip(before, after) - before, after - before, out=passed, where=after > before)
        return self._weight * self._shares(passed).clip(min=0.0)

    def _shares(self, passed: Array) -> Array:
        """Of each line in its epigraph, given the share passed of each kink."""
        shares = np.zeros(len(self._weight))
        shares[self._first] = 1.0
        shares[self._left + 1] += passed
        shares[self._left] -= passed
        return shares

    def roles(self, value: Array, price: Array, role: Indices) -> Indices:
        forms, kinks, count = self._forms, self._kinks, np.count_nonzero(self._kept)
        z, p, lower, upper = value[forms], price[forms], self.program.lower[forms], self.program.upper[forms]
        is_basic, (below, up_to) = role[forms] == BASIC, self._kinks_up_to(z)
        is_on_kink = (role[forms] == NONBASIC) & (below < up_to) & (lower < z) & (z < upper)
        passed = np.select(
            [is_basic, is_on_kink, z <= lower],
            [self._slopes.nearest(p), np.clip(self._slopes.count_below(p) - 1, below, up_to - 1), up_to],
            below,
        )
        next_kink = kinks.start[:-1] + passed
        is_passed = np.arange(len(kinks.flat)) < np.repeat(next_kink, kinks.sizes)
        largest = np.flatnonzero(self._shares(is_passed.astype(float)))

        left_over, whole = role.copy(), np.full(len(self._kept), BASIC)
        left_over[forms[is_on_kink]] = BASIC
        whole[self._kept] = left_over[:count]
        whole[self._line_variables[largest]] = NONBASIC
        whole[self._line_variables[self._left[next_kink[is_on_kink]] + 1]] = NONBASIC
        whole[self._stand_ins(largest)[~is_basic & ~is_on_kink & (forms >= count)]] = SUPERBASIC
        return whole

    def _stand_ins(self, largest: Indices) -> Indices:
        """For each form, a variable that moves with it while the `largest` lines stay the largest."""
        lines, line = self._lines, np.empty(len(self._forms), dtype=np.int64)
        line[lines.form[largest]] = largest
        column = np.append(lines.column, NONE)  # which stands both before the first line and after the last
        other = np.where(column[line + 1] == column[line], line + 1, line - 1)
        return np.where(column[other] == column[line], self._line_variables[other], column[line])
