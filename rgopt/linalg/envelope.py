"""The upper envelope of lines  intercept + slope t,  without sorting them.

Given two lines of the envelope, only lines above their crossing can lie between them. The highest of
those belongs to the envelope too, and splits the rest by slope. This is quickhull in dual form: the cost is
about the number of lines, times the logarithm of the number on the envelope if most of them are.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, step


class Envelope(Record):
    slope: Floats
    intercept: Floats
    chain: Ints  # the result: the lines on the envelope, from left to right
    pool: Ints  # lines still in question
    waiting: Ints  # a stack of envelope lines to the right, each with the end of its part of the pool
    waiting_stop: Ints

    def __init__(self, slope: Floats, intercept: Floats, longest: int) -> None:
        """For ranges of up to `longest` lines."""
        self.slope, self.intercept = slope, intercept
        self.chain, self.pool, self.waiting, self.waiting_stop = (
            np.empty(longest + 1, np.int32) for _ in range(4)
        )


@step
def crossing(e: Envelope, left: int, right: int) -> float:
    return (e.intercept[left] - e.intercept[right]) / (e.slope[right] - e.slope[left])


@step
def top_line(e: Envelope, first: int, stop: int, t: float) -> int:
    """The line on top at t, which may be infinite."""
    top, top_height = first, -np.inf
    if t < np.inf:
        for i in range(first, stop):
            height = e.intercept[i] + e.slope[i] * t
            top, top_height = i if height > top_height else top, max(height, top_height)
        return top
    for i in range(first + 1, stop):
        if e.slope[i] > e.slope[top] or (e.slope[i] == e.slope[top] and e.intercept[i] > e.intercept[top]):
            top = i
    return top


@step
def _highest_between(e: Envelope, left: int, right: int, first: int, stop: int) -> tuple[int, int]:
    """Keep the lines above the crossing at the end of pool[first:stop]. Return their start and top one."""
    t, least, most = crossing(e, left, right), e.slope[left], e.slope[right]
    floor = top_height = max(e.intercept[left] + least * t, e.intercept[right] + most * t)
    top, kept = left, stop
    for at in range(stop - 1, first - 1, -1):
        i = e.pool[at]
        height = e.intercept[i] + e.slope[i] * t
        counts = (height > floor) & (least < e.slope[i]) & (e.slope[i] < most)
        e.pool[kept - 1] = i
        kept -= counts
        is_top = counts & (height > top_height)
        top, top_height = i if is_top else top, height if is_top else top_height
    return kept, top


@step
def _split(e: Envelope, first: int, stop: int, slope: float) -> int:
    """Move the lines of smaller slope to the front, and return where the others start."""
    for at in range(first, stop):
        i = e.pool[at]
        e.pool[at], e.pool[first] = e.pool[first], i
        first += e.slope[i] < slope
    return first


@step
def upper_envelope(e: Envelope, first: int, stop: int, near: int, far: int) -> int:
    """Chain the envelope of lines `first` to `stop` - 1 between two of its lines; return the length."""
    e.chain[0] = near
    if not e.slope[far] > e.slope[e.chain[0]]:
        return 1
    for i in range(first, stop):
        e.pool[i - first] = i
    e.waiting[0], e.waiting_stop[0] = far, stop - first
    length, depth, start = 1, 0, 0
    while depth >= 0:
        left, right, end = e.chain[length - 1], e.waiting[depth], e.waiting_stop[depth]
        start, top = _highest_between(e, left, right, start, end)
        if top == left:
            e.chain[length], start = right, end
            length, depth = length + 1, depth - 1
        else:
            depth += 1
            e.waiting[depth], e.waiting_stop[depth] = top, _split(e, start, end, e.slope[top])
    return length
