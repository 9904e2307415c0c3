"""The rows or the columns of the active submatrix: lines that grow and shrink, listed by length.

A line that outgrows its space moves to the end of the pool with twice as much. The holes are not
reused: a pool that fills up makes the factorization ask for more room and start again.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, ints, step

NONE = -1
_SPARE = 4  # entries of slack for each line


class Pool(Record):
    start: Ints
    count: Ints
    space: Ints
    index: Ints
    value: Floats
    used: int
    first_with_count: Ints  # heads of doubly linked lists
    next: Ints
    previous: Ints

    def __init__(self, lines: int, room: int) -> None:
        self.allocate(lines, "start", "count", "space", "next", "previous")
        self.first_with_count = ints(lines + 1)
        room += 2 * _SPARE * lines
        self.index, self.value = np.empty(room, np.int32), np.empty(room)


@step
def make_space(pool: Pool, k: int, extra: int) -> bool:
    """Let line k take `extra` more entries. False if the pool is full."""
    count, old, new = pool.count[k], pool.start[k], pool.used
    if count + extra <= pool.space[k]:
        return True
    space = 2 * count + extra + _SPARE
    if new + space > len(pool.index):
        return False
    for entry in range(count):
        pool.index[new + entry] = pool.index[old + entry]
        pool.value[new + entry] = pool.value[old + entry]
    pool.start[k], pool.space[k], pool.used = new, space, new + space
    return True


@step
def append(pool: Pool, k: int, index: int) -> int:
    """Add an entry to line k, and return where its value belongs."""
    at = pool.start[k] + pool.count[k]
    pool.index[at] = index
    pool.count[k] += 1
    return at


@step
def locate(pool: Pool, k: int, index: int) -> int:
    at = pool.start[k]
    while pool.index[at] != index:
        at += 1
    return at


@step
def remove(pool: Pool, k: int, at: int) -> None:
    pool.count[k] -= 1
    last = pool.start[k] + pool.count[k]
    pool.index[at], pool.value[at] = pool.index[last], pool.value[last]


@step
def enlist(pool: Pool, k: int) -> None:
    head = pool.first_with_count[pool.count[k]]
    pool.next[k], pool.previous[k] = head, NONE
    pool.first_with_count[pool.count[k]] = k
    if head != NONE:
        pool.previous[head] = k


@step
def delist(pool: Pool, k: int) -> None:
    """Take line k off its list; to be called before its length changes."""
    before, after = pool.previous[k], pool.next[k]
    if before == NONE:
        pool.first_with_count[pool.count[k]] = after
    else:
        pool.next[before] = after
    if after != NONE:
        pool.previous[after] = before
