"""Eliminate some unknowns of  K = [[H, M'], [M, 0]] + diagonal,  and assemble what is left.

Only columns without a neighbour in H are eliminated, or only rows. So each is a pivot on its own, and its
*links* z to the other side add  -z z' / pivot  to the rest. That gives the normal equations of either side,
bordered by whatever was kept. Long links are held as the rows of a dense *panel*, whose sum is one product of
BLAS.

The side that takes these sums comes first and is made positive, since it is the safer one to pivot on.
"""

import numpy as np

from rgopt.engine.form.matrix import NOT_DENSE, ConstraintMatrix
from rgopt.jit import Floats, FloatTable, Ints, Record, floats, inlined_step, ints, kernel, step
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Lines, add_long_line
from rgopt.linalg.symmetric.factors import Heed
from rgopt.model.checks import Mask


class Condensed(Record):
    matrix: ConstraintMatrix
    hessian: Lines
    diagonal: Floats  # by unknown, with that of H
    inverse: Floats  # of the diagonal, for eliminated unknowns; otherwise zero
    is_linked: Ints  # eliminated, and not in the panel
    place: Ints  # among the kept unknowns, or NONE
    kept: Ints
    sign: float
    inflation: float  # the factor on the diagonal of the result, against rounding errors
    keeps_dense_rows: bool
    has_links: bool  # outside the panel
    block: FloatTable  # the lower triangle of the panel's sum, over its members
    members: Ints
    position: Ints  # by unknown: among the members, or NONE
    row: Floats  # by unknown; scratch
    met_by: Ints  # by kept unknown: the last row of the pattern that has it, counted from one

    def __init__(
        self, matrix: ConstraintMatrix, hessian: Lines, kept: Mask, eliminated: Mask, in_panel: Mask
    ) -> None:
        n, size, first_dense = matrix.columns, len(kept), matrix.columns + matrix.sparse_rows
        self.matrix, self.hessian, self.inflation = matrix, hessian, 1.0
        self.eliminates_columns, self.eliminates_rows = eliminated[:n].any(), eliminated[n:].any()
        sides = [np.flatnonzero(kept[:n]), n + np.flatnonzero(kept[n:])][
            :: -1 if self.eliminates_columns else 1
        ]
        self.sign, self.positive = -1.0 if self.eliminates_columns else 1.0, len(sides[0])
        self.kept = np.concatenate(sides).astype(np.int32)
        self.keeps_dense_rows = bool(kept[first_dense:].any())
        self.place, self.position = np.full(size, NONE, np.int32), np.full(size, NONE, np.int32)
        self.place[self.kept] = np.arange(len(self.kept))
        self.is_linked = (eliminated & ~in_panel).astype(np.int32)
        self.allocate(size, "diagonal", "inverse", "row")
        self.has_links = self.positive < len(self.kept) or bool(self.is_linked.any())
        self.in_panel = np.flatnonzero(in_panel).astype(np.int32)
        if len(self.in_panel) and np.array_equal(self.in_panel, np.arange(first_dense, size)):
            self.members, self.panel = matrix.dense_columns, matrix.dense
            self.position[self.members] = np.arange(len(self.members))
        else:
            self.members = neighbours(matrix, self.in_panel)
            self.position[self.members] = np.arange(len(self.members))
            self.panel = np.zeros((len(self.in_panel), len(self.members)))
            _fill_panel(self, self.in_panel, self.panel)
        self.block = np.zeros((len(self.members),) * 2)

    def pattern(self, heed: Heed) -> Lines:
        """Of the lower triangle, by rows, with room for `assemble_lines` to write the values."""
        start, done, self.met_by = ints(len(self.kept) + 1), 0, ints(len(self.kept))
        index = np.empty(
            2 * len(self.matrix.by_row.index) + len(self.hessian.index) + 2 * len(start), np.int32
        )
        while (done := _find_pattern(self, Lines.of(start, index, floats(0)), done)) < len(self.kept):
            heed()
            index = np.append(index, index)
        return Lines.of(start, index[: start[-1]], floats(start[-1]))


@inlined_step
def _sparse_links(matrix: ConstraintMatrix, u: int) -> tuple[Lines, int, int, int]:
    """The lines that hold them, their range there, and the unknown that the index zero stands for."""
    if u < matrix.columns:
        return matrix.by_column, matrix.by_column.start[u], matrix.by_column.start[u + 1], matrix.columns
    i = u - matrix.columns
    if i < matrix.sparse_rows:
        return matrix.by_row, matrix.by_row.start[i], matrix.by_row.start[i + 1], 0
    return matrix.by_row, 0, 0, 0


@step
def _dense_links(matrix: ConstraintMatrix, u: int) -> int:
    """Their number."""
    if u < matrix.columns:
        return len(matrix.dense) if matrix.dense_place[u] != NOT_DENSE else 0
    return len(matrix.dense_columns) if u >= matrix.columns + matrix.sparse_rows else 0


@step
def _dense_link(matrix: ConstraintMatrix, u: int, k: int) -> tuple[int, float]:
    first_dense = matrix.columns + matrix.sparse_rows
    if u < matrix.columns:
        return first_dense + k, matrix.dense[k][matrix.dense_place[u]]
    return matrix.dense_columns[k], matrix.dense[u - first_dense][k]


