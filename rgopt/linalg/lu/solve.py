"""FTRAN (B x = b) and BTRAN (B'y = c) with the factors of `factors.py`.

The caller adds the right-hand side with `add_to_row` or `add_to_label`, then solves. A solve that is
expected to be sparse keeps one bit per slot and jumps from set bit to set bit. Pivot order is a valid
elimination order, so this needs no depth-first search, and it costs the arithmetic plus one word per
64 slots. Other solves visit every slot and ignore the bits.
"""

from rgopt.jit import Floats, Ints, highest_bit, lowest_bit, step
from rgopt.linalg.lu.factors import Factors
from rgopt.linalg.sparse import Lines, Vector, add_line, clear, dot

HYPERSPARSE = 0.15  # the expected density up to which following bits is quicker
MEMORY = 0.9  # of the running density


@step
def _add(f: Factors, slot: int, value: float) -> None:
    f.work[slot] += value
    f.marks[slot >> 6] |= 1 << (slot & 63)


@step
def add_to_row(f: Factors, row: int, value: float) -> None:
    _add(f, f.slot_of_row[row], value)


@step
def add_to_label(f: Factors, label: int, value: float) -> None:
    _add(f, f.slot_of_label[label], value)


@step
def _add_marking(f: Factors, lines: Lines, k: int, factor: float) -> None:
    for at in range(lines.start[k], lines.start[k + 1]):
        _add(f, lines.index[at], factor * lines.value[at])


@step
def _sparse_sweep(f: Factors, lines: Lines, stop: int, forward: bool, divide: bool, drop: float) -> None:
    """Substitute through the marked slots below `stop`."""
    work, marks, words = f.work, f.marks, (stop + 63) >> 6
    for turn in range(words):
        word = turn if forward else words - 1 - turn
        pending = marks[word]
        while pending:
            bit = lowest_bit(pending) if forward else highest_bit(pending)
            slot = 64 * word + bit
            if slot < stop:
                x = work[slot] * f.inverse_pivot[slot] if divide else work[slot]
                work[slot] = x
                if abs(x) > drop:
                    _add_marking(f, lines, slot, -x)
            pending = marks[word] & (-2 << bit if forward else (1 << bit) - 1)


@step
def _full_sweep(f: Factors, lines: Lines, stop: int, forward: bool, divide: bool, drop: float) -> None:
    work, first = f.work, 0 if divide else f.first_lower
    for turn in range(stop - first):
        slot = first + turn if forward else stop - 1 - turn
        x = work[slot] * f.inverse_pivot[slot] if divide else work[slot]
        work[slot] = x
        if lines.start[slot] < lines.start[slot + 1] and abs(x) > drop:
            add_line(lines, slot, -x, work)


@step
def _sweep(f: Factors, lines: Lines, stop: int, forward: bool, divide: bool, out: Vector) -> None:
    if out.density < HYPERSPARSE:
        _sparse_sweep(f, lines, stop, forward, divide, out.drop)
    else:
        _full_sweep(f, lines, stop, forward, divide, out.drop)


@step
def _find_nonzeros(f: Factors, out: Vector) -> int:
    """List in `found` the slots whose entries count, and zero the others."""
    work, found, drop, count = f.work, f.found, out.drop, 0
    if out.density < HYPERSPARSE:
        for word in range(len(f.marks)):
            pending = f.marks[word]
            while pending:
                count = _note(work, found, count, 64 * word + lowest_bit(pending), drop)
                pending &= pending - 1
    else:
        for slot in range(f.size + f.updates):
            count = _note(work, found, count, slot, drop)
    return count


@step
def _note(work: Floats, found: Ints, count: int, slot: int, drop: float) -> int:
    counts = abs(work[slot]) > drop
    work[slot] *= counts
    found[count] = slot
    return count + counts


@step
def _stage(f: Factors, lines: Lines, k: int, out: Vector) -> None:
    """Copy the partly solved vector into line k, for an update to use."""
    count, first = _find_nonzeros(f, out), lines.start[k]
    for entry in range(count):
        lines.index[first + entry] = f.found[entry]
        lines.value[first + entry] = f.work[f.found[entry]]
    lines.start[k + 1] = first + count


@step
def _deliver(f: Factors, name_of_slot: Ints, out: Vector) -> None:
    clear(out)
    count = _find_nonzeros(f, out)
    for entry in range(count):
        slot = f.found[entry]
        out.index[entry] = name_of_slot[slot]
        out.value[name_of_slot[slot]] = f.work[slot]
        f.work[slot] = 0.0
    for word in range(len(f.marks)):
        f.marks[word] = 0
    out.count = count
    out.density = MEMORY * out.density + (1 - MEMORY) * count / (f.size + 1)


@step
def ftran(f: Factors, out: Vector, stage: bool) -> None:
    """Solve B x = b, giving x by label. With `stage`, b may then replace a column."""
    _sweep(f, f.lower_columns, f.size, True, False, out)
    for update in range(f.updates):
        x = dot(f.etas, update, f.work)
        f.work[f.dead_slot[update]] = 0.0
        if x != 0.0:
            _add(f, f.size + update, x)
    if stage:
        _stage(f, f.upper_columns, f.size + f.updates, out)
    _sweep(f, f.upper_columns, f.size + f.updates, False, True, out)
    _deliver(f, f.label_of_slot, out)


@step
def btran(f: Factors, out: Vector, stage: bool) -> None:
    """Solve B'y = c, giving y by row. With `stage`, c is a unit vector whose column may then be replaced."""
    work = f.work
    _sweep(f, f.upper_rows, f.size, True, True, out)
    for slot in range(f.size, f.size + f.updates):
        if f.inverse_pivot[slot] != 0.0:
            x = (work[slot] - dot(f.upper_columns, slot, work)) * f.inverse_pivot[slot]
            work[slot] = 0.0
            if abs(x) > out.drop:
                _add(f, slot, x)
    if stage:
        _stage(f, f.etas, f.updates, out)
    for update in range(f.updates - 1, -1, -1):
        x = work[f.size + update]
        work[f.size + update] = 0.0
        if abs(x) > out.drop:
            _add_marking(f, f.etas, update, x)
    _sweep(f, f.lower_rows, f.size, False, False, out)
    _deliver(f, f.row_of_slot, out)
