"""Partial pivoting on the last rows and columns, once fill-in has made them dense.

The block lies column by column in `dense`; `queue` names its rows and `visit` its columns.
"""

from rgopt.jit import Floats, step, summing_step
from rgopt.linalg.lu.elimination import SINGULAR, Elimination, has_room, open_slot
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import ROUNDING_NOISE, extend

VECTOR_SPEEDUP = 8.0  # of a dense operation over a sparse one


@step
def _load_block(e: Elimination, height: int, width: int) -> None:
    f, columns, place_of_row, count = e.factors, e.active_columns, e.active_rows.next, 0
    for i in range(e.height):
        if f.slot_of_row[i] == NONE:
            e.queue[count], place_of_row[i] = i, count
            count += 1
    for at in range(height * width):
        e.dense[at] = 0.0
    count = 0
    for j in range(e.width):
        if e.slot_of_column[j] == NONE:
            for at in range(columns.start[j], columns.start[j] + columns.count[j]):
                e.dense[count * height + place_of_row[columns.index[at]]] = columns.value[at]
            e.visit[count] = j
            count += 1


@summing_step
def _subtract(block: Floats, target: int, source: int, count: int, factor: float) -> None:
    for k in range(count):
        block[target + k] -= factor * block[source + k]


@step
def _pivot(e: Elimination, height: int, width: int, column: int, row: int, last: int) -> None:
    """Eliminate with entry (row, column); rows 0 to `last` are active, and `last` takes the row's place."""
    f, block, top = e.factors, e.dense, column * height
    pivot = block[top + row]
    slot = open_slot(e, e.queue[row], e.visit[column], pivot)
    e.queue[row], block[top + row] = e.queue[last], block[top + last]
    for i in range(last):
        block[top + i] /= pivot
        if abs(block[top + i]) > ROUNDING_NOISE:
            extend(f.lower_columns, slot, e.queue[i], block[top + i])
    for j in range(column + 1, width):
        factor, block[j * height + row] = block[j * height + row], block[j * height + last]
        if abs(factor) > ROUNDING_NOISE * SINGULAR:
            extend(f.upper_rows, slot, e.visit[j], factor)
            _subtract(block, j * height, top, last, factor)
            e.flops += last / VECTOR_SPEEDUP


@step
def eliminate_dense(e: Elimination) -> bool:
    """Finish the factorization, skipping dependent columns. False if out of room."""
    height, width = e.height - e.rank, e.width - e.rank
    if height * width > len(e.dense) or not has_room(e, height * width - min(height, width) ** 2 // 2):
        return False
    _load_block(e, height, width)
    for column in range(width):
        last, row, largest = e.height - e.rank - 1, NONE, e.singular
        for i in range(last + 1):
            if abs(e.dense[column * height + i]) > largest:
                row, largest = i, abs(e.dense[column * height + i])
        if row != NONE:
            _pivot(e, height, width, column, row, last)
    return True
