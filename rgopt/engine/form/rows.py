"""The matrix M in the caller's units: sparse rows, and below them one dense array over some columns.

These are plain arrays, because making a SciPy matrix costs more than solving a small problem.
"""

from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rgopt.engine import strategy
from rgopt.jit import Floats, FloatTable, Ints, Record, floats, ints, kernel, summing_step
from rgopt.linalg.sparse import Lines
from rgopt.model.checks import Array, Indices, Matrix

REMEMBERED_PATTERN = 100_000  # entries
FULL_SHARE = 0.7


class Rows(Record):
    start: Ints  # of each sparse row in `index` and `value`
    index: Ints
    value: Floats
    dense: FloatTable
    dense_columns: Ints
    gathered: Floats  # scratch, an entry for each dense column

    def __init__(
        self, columns: int, sparse: tuple[Ints, Ints, Floats], dense: tuple[FloatTable, Ints]
    ) -> None:
        (self.start, self.index, self.value), (self.dense, self.dense_columns) = sparse, dense
        self.gathered, self.columns, self.sparse_rows = floats(len(dense[1])), columns, len(sparse[0]) - 1

    @classmethod
    def stack(cls, blocks: list[Matrix], columns: int, keep_sparse: bool) -> tuple["Rows", list[int]]:
        """Also the first row of each block: the dense ones come last."""
        if len(blocks) == 1 and blocks[0].size < strategy.DENSE_ENTRIES:
            return cls(columns, stack_sparse(blocks), _stack_dense([], [])), [0]
        used = [None if keep_sparse else _columns_if_dense(block) for block in blocks]
        sparse = [k for k, counts in enumerate(used) if counts is None]
        dense = [k for k, counts in enumerate(used) if counts is not None]
        first, row = [0] * len(blocks), 0
        for k in sparse + dense:
            first[k], row = row, row + blocks[k].shape[0]
        table = _stack_dense([blocks[k] for k in dense], [counts for counts in used if counts is not None])
        return cls(columns, stack_sparse([blocks[k] for k in sparse]), table), first

    def with_dense_rows(self, rows: Indices) -> "Rows":
        return Rows(
            self.columns, (self.start, self.index, self.value), (self.dense[rows], self.dense_columns)
        )

    def whole(self) -> sp.csr_array:
        sparse = sp.csr_array((self.value, self.index, self.start), shape=(self.sparse_rows, self.columns))
        if not len(self.dense):
            return sparse
        dense = sp.csr_array(self.dense)
        entries = dense.data, self.dense_columns[dense.indices], dense.indptr
        return sp.csr_array(sp.vstack([sparse, sp.csr_array(entries, shape=(len(self.dense), self.columns))]))

    @cached_property
    def components(self) -> Indices:
        """For the columns and then the rows, the connected part of the matrix that each belongs to."""
        start, index = self.start, self.index
        if len(self.dense):
            start, index = (whole := self.whole()).indptr, whole.indices
        start = np.concatenate([np.zeros(self.columns, np.int32), start], dtype=np.int32)
        graph = sp.csr_array((np.ones(len(index)), index, start), shape=(len(start) - 1,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    def times(self, x: Array, sizes: bool = False) -> Array:
        """M x, or with `sizes` the same with the absolute values of M."""
        product = np.empty(self.sparse_rows + len(self.dense))
        multiply_rows(self, np.ascontiguousarray(x), sizes, product)
        return product

    def transposed_times(self, y: Array, sizes: bool = False) -> Array:
        total = np.zeros(self.columns)
        add_rows(self, np.ascontiguousarray(y), sizes, total)
        return total


@summing_step
def dense_dot(entries: Floats, sizes: bool, x: Floats) -> float:
    total = 0.0
    for k in range(len(entries)):
        total += (abs(entries[k]) if sizes else entries[k]) * x[k]
    return total


@summing_step
def dense_add(entries: Floats, sizes: bool, factor: float, total: Floats) -> None:
    for k in range(len(entries)):
        total[k] += (abs(entries[k]) if sizes else entries[k]) * factor


@kernel
def multiply_rows(M: Rows, x: Floats, sizes: bool, product: Floats) -> None:
    """product = M x, or with `sizes` |M| x. Entries of x beyond the columns are not read."""
    sparse_rows = len(M.start) - 1
    for i in range(sparse_rows):
        total = 0.0
        for at in range(M.start[i], M.start[i + 1]):
            total += (abs(M.value[at]) if sizes else M.value[at]) * x[M.index[at]]
        product[i] = total
    for k in range(len(M.gathered)):
        M.gathered[k] = x[M.dense_columns[k]]
    for i in range(len(M.dense)):
        product[sparse_rows + i] = dense_dot(M.dense[i], sizes, M.gathered)


@kernel
def add_rows(M: Rows, y: Floats, sizes: bool, total: Floats) -> None:
    """Add M'y, or with `sizes` |M|'y, to the first entries of `total`."""
    sparse_rows = len(M.start) - 1
    for i in range(sparse_rows):
        for at in range(M.start[i], M.start[i + 1] if y[i] != 0.0 else 0):
            total[M.index[at]] += (abs(M.value[at]) if sizes else M.value[at]) * y[i]
    for k in range(len(M.gathered)):
        M.gathered[k] = 0.0
    for i in range(len(M.dense)):
        dense_add(M.dense[i], sizes, y[sparse_rows + i], M.gathered)
    for k in range(len(M.gathered)):
        total[M.dense_columns[k]] += M.gathered[k]


def _columns_if_dense(matrix: Matrix) -> Array | None:
    """The number of nonzeros in each column, if the matrix is tall and dense on the columns it uses."""
    if matrix.size < strategy.DENSE_ENTRIES:
        return None
    if isinstance(matrix, np.ndarray):
        counts = np.count_nonzero(matrix, axis=0)
    else:
        counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    is_dense = strategy.keeps_dense(matrix.shape[0], int(np.count_nonzero(counts)), counts.sum())
    return counts if is_dense else None


def stack_sparse(blocks: list[Matrix]) -> tuple[Ints, Ints, Floats]:
    """The three arrays of a compressed row matrix. They may be those of a block, and must not be changed."""
    parts = [_compressed(block) for block in blocks if block.shape[0]] or [(ints(1), ints(0), floats(0))]
    if len(parts) == 1:
        start, index, value = parts[0]
    else:
        offsets = accumulate((len(value) for _, _, value in parts), initial=0)
        start = np.concatenate([[0], *(part[0][1:] + at for part, at in zip(parts, offsets, strict=False))])
        index, value = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
    return (
        np.ascontiguousarray(start, np.int32),
        np.ascontiguousarray(index, np.int32),
        np.ascontiguousarray(value),
    )


def _compressed(block: Matrix) -> tuple[NDArray[Any], NDArray[Any], Array]:
    if not isinstance(block, np.ndarray):
        return block.indptr, block.indices, block.data
    if np.count_nonzero(block) == block.size:
        return *_full_pattern(*block.shape), block.ravel()
    is_entry = block != 0
    return np.append(0, is_entry.sum(axis=1).cumsum()), is_entry.nonzero()[1], block[is_entry]


def _full_pattern(rows: int, columns: int) -> tuple[Ints, Ints]:
    index = np.empty((rows, columns), np.int32)
    index[:] = np.arange(columns, dtype=np.int32)
    return np.arange(rows + 1, dtype=np.int32) * columns, index.ravel()


@lru_cache(maxsize=8)
def _remembered_pattern(rows: int, columns: int) -> Lines:
    """A sequence of problems has one shape."""
    return Lines.of(*_full_pattern(rows, columns), floats(0))


def lines_by_row(matrix: Matrix) -> Lines:
    """They may share the matrix's arrays, and must not be changed. A dense one keeps its few zeros."""
    if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > FULL_SHARE * matrix.size:
        if matrix.size <= REMEMBERED_PATTERN:
            return _remembered_pattern(*matrix.shape).with_values(matrix.ravel())
        return Lines.of(*_full_pattern(*matrix.shape), matrix.ravel())
    return Lines.of(*stack_sparse([matrix]))


def _stack_dense(blocks: list[Matrix], counts: list[Array]) -> tuple[FloatTable, Ints]:
    if not blocks:
        return np.zeros((0, 0)), np.zeros(0, np.int32)
    columns = np.flatnonzero(np.sum(counts, axis=0)).astype(np.int32)
    narrowed = [block if block.shape[1] == len(columns) else block[:, columns] for block in blocks]
    tables = [block if isinstance(block, np.ndarray) else block.toarray() for block in narrowed]
    return np.ascontiguousarray(tables[0] if len(tables) == 1 else np.vstack(tables)), columns
