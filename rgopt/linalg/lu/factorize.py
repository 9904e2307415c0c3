"""Factorize: column singletons, row singletons, Markowitz elimination, and a dense tail.

Singletons need no arithmetic and cause no fill-in; they are most of a typical basis.
"""

from rgopt.jit import Ints, kernel, step
from rgopt.linalg.lu.dense_tail import eliminate_dense
from rgopt.linalg.lu.elimination import Elimination, open_slot
from rgopt.linalg.lu.markowitz import eliminate_sparse
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Lines, extend, transpose

# The price of a factorization, in units of one entry read by a solve.
COST_PER_ROW = 20.0
COST_PER_ENTRY = 10.0
COST_PER_FLOP = 2.0


@step
def _is_large_in_column(e: Elimination, j: int, pivot: float) -> bool:
    for at in range(e.columns.start[j], e.columns.start[j + 1] if e.selects_rows else 0):
        if e.threshold * abs(e.columns.value[at]) > abs(pivot):
            return False
    return True


@step
def _peel_singletons(e: Elimination, by_column: bool) -> None:
    """Pivot on lines with one active entry. The crossing line goes to U if it is a row, else to L."""
    f, tail = e.factors, 0
    lines, crossing = (e.columns, e.rows) if by_column else (e.rows, e.columns)
    slot_of_line, slot_of_crossing = (
        (e.slot_of_column, f.slot_of_row) if by_column else (f.slot_of_row, e.slot_of_column)
    )
    count, factor = (
        (e.active_columns.count, f.upper_rows) if by_column else (e.active_rows.count, f.lower_columns)
    )
    for k in range(f.size):
        if slot_of_line[k] == NONE and count[k] == 1:
            e.queue[tail] = k
            tail += 1
    head = 0
    while head < tail:
        k, head = e.queue[head], head + 1
        if count[k] != 1:
            continue
        at = lines.start[k]
        while slot_of_crossing[lines.index[at]] != NONE:
            at += 1
        cross, pivot = lines.index[at], lines.value[at]
        if abs(pivot) < e.singular or not (by_column or _is_large_in_column(e, cross, pivot)):
            continue
        slot = open_slot(e, cross, k, pivot) if by_column else open_slot(e, k, cross, pivot)
        scale = 1.0 if by_column else 1.0 / pivot
        for at in range(crossing.start[cross], crossing.start[cross + 1]):
            other = crossing.index[at]
            if slot_of_line[other] == NONE:
                extend(factor, slot, other, scale * crossing.value[at])
                count[other] -= 1
                if count[other] == 1:
                    e.queue[tail] = other
                    tail += 1


@step
def _index_by_slot(lines: Lines, size: int, slot_of: Ints, transposed: Lines) -> None:
    for at in range(lines.start[size]):
        lines.index[at] = slot_of[lines.index[at]]
    transpose(lines, size, transposed, size)


@kernel
def factorize(e: Elimination) -> bool:
    """Factorize `e.columns`. False asks for `e.grow()` and another call.

    If `e.rank` falls short there are no factors; the rows and columns without a slot are to blame.
    """
    f, size = e.factors, e.factors.size
    transpose(e.columns, size, e.rows, size)
    e.rank, e.flops, f.updates, f.wasted = 0, 0.0, 0, 0.0
    for k in range(size):
        e.slot_of_column[k] = f.slot_of_row[k] = NONE
        e.active_columns.count[k] = e.columns.start[k + 1] - e.columns.start[k]
        e.active_rows.count[k] = e.rows.start[k + 1] - e.rows.start[k]
    _peel_singletons(e, True)
    f.first_lower = e.rank
    _peel_singletons(e, False)
    if e.rank < size and not (eliminate_sparse(e) and (e.active_entries == 0 or eliminate_dense(e))):
        return False
    if e.rank == size:
        _index_by_slot(f.lower_columns, size, f.slot_of_row, f.lower_rows)
        _index_by_slot(f.upper_rows, size, e.slot_of_column, f.upper_columns)
        entries = f.lower_columns.start[size] + f.upper_rows.start[size]
        f.cost = COST_PER_ROW * size + COST_PER_ENTRY * entries + COST_PER_FLOP * e.flops
    return True
