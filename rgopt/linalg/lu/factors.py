"""The factors  R_k ... R_1 L^-1 B = U  and their Forrest-Tomlin update.

Everything is stored in pivot order. Slot s holds the s-th pivot, so L and U are triangular as they
stand; `slot_of_row` and `slot_of_label` translate, where a label is the caller's name for a column.
L has a unit diagonal, and U's is kept apart as `inverse_pivot`. Both are held by rows and by columns.

An update deletes nothing. The slot of the old column dies: its inverse pivot becomes zero, which
silences every entry that still points to it. A new slot opens at the end. Its column of U is the spike,
the new column after L and the R_i. Its row is the dead row less the multiples of later rows that clear
it, and these multiples are the row eta R_k. The two solves that precede an update leave spike and eta
just past the stored ones, so an update that the caller rejects has changed nothing.

Weak case: spikes are held by columns only and etas by rows only, so each solve reads one of the two
files whole. `wasted` counts this, and `is_stale` weighs it against a new factorization.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, Words, ints, step
from rgopt.linalg.sparse import Lines

MAX_UPDATES = 400


class Factors(Record):
    size: int
    updates: int
    lower_columns: Lines
    lower_rows: Lines
    upper_columns: Lines  # the spikes follow the first `size` columns
    upper_rows: Lines
    etas: Lines
    inverse_pivot: Floats
    first_lower: int  # L is the identity before this slot
    dead_slot: Ints  # by update
    row_of_slot: Ints
    slot_of_row: Ints
    label_of_slot: Ints
    slot_of_label: Ints
    work: Floats  # the vector being solved for, by slot; zero between solves
    marks: Words  # one bit per slot, set wherever `work` may be nonzero
    found: Ints
    cost: float  # of the factorization, in entries read by a solve
    wasted: float  # entries of spikes and etas read since

    def __init__(self, size: int, labels: int) -> None:
        slots = size + MAX_UPDATES
        self.size = size
        self.allocate(slots, "inverse_pivot", "work")
        self.allocate(size, "row_of_slot", "slot_of_row")
        self.label_of_slot, self.slot_of_label = ints(slots), ints(labels)
        self.dead_slot, self.found = ints(MAX_UPDATES), ints(slots + 1)
        self.marks = np.zeros(slots // 64 + 1, dtype=np.int64)

    def reserve(self, room: int) -> None:
        """Make space for `room` entries in each factor; the factors are lost."""
        size, spare = self.size, room + 2 * (self.size + MAX_UPDATES)
        self.lower_columns, self.lower_rows = Lines(size, room), Lines(size, room)
        self.upper_rows, self.upper_columns = Lines(size, room), Lines(size + MAX_UPDATES, room + spare)
        self.etas = Lines(MAX_UPDATES, spare)


@step
def replace_column(f: Factors, old_label: int, new_label: int, pivot: float) -> None:
    """Commit the staged spike and eta. `pivot` is the old column's entry in B^-1 times the new one."""
    old, new, etas = f.slot_of_label[old_label], f.size + f.updates, f.etas
    # The staged line is row `old` of U^-1. Divided by its first entry, it combines U's rows as needed.
    diagonal = f.inverse_pivot[old]
    for at in range(etas.start[f.updates], etas.start[f.updates + 1]):
        etas.value[at] /= diagonal
    f.inverse_pivot[new] = diagonal / pivot
    f.inverse_pivot[old] = 0.0
    f.dead_slot[f.updates] = old
    f.label_of_slot[new] = new_label
    f.slot_of_label[new_label] = new
    f.updates += 1
    f.wasted += etas.start[f.updates] + f.upper_columns.start[new + 1] - f.upper_columns.start[f.size]


@step
def is_stale(f: Factors) -> bool:
    """Whether to refactor: there is no room for another update, or updates have cost as much."""
    slots = f.size + f.updates
    return (
        f.updates == MAX_UPDATES
        or f.wasted > f.cost
        or f.upper_columns.start[slots] + slots > len(f.upper_columns.index)
        or f.etas.start[f.updates] + slots > len(f.etas.index)
    )
