"""Rows with one entry become bounds, which need no place in the basis."""

import numpy as np

from rgopt.interfaces.reductions.point import Point
from rgopt.model.checks import INFINITE_BOUND, Array, Indices
from rgopt.model.problem import Problem


class BoundRows:
    """`problem` is the given one with such rows as bounds."""

    def __init__(self, given: Problem) -> None:
        rows = np.flatnonzero(np.diff(given.A.indptr) == 1)
        columns, entries = given.A.indices[given.A.indptr[rows]], given.A.data[given.A.indptr[rows]]
        sides = np.sort([given.row_lower[rows] / entries, given.row_upper[rows] / entries], axis=0)
        lower, upper = given.lower.copy(), given.upper.copy()
        np.maximum.at(lower, columns, sides[0])
        np.minimum.at(upper, columns, sides[1])
        # Rows that contradict each other stay rows, so that the solver judges by how much.
        stays = lower > upper
        stays[columns[(np.isfinite(sides) & (np.abs(sides) >= INFINITE_BOUND)).any(axis=0)]] = True
        lower[stays], upper[stays] = given.lower[stays], given.upper[stays]

        moved = ~stays[columns]
        self._rows, self._columns, self._entries = rows[moved], columns[moved], entries[moved]
        self._lower_sources = self._first_per_column(sides[0, moved], lower)
        self._upper_sources = self._first_per_column(sides[1, moved], upper)
        self._kept = kept = np.ones(len(given.row_lower), dtype=bool)
        kept[self._rows] = False
        self.problem = given.replace(
            A=given.A[kept],
            row_lower=given.row_lower[kept],
            row_upper=given.row_upper[kept],
            lower=lower,
            upper=upper,
            row_names=None,
        )

    def _first_per_column(self, sides: Array, bounds: Array) -> Indices:
        """Among the moved rows, one for each bound that rows have set."""
        setting = np.flatnonzero(np.isfinite(sides) & (sides == bounds[self._columns]))
        return setting[np.unique(self._columns[setting], return_index=True)[1]]

    def restore(self, point: Point) -> Point:
        """The reduced cost at a bound goes to the row that set it."""
        row_duals, reduced_costs = np.zeros(len(self._kept)), point.reduced_costs.copy()
        row_duals[self._kept] = point.row_duals
        for sources, sign in ((self._lower_sources, 1), (self._upper_sources, -1)):
            active = sources[sign * point.reduced_costs[self._columns[sources]] > 0]
            row_duals[self._rows[active]] = reduced_costs[self._columns[active]] / self._entries[active]
            reduced_costs[self._columns[active]] = 0.0
        return Point(point.x, row_duals, reduced_costs)