@kernel
def _mark_neighbours(matrix: ConstraintMatrix, unknowns: Ints, is_neighbour: Ints) -> None:
    has_dense_links = False
    for k in range(len(unknowns)):
        lines, first, stop, offset = _sparse_links(matrix, unknowns[k])
        for at in range(first, stop):
            is_neighbour[offset + lines.index[at]] = True
        for link in range(0 if has_dense_links else _dense_links(matrix, unknowns[k])):
            is_neighbour[_dense_link(matrix, unknowns[k], link)[0]] = has_dense_links = True


def neighbours(matrix: ConstraintMatrix, unknowns: Ints) -> Ints:
    """Of some unknowns of one side."""
    is_neighbour = ints(matrix.columns + matrix.rows)
    _mark_neighbours(matrix, unknowns, is_neighbour)
    return np.flatnonzero(is_neighbour).astype(np.int32)


@kernel
def _fill_panel(c: Condensed, unknowns: Ints, panel: FloatTable) -> None:
    for k in range(len(unknowns)):
        lines, first, stop, offset = _sparse_links(c.matrix, unknowns[k])
        for at in range(first, stop):
            panel[k][c.position[offset + lines.index[at]]] = lines.value[at]
        for link in range(_dense_links(c.matrix, unknowns[k])):
            neighbour, entry = _dense_link(c.matrix, unknowns[k], link)
            panel[k][c.position[neighbour]] = entry


@inlined_step
def _note(c: Condensed, lower: Lines, place: int, u: int) -> None:
    other = c.place[u]
    if (other >= 0) & (other < place) and c.met_by[other] <= place:
        c.met_by[other], lower.index[lower.start[place + 1]] = place + 1, other
        lower.start[place + 1] += 1


@kernel
def _find_pattern(c: Condensed, lower: Lines, first_place: int) -> int:
    """From that row on, until it runs out of room; return that row."""
    matrix, hessian = c.matrix, c.hessian
    for place in range(first_place, len(c.kept)):
        if lower.start[place] + place >= len(lower.index):
            return place
        u, lower.start[place + 1] = c.kept[place], lower.start[place]
        for at in range(hessian.start[u], hessian.start[u + 1]) if u < matrix.columns else range(0, 0):
            _note(c, lower, place, hessian.index[at])
        lines, first, stop, offset = _sparse_links(matrix, u)
        for at in range(first, stop):
            e = offset + lines.index[at]
            _note(c, lower, place, e)
            far_lines, far_first, far_stop, far_offset = _sparse_links(matrix, e)
            for far in range(far_first, far_stop if c.is_linked[e] else 0):
                _note(c, lower, place, far_offset + far_lines.index[far])
        for link in range(_dense_links(matrix, u) if c.keeps_dense_rows else 0):
            _note(c, lower, place, _dense_link(matrix, u, link)[0])
        for k in range(c.position[u] + 1):
            _note(c, lower, place, c.members[k])
        lower.index[lower.start[place + 1]] = place
        lower.start[place + 1] += 1
    return len(c.kept)


@inlined_step
def _add_links(c: Condensed, near: Lines, line: int, offset: int, far: Lines, far_offset: int) -> None:
    """The links of one line, and the products that reach it through eliminated neighbours."""
    for at in range(near.start[line], near.start[line + 1]):
        e = near.index[at]
        if c.is_linked[offset + e]:
            factor, entry = near.value[at] * c.inverse[offset + e], far.start[e]
            while far.index[entry] < line:  # it ends there at the latest
                c.row[far_offset + far.index[entry]] -= factor * far.value[entry]
                entry += 1
            c.row[far_offset + line] -= factor * near.value[at]
        else:
            c.row[offset + e] = near.value[at]


@inlined_step
def _add_row(c: Condensed, u: int) -> None:
    """To `row`, whose entries beyond the lower triangle are left with no meaning."""
    matrix, n = c.matrix, c.matrix.columns
    if u < n:
        add_long_line(c.hessian, u, 1.0, c.row)
    c.row[u] = c.diagonal[u]
    if c.has_links and u < n:
        _add_links(c, matrix.by_column, u, n, matrix.by_row, 0)
    elif c.has_links and u < n + matrix.sparse_rows:
        _add_links(c, matrix.by_row, u - n, 0, matrix.by_column, n)
    for link in range(_dense_links(matrix, u) if c.keeps_dense_rows else 0):
        neighbour, entry = _dense_link(matrix, u, link)
        c.row[neighbour] = entry
    for k in range(c.position[u] + 1):
        c.row[c.members[k]] += c.block[c.position[u]][k]
    c.row[u] *= c.inflation


@kernel
def assemble_lines(c: Condensed, lower: Lines) -> None:
    for place in range(len(c.kept)):
        for at in range(lower.start[place], lower.start[place + 1] - 1):  # the last is the diagonal
            c.row[c.kept[lower.index[at]]] = 0.0
        _add_row(c, c.kept[place])
        for at in range(lower.start[place], lower.start[place + 1]):
            lower.value[at] = c.sign * c.row[c.kept[lower.index[at]]]


@kernel
def assemble_table(c: Condensed, table: FloatTable) -> None:
    for place in range(len(c.kept)):
        for other in range(place):
            c.row[c.kept[other]] = 0.0
        _add_row(c, c.kept[place])
        for other in range(place + 1):
            table[place][other] = c.sign * c.row[c.kept[other]]
