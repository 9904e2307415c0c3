"""The matrix M in the caller's units: sparse rows, and below them one dense array over some columns.

These are plain arrays, because making a SciPy matrix costs more than solving a small problem.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rgopt.jit import Floats, FloatTable, Ints, kernel, summing_step
from rgopt.model.checks import Array, Indices, Matrix

# A block of rows is kept as a dense array if it is this tall, this full and this large.
DENSE_ASPECT, DENSE_SHARE, DENSE_ENTRIES = 4, 0.3, 5_000


@dataclass(frozen=True)
class Rows:
    columns: int
    start: Ints  # of each sparse row in `index` and `value`
    index: Ints
    value: Floats
    dense: FloatTable
    dense_columns: Ints

    @classmethod
    def stack(cls, blocks: list[Matrix], columns: int, keep_sparse: bool) -> tuple["Rows", list[int]]:
        """Also the first row of each block: the dense ones come last."""
        used = [None if keep_sparse else _columns_if_dense(block) for block in blocks]
        sparse = [k for k, counts in enumerate(used) if counts is None]
        dense = [k for k, counts in enumerate(used) if counts is not None]
        ends = accumulate((blocks[k].shape[0] for k in sparse + dense), initial=0)
        first = dict(zip(sparse + dense, ends, strict=False))
        rows = cls(
            columns,
            *_stack_sparse([blocks[k] for k in sparse]),
            *_stack_dense([blocks[k] for k in dense], [counts for counts in used if counts is not None]),
        )
        return rows, [first[k] for k in range(len(blocks))]

    @property
    def sparse_rows(self) -> int:
        return len(self.start) - 1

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
        entries = sp.coo_array(self.whole())
        edges, size = (np.ones(entries.nnz), (entries.col, self.columns + entries.row)), sum(entries.shape)
        return np.asarray(connected_components(sp.csr_array(edges, shape=(size, size)), directed=False)[1])

    def times(self, x: Array, sizes: bool = False) -> Array:
        """M x, or with `sizes` the same with the absolute values of M."""
        x, product = np.ascontiguousarray(x), np.empty(len(self.start) - 1 + len(self.dense))
        _multiply(self.start, self.index, self.value, sizes, x, product)
        if len(self.dense):
            _multiply_dense(self.dense, sizes, x[self.dense_columns], product[self.sparse_rows :])
        return product

    def transposed_times(self, y: Array, sizes: bool = False) -> Array:
        y, product = np.ascontiguousarray(y), np.zeros(self.columns)
        _add_rows(self.start, self.index, self.value, sizes, y, product)
        if len(self.dense):
            part = np.zeros(len(self.dense_columns))
            _add_dense_rows(self.dense, sizes, y[self.sparse_rows :], part)
            product[self.dense_columns] += part
        return product


@kernel
def _multiply(start: Ints, index: Ints, value: Floats, sizes: bool, x: Floats, product: Floats) -> None:
    for i in range(len(start) - 1):
        total = 0.0
        for at in range(start[i], start[i + 1]):
            total += (abs(value[at]) if sizes else value[at]) * x[index[at]]
        product[i] = total


@kernel
def _add_rows(start: Ints, index: Ints, value: Floats, sizes: bool, y: Floats, product: Floats) -> None:
    for i in range(len(start) - 1):
        for at in range(start[i], start[i + 1]):
            product[index[at]] += (abs(value[at]) if sizes else value[at]) * y[i]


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
def _multiply_dense(dense: FloatTable, sizes: bool, x: Floats, product: Floats) -> None:
    for i in range(len(dense)):
        product[i] = dense_dot(dense[i], sizes, x)


@kernel
def _add_dense_rows(dense: FloatTable, sizes: bool, y: Floats, product: Floats) -> None:
    for i in range(len(dense)):
        dense_add(dense[i], sizes, y[i], product)


def _columns_if_dense(matrix: Matrix) -> Array | None:
    """The number of nonzeros in each column, if the matrix is tall and dense on the columns it uses."""
    if matrix.size < DENSE_ENTRIES:
        return None
    if isinstance(matrix, np.ndarray):
        counts = np.count_nonzero(matrix, axis=0)
    else:
        counts = np.bincount(matrix.indices, minlength=matrix.shape[1])
    rows, used = matrix.shape[0], np.count_nonzero(counts)
    return counts if rows >= DENSE_ASPECT * used and counts.sum() > DENSE_SHARE * rows * used else None


def _stack_sparse(blocks: list[Matrix]) -> tuple[Ints, Ints, Floats]:
    starts, indices, values, count = [np.zeros(1, np.int32)], [np.zeros(0, np.int32)], [np.zeros(0)], 0
    for block in blocks:
        if isinstance(block, np.ndarray):
            is_entry = block != 0
            ends, index, value = is_entry.sum(axis=1).cumsum(), is_entry.nonzero()[1], block[is_entry]
        else:
            ends, index, value = block.indptr[1:], block.indices, block.data
        starts.append(ends + count)
        indices.append(index)
        values.append(value)
        count += len(value)
    return (
        np.concatenate(starts, dtype=np.int32),
        np.concatenate(indices, dtype=np.int32),
        np.concatenate(values),
    )


def _stack_dense(blocks: list[Matrix], counts: list[Array]) -> tuple[FloatTable, Ints]:
    if not blocks:
        return np.zeros((0, 0)), np.zeros(0, np.int32)
    columns = np.flatnonzero(np.sum(counts, axis=0)).astype(np.int32)
    narrowed = [block if block.shape[1] == len(columns) else block[:, columns] for block in blocks]
    tables = [block if isinstance(block, np.ndarray) else block.toarray() for block in narrowed]
    return np.ascontiguousarray(tables[0] if len(tables) == 1 else np.vstack(tables)), columns
