"""Sparse factors of a head, and dense ones of its Schur complement, for matrices with heavy fill.

    [ A  B ]        A = L D L',    Z = L^-1 B,    S = C - Z' D^-1 Z.
    [ B' C ]

The long rows of Z reach S through BLAS.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rgopt.jit import Floats, FloatTable, Ints, Record, floats, ints, kernel, step
from rgopt.linalg.sparse import Lines, add_line, add_long_line, dot, transpose
from rgopt.linalg.symmetric.analysis import DENSE_SPEEDUP
from rgopt.linalg.symmetric.dense import MIN_CHUNK_ROWS, add_gram, dense_factors
from rgopt.linalg.symmetric.factors import Heed, Vector
from rgopt.linalg.symmetric.libraries import Qdldl

LONG_SHARE = 0.7 * DENSE_SPEEDUP**-0.5  # of the tail; a longer row of Z is multiplied out as a full one
BATCH = 2e8  # work between calls of `heed`


class _Coupling(Record):
    B: Lines  # by row
    L: Lines  # by row, in the order of the pivots, as is Z
    pivot_order: Ints
    Z: Lines
    work: Floats  # by unknown of the tail; zero between uses
    seen_by: Ints


@step
def _note_entries(c: _Coupling, k: int, lines: Lines, line: int, count: int) -> int:
    for at in range(lines.start[line], lines.start[line + 1]):
        if c.seen_by[lines.index[at]] != k + 1:
            c.seen_by[lines.index[at]], c.Z.index[count], count = k + 1, lines.index[at], count + 1
    return count


@kernel
def _find_pattern(c: _Coupling, parent: Ints, first: int) -> int:
    """Of Z from row `first` on, until it runs out of room; return that row.

    A row has the entries of B's, and those of its children in the elimination tree.
    """
    for k in range(first, len(parent)):
        if c.Z.start[k] + len(c.work) > len(c.Z.index):
            return k
        count = _note_entries(c, k, c.B, c.pivot_order[k], c.Z.start[k])
        for at in range(c.L.start[k], c.L.start[k + 1]):
            if parent[c.L.index[at]] == k:
                count = _note_entries(c, k, c.Z, c.L.index[at], count)
        c.Z.start[k + 1] = count
    return len(parent)


@kernel
def _transpose(source: Lines, target: Lines) -> None:
    transpose(source, len(source.start) - 1, target, len(target.start) - 2)


@kernel
def _eliminate(c: _Coupling, pivots: Floats, first: int, S: FloatTable) -> int:
    """Compute a batch of rows of Z, and take the short ones from S. Return the next row."""
    Z, work = c.Z, 0.0
    for k in range(first, len(pivots)):
        if work > BATCH:
            return k
        add_line(c.B, c.pivot_order[k], 1.0, c.work)
        for at in range(c.L.start[k], c.L.start[k + 1]):
            add_long_line(Z, c.L.index[at], -c.L.value[at], c.work)
        for at in range(Z.start[k], Z.start[k + 1]):
            Z.value[at], c.work[Z.index[at]] = c.work[Z.index[at]], 0.0
        length = Z.start[k + 1] - Z.start[k]
        work += length * (c.L.start[k + 1] - c.L.start[k] + length / 2)
        for at in range(Z.start[k], Z.start[k + 1] if length < LONG_SHARE * len(S) else 0):
            row, factor = S[Z.index[at]], Z.value[at] / pivots[k]
            for other in range(Z.start[k], at + 1):
                row[Z.index[other]] -= factor * Z.value[other]
    return len(pivots)


@kernel
def _spread_out(lines: Lines, chosen: Ints, table: FloatTable) -> None:
    for k in range(len(chosen)):
        add_long_line(lines, chosen[k], 1.0, table[k])


@kernel
def _subtract_product(B: Lines, is_transposed: bool, x: Floats, total: Floats) -> None:
    for i in range(len(B.start) - 1):
        if is_transposed:
            add_line(B, i, -x[i], total)
        else:
            total[i] -= dot(B, i, x)


class _Block:
    """Part of a matrix, whose entries are copied anew for each factorization."""

    def __init__(self, numbered: sp.csr_array) -> None:
        """Its entries are their places in the whole, counted from one."""
        numbered.sort_indices()
        self.places = numbered.data - 1
        self.lines = Lines.compressed(numbered.astype(float))

    def refill(self, values: Floats) -> None:
        np.take(values, self.places, out=self.lines.value, mode="clip")  # the other modes copy twice


class DenseTail:
    def __init__(
        self,
        lower: Lines,
        tail: NDArray[np.int64],
        positive: int,
        is_quasi_definite: bool,
        heed: Heed,
        is_slow: bool,
    ) -> None:
        """The head `is_slow` if its factorization may have to be abandoned."""
        order = len(lower.start) - 1
        self.lower, self.tail, self.head, self.heed = lower, tail, np.delete(np.arange(order), tail), heed
        numbered = sp.csr_array(
            (np.arange(len(lower.index)) + 1, lower.index, lower.start), shape=(order, order)
        )
        top, bottom = numbered[self.head], numbered[tail]
        self._blocks = [
            _Block(top[:, self.head]),
            _Block(top[:, tail] + bottom[:, self.head].T),
            _Block(bottom[:, tail]),
        ]
        self._A, self._B, self._C = (block.lines for block in self._blocks)
        self._S = np.empty((len(tail), len(tail)))
        self._head_factors = Qdldl(self._A, heed if is_slow else None)
        self._tail_factors = dense_factors(
            self._S, int(np.searchsorted(tail, positive)), is_quasi_definite, heed
        )
        self._coupling: _Coupling | None = None

    def factorize(self) -> None:
        for block in self._blocks:
            block.refill(self.lower.value)
        self._head_factors.factorize()
        L, pivots, pivot_order = self._head_factors.parts()
        c = self._coupling = self._coupling or self._coupling_for(L, pivot_order)
        _transpose(Lines.compressed(L), c.L)
        S, done = self._S, 0
        S[:] = 0.0
        _spread_out(self._C, np.arange(len(S), dtype=np.int32), S)
        while (done := _eliminate(c, pivots, done, S)) < len(pivots):
            self.heed()
        long = np.flatnonzero(np.diff(c.Z.start) >= LONG_SHARE * len(S)).astype(np.int32)
        for first in range(0, len(long), MIN_CHUNK_ROWS):
            chosen = long[first : first + MIN_CHUNK_ROWS]
            _spread_out(c.Z, chosen, rows := np.zeros((len(chosen), len(S))))
            add_gram(S, rows, -1 / pivots[chosen], self.heed)
        self._tail_factors.factorize()

    def _coupling_for(self, L: sp.csc_matrix, pivot_order: Vector) -> _Coupling:
        c, head, tail = _Coupling(), len(self.head), len(self.tail)
        c.B, c.L, c.pivot_order = self._B, Lines(head, L.nnz), pivot_order.astype(np.int32)
        c.work, c.seen_by = floats(tail), ints(tail)
        _transpose(Lines.compressed(L), c.L)
        parent = np.append(L.indices, 0)[L.indptr[:-1]].astype(np.int32)
        c.Z, done = Lines.of(ints(head + 1), ints(4 * len(self._B.index) + tail), floats(0)), 0
        while (done := _find_pattern(c, parent, done)) < head:
            c.Z.index = np.append(c.Z.index, c.Z.index)
        count = c.Z.start[-1]
        Z = sp.csr_array((floats(count), c.Z.index[:count], c.Z.start), shape=(head, tail))
        Z.sort_indices()
        c.Z = Lines.compressed(Z)
        return c

    def solve(self, b: Vector) -> Vector:
        x, top, bottom = np.empty(len(b)), b[self.head], b[self.tail]
        _subtract_product(self._B, True, self._head_factors.solve(top), bottom)
        x[self.tail] = bottom = self._tail_factors.solve(bottom)
        _subtract_product(self._B, False, bottom, top)
        x[self.head] = self._head_factors.solve(top)
        return x

    def positive_pivots(self) -> int:
        return self._head_factors.positive_pivots() + self._tail_factors.positive_pivots()
