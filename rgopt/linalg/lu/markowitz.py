"""Sparse elimination of the nucleus: Markowitz's rule with threshold pivoting.

Among entries that are large enough for their column, take one with a small (row count - 1) times
(column count - 1). Short lines are searched first, and only a few of them (Zlatev).
"""

from rgopt.jit import step
from rgopt.linalg.lu.elimination import Elimination, has_room, open_slot
from rgopt.linalg.lu.pool import NONE, append, delist, enlist, locate, make_space, remove
from rgopt.linalg.sparse import ROUNDING_NOISE, extend

SEARCHED_LINES = 4
DENSE_SHARE = 0.5  # of nonzeros, from which dense elimination is quicker
NO_MERIT = 1 << 62


@step
def _load_nucleus(e: Elimination) -> None:
    """Copy what the singletons left into the pools, whose counts they have kept."""
    f, columns, rows = e.factors, e.active_columns, e.active_rows
    columns.used = rows.used = e.active_entries = 0
    for count in range(f.size - e.rank + 1):
        columns.first_with_count[count] = rows.first_with_count[count] = NONE
    for i in range(f.size):
        if f.slot_of_row[i] == NONE:
            enlist(rows, i)
            count, rows.count[i], rows.space[i], e.visit[i] = rows.count[i], 0, 0, NONE
            make_space(rows, i, count)
    for j in range(f.size):
        if e.slot_of_column[j] == NONE:
            count, columns.count[j], columns.space[j] = columns.count[j], 0, 0
            make_space(columns, j, count)
            for at in range(e.columns.start[j], e.columns.start[j + 1]):
                i = e.columns.index[at]
                if f.slot_of_row[i] == NONE:
                    columns.value[append(columns, j, i)] = e.columns.value[at]
                    append(rows, i, j)
            _enlist_column(e, j)


@step
def _enlist_column(e: Elimination, j: int) -> None:
    columns, largest = e.active_columns, 0.0
    for at in range(columns.start[j], columns.start[j] + columns.count[j]):
        largest = max(largest, abs(columns.value[at]))
    e.largest[j] = largest
    e.active_entries += columns.count[j]
    enlist(columns, j)


@step
def _acceptable(e: Elimination, j: int, at: int) -> bool:
    return abs(e.active_columns.value[at]) >= max(e.threshold * e.largest[j], e.singular)


@step
def _choose_pivot(e: Elimination) -> tuple[int, int]:
    columns, rows = e.active_columns, e.active_rows
    best, row, column, searched = NO_MERIT, NONE, NONE, 0
    for count in range(1, e.factors.size - e.rank + 1):
        j = columns.first_with_count[count]
        while j != NONE:
            for at in range(columns.start[j], columns.start[j] + count):
                merit = (count - 1) * (rows.count[columns.index[at]] - 1)
                if merit < best and _acceptable(e, j, at):
                    best, row, column = merit, columns.index[at], j
            searched += 1
            if row != NONE and (searched >= SEARCHED_LINES or best <= (count - 1) * (count - 1)):
                return row, column
            j = columns.next[j]
        # Rows that lose in all their columns would be searched again for every pivot.
        i = NONE if e.selects_rows else rows.first_with_count[count]
        while i != NONE:
            for at in range(rows.start[i], rows.start[i] + count):
                j = rows.index[at]
                merit = (count - 1) * (columns.count[j] - 1)
                if merit < best and _acceptable(e, j, locate(columns, j, i)):
                    best, row, column = merit, i, j
            searched += 1
            if row != NONE and (searched >= SEARCHED_LINES or best <= count * (count - 1)):
                return row, column
            i = rows.next[i]
    return row, column


@step
def _take_pivot_column(e: Elimination, row: int, column: int) -> int:
    """Move the pivot column into L and `multiplier`, and return its slot."""
    columns, rows = e.active_columns, e.active_rows
    pivot = columns.value[locate(columns, column, row)]
    slot = open_slot(e, row, column, pivot)
    delist(columns, column)
    e.active_entries -= columns.count[column]
    for at in range(columns.start[column], columns.start[column] + columns.count[column]):
        i = columns.index[at]
        delist(rows, i)
        remove(rows, i, locate(rows, i, column))
        if i != row:
            e.multiplier[i] = columns.value[at] / pivot
            extend(e.factors.lower_columns, slot, i, e.multiplier[i])
    return slot


@step
def _update_column(e: Elimination, j: int, slot: int, factor: float) -> bool:
    """Subtract `factor` times the slot's column of L from column j. False if out of room."""
    columns, rows, lower = e.active_columns, e.active_rows, e.factors.lower_columns
    fill = lower.start[slot + 1] - lower.start[slot]
    for at in range(columns.start[j] + columns.count[j] - 1, columns.start[j] - 1, -1):
        i = columns.index[at]
        fill -= e.multiplier[i] != 0.0
        e.visit[i] = j
        columns.value[at] -= factor * e.multiplier[i]
        if abs(columns.value[at]) <= ROUNDING_NOISE * abs(factor * e.multiplier[i]):
            remove(columns, j, at)
            remove(rows, i, locate(rows, i, j))
    if not make_space(columns, j, fill):
        return False
    for at in range(lower.start[slot], lower.start[slot + 1]):
        i = lower.index[at]
        if e.visit[i] != j:
            if not make_space(rows, i, 1):
                return False
            columns.value[append(columns, j, i)] = -factor * lower.value[at]
            append(rows, i, j)
        e.visit[i] = NONE
    return True


@step
def _eliminate(e: Elimination, row: int, column: int) -> bool:
    columns, rows, lower = e.active_columns, e.active_rows, e.factors.lower_columns
    if not has_room(e, max(columns.count[column], rows.count[row])):
        return False
    slot, fits = _take_pivot_column(e, row, column), True
    for entry in range(rows.start[row], rows.start[row] + rows.count[row]):
        j = rows.index[entry]
        delist(columns, j)
        e.active_entries -= columns.count[j]
        at = locate(columns, j, row)
        factor = columns.value[at]
        remove(columns, j, at)
        extend(e.factors.upper_rows, slot, j, factor)
        fits = fits and _update_column(e, j, slot, factor)
        _enlist_column(e, j)
        e.flops += columns.count[j]
    for at in range(lower.start[slot], lower.start[slot + 1]):
        e.multiplier[lower.index[at]] = 0.0
        enlist(rows, lower.index[at])
    return fits


@step
def eliminate_sparse(e: Elimination) -> bool:
    """Pivot until what is left is dense, singular or nothing. False if out of room."""
    _load_nucleus(e)
    while e.active_entries < DENSE_SHARE * (e.height - e.rank) * (e.width - e.rank):
        row, column = _choose_pivot(e)
        if row == NONE:
            e.active_entries = 0
            break
        if not _eliminate(e, row, column):
            return False
    return True
