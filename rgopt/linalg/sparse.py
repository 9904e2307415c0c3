"""The two sparse containers of the kernels."""

import numpy as np
import scipy.sparse as sp

from rgopt.jit import Floats, Ints, Record, floats, inlined_step, ints, step, summing_step

ROUNDING_NOISE = 1e-14  # on scaled data, smaller entries of a computed vector are cancellation error
LONG_LINE = 16


class Vector(Record):
    """A dense array that is zero except at `index[:count]`."""

    value: Floats
    index: Ints
    count: int
    drop: float  # whoever fills the vector leaves out entries up to this size
    density: float  # running share of nonzeros in the solves that produced it

    def __init__(self, size: int, drop: float = ROUNDING_NOISE) -> None:
        # One spare index, so that loops may write first and count afterwards, without a branch.
        self.value, self.index, self.drop = floats(size), ints(size + 1), drop

    def assign(self, dense: Floats) -> None:
        nonzero = np.flatnonzero(dense)
        self.value[:], self.index[: len(nonzero)], self.count = dense, nonzero, len(nonzero)


class Lines(Record):
    """The rows or the columns of a matrix: line k has entries `start[k]:start[k + 1]`."""

    start: Ints
    index: Ints
    value: Floats

    def __init__(self, lines: int, room: int) -> None:
        self.start, self.index, self.value = ints(lines + 2), np.empty(room, np.int32), np.empty(room)

    @classmethod
    def of(cls, start: Ints, index: Ints, value: Floats) -> "Lines":
        lines: Lines = cls.__new__(cls)
        lines.start, lines.index, lines.value = start, index, value
        return lines

    @classmethod
    def compressed(cls, matrix: sp.csr_array | sp.csc_matrix) -> "Lines":
        """The rows or columns that it is compressed by. They share its values."""
        return cls.of(np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32), matrix.data)

    def with_values(self, value: Floats) -> "Lines":
        lines = self.copy()
        lines.value = value
        return lines


@step
def clamp(x: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if x < low else high if x > high else x


@step
def clear(v: Vector) -> None:
    if 4 * v.count > len(v.value):
        for i in range(len(v.value)):
            v.value[i] = 0.0
    else:
        for k in range(v.count):
            v.value[v.index[k]] = 0.0
    v.count = 0


@step
def put(v: Vector, i: int, value: float) -> None:
    """Set an entry that is not yet in the index."""
    v.value[i] = value
    v.index[v.count] = i
    v.count += 1


@step
def extend(lines: Lines, k: int, index: int, value: float) -> None:
    """Add an entry to the last line, k, which was opened by `start[k + 1] = start[k]`."""
    at = lines.start[k + 1]
    lines.index[at] = index
    lines.value[at] = value
    lines.start[k + 1] = at + 1


@step
def dot(lines: Lines, k: int, dense: Floats) -> float:
    total = 0.0
    for at in range(lines.start[k], lines.start[k + 1]):
        total += lines.value[at] * dense[lines.index[at]]
    return total


@step
def add_line(lines: Lines, k: int, factor: float, dense: Floats) -> None:
    for at in range(lines.start[k], lines.start[k + 1]):
        dense[lines.index[at]] += factor * lines.value[at]


@step
def is_unbroken(lines: Lines, k: int) -> bool:
    """Whether a line with sorted indices is long and has no gaps, so that vector instructions can take it."""
    first, last = lines.start[k], lines.start[k + 1] - 1
    return last - first >= LONG_LINE and lines.index[last] - lines.index[first] == last - first


@summing_step
def _unbroken_dot(lines: Lines, k: int, dense: Floats) -> float:
    first, offset, total = lines.start[k], lines.index[lines.start[k]], 0.0
    for entry in range(lines.start[k + 1] - first):
        total += lines.value[first + entry] * dense[offset + entry]
    return total


@summing_step
def _add_unbroken(lines: Lines, k: int, factor: float, dense: Floats) -> None:
    first, offset = lines.start[k], lines.index[lines.start[k]]
    for entry in range(lines.start[k + 1] - first):
        dense[offset + entry] += factor * lines.value[first + entry]


@inlined_step
def long_dot(lines: Lines, k: int, dense: Floats) -> float:
    """As `dot`, for sorted indices."""
    return _unbroken_dot(lines, k, dense) if is_unbroken(lines, k) else dot(lines, k, dense)


@inlined_step
def add_long_line(lines: Lines, k: int, factor: float, dense: Floats) -> None:
    """As `add_line`, for sorted indices."""
    if is_unbroken(lines, k):
        _add_unbroken(lines, k, factor, dense)
    else:
        add_line(lines, k, factor, dense)


@step
def transpose(source: Lines, lines: int, target: Lines, target_lines: int) -> None:
    """A counting sort; start[i + 1] serves as the cursor of target line i."""
    start = target.start
    for i in range(target_lines + 2):
        start[i] = 0
    for at in range(source.start[lines]):
        start[source.index[at] + 2] += 1
    for i in range(2, target_lines + 2):
        start[i] += start[i - 1]
    for k in range(lines):
        for at in range(source.start[k], source.start[k + 1]):
            extend(target, source.index[at], k, source.value[at])
