"""Choose which unknowns to eliminate, by the work of assembling and factorizing the rest.

Eliminating the rows suits tall data, and eliminating the columns wide data; with neither, the ordering has a
free hand. A few long lines are kept in any case, since each would fill the matrix alone. Counts of entries
rank the three, and only where the first turns out heavy are the others analysed too.
"""

from typing import NamedTuple

import numpy as np

from rgopt.engine.form.hessian import Hessian
from rgopt.engine.form.matrix import ConstraintMatrix
from rgopt.engine.newton.condensed import Condensed, neighbours
from rgopt.engine.strategy import newton as strategy
from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric.analysis import Analysis, analyse, dense_analysis, is_plainly_dense
from rgopt.linalg.symmetric.factors import Breakdown, Heed
from rgopt.model.checks import Array, Mask


class _Elimination(NamedTuple):
    eliminated: Mask
    in_panel: Mask
    order: int  # of the rest
    entries: float  # in its lower triangle, at most
    certain_entries: float
    work: float  # of assembling it
    link_work: float  # the least that the links between the kept unknowns add to its factorization

    @property
    def least_work(self) -> float:
        """If its products all fell on a few entries."""
        return self.work + strategy.factor_work(self.order, self.certain_entries, self.link_work)

    @property
    def likely_work(self) -> float:
        """If no two did, and nothing else filled in."""
        return self.work + strategy.factor_work(self.order, self.entries, self.link_work)


class Layout(NamedTuple):
    condensed: Condensed
    lower: Lines | None  # None if the matrix is held as a table
    analysis: Analysis
    work: float  # of assembling and factorizing


class Layouts:
    """Both masks are by unknown."""

    def __init__(
        self, matrix: ConstraintMatrix, hessian: Hessian, is_present: Mask, is_equation: Mask
    ) -> None:
        self.matrix, self.hessian, self.is_present = matrix, hessian, is_present
        n, self._lengths = matrix.columns, _lengths(matrix)
        self._has_dense_links, columns, rows, neither = np.zeros((4, len(is_present)), dtype=bool)
        self._has_dense_links[matrix.dense_columns] = self._has_dense_links[n + matrix.sparse_rows :] = True
        columns[:n] = is_present[:n] & (np.diff(hessian.lines.start) <= (hessian.diagonal != 0))
        rows[n:] = (is_present & (self._has_dense_links | ~is_equation))[n:]  # an equation has no pivot
        sides = [side for side in (columns, rows) if side.any()] + [neither]
        self._choices = sorted(map(self._elimination, sides), key=lambda choice: choice.least_work)
        self.likely_work = min(choice.likely_work for choice in self._choices)

    @property
    def analysis_work(self) -> float:
        """What finding the best may cost."""
        if is_plainly_dense(self._choices[0].order, self._choices[0].certain_entries):
            return 0.0
        return strategy.ANALYSIS * sum(choice.entries for choice in self._choices)

    def _elimination(self, side: Mask) -> _Elimination:
        """Of all but the few longest lines of this side."""
        n, lengths, is_present = self.matrix.columns, self._lengths, self.is_present
        eliminated = side & (lengths <= strategy.longest_eliminated(lengths[side]))
        in_panel = eliminated & (lengths >= strategy.shortest_in_panel(lengths[eliminated]))
        in_panel &= strategy.panel_pays(lengths[in_panel], self._width(in_panel))
        in_panel |= eliminated & self._has_dense_links
        kept, linked, width = is_present & ~eliminated, lengths[eliminated & ~in_panel], self._width(in_panel)
        order = int(np.count_nonzero(kept))
        direct = self._links_between(kept)
        in_hessian = len(self.hessian.lines.index) * (np.count_nonzero(kept[:n]) / n) ** 2 / 2
        products = order + in_hessian + direct + width**2 / 2 + (linked * (linked + 1)).sum() / 2
        return _Elimination(
            eliminated,
            in_panel,
            order,
            min(products - linked.sum(), order * (order + 1) / 2),
            max(min(width, order) ** 2 / 2, in_hessian) + direct,
            strategy.assembly_work(products, int(np.count_nonzero(in_panel)), width),
            min((lengths[:n] ** 2 * kept[:n]).sum(), (lengths[n:] ** 2 * kept[n:]).sum()) / 2,
        )

    def _links_between(self, kept: Mask) -> float:
        """Their number, at least."""
        n, lengths = self.matrix.columns, self._lengths
        return float(max(lengths[:n][kept[:n]].sum() - lengths[n:][~kept[n:]].sum(), 0.0))

    def _width(self, in_panel: Mask) -> int:
        return (
            len(neighbours(self.matrix, np.flatnonzero(in_panel).astype(np.int32))) if in_panel.any() else 0
        )

    def best(self, heed: Heed) -> Layout:
        """Raises Breakdown if none fits into memory."""
        best: Layout | None = None
        for choice in self._choices:
            is_promising = best is None or strategy.analysis_pays(
                best.work, choice.least_work, choice.entries
            )
            if is_promising and strategy.fits_in_memory(choice.entries):
                layout = self._analysed(choice, heed)
                if strategy.fits_in_memory(layout.analysis.entries) and (
                    best is None or layout.work < best.work
                ):
                    best = layout
        if best is None:
            raise Breakdown
        return best

    def _analysed(self, choice: _Elimination, heed: Heed) -> Layout:
        kept = self.is_present & ~choice.eliminated
        condensed = Condensed(self.matrix, self.hessian.lines, kept, choice.eliminated, choice.in_panel)
        if is_plainly_dense(choice.order, choice.certain_entries):
            lower, analysis = None, dense_analysis(choice.order)
        else:
            analysis = analyse(lower := condensed.pattern(heed), heed)
        is_dense = len(analysis.tail) == choice.order
        return Layout(condensed, None if is_dense else lower, analysis, choice.work + analysis.work)


def _lengths(matrix: ConstraintMatrix) -> Array:
    """The entries of each column and each row."""
    n, (height, width) = matrix.columns, matrix.dense.shape
    starts = matrix.by_column.start[: n + 1], matrix.by_row.start[: matrix.sparse_rows + 1]
    lengths = np.concatenate([*map(np.diff, starts), np.full(height, width)], dtype=float)
    lengths[matrix.dense_columns] += height
    return lengths
