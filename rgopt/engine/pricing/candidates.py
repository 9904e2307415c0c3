"""The variables that violate optimality, and the choice of the steepest among them.

A primal step looks for a nonbasic whose price is outside its slopes, and a dual step for a basic whose value
is outside its piece. Either way a merit or a weight changes only where an iteration changed something.

So only those, and the best of the rest, are listed. All others are known to score below a cutoff, and are
looked at again when no listed one reaches it. With about the root of the variables listed, the choice is
still the exact one, and costs that root plus what the step touched.
"""

import math

from rgopt.jit import Floats, Ints, Record, floats, step
from rgopt.linalg.lu.pool import NONE

SHORT_LIST, LONG_LIST = 32, 4  # the least length aimed at; the multiple of the aim from which a list is cut
TIE = 1 - 1e-12  # equal scores stay listed together


class Candidates(Record):
    merit: Floats  # the squared violation, or zero
    is_listed: Ints
    listed: Ints
    count: int
    cutoff: float  # of the score, which is merit per weight
    aim: int

    def __init__(self, size: int) -> None:
        self.merit, self.aim = floats(size), max(math.isqrt(size), SHORT_LIST)
        self.allocate(size + 1, "is_listed", "listed")


@step
def review(c: Candidates, j: int, violation: float, tolerance: float) -> None:
    is_violated = violation > tolerance
    c.merit[j], c.listed[c.count] = violation * violation if is_violated else 0.0, j
    c.count += is_violated & (c.is_listed[j] == 0)
    c.is_listed[j] |= is_violated


@step
def withdraw(c: Candidates, j: int) -> None:
    c.merit[j] = 0.0


@step
def _best_listed(c: Candidates, weight: Floats) -> int:
    """Those below the cutoff leave the list."""
    chosen, best, count = NONE, 0.0, 0
    for k in range(c.count):
        j = c.listed[k]
        stays = c.merit[j] > c.cutoff * weight[j]
        if stays & (c.merit[j] > best * weight[j]):
            chosen, best = j, c.merit[j] / weight[j]
        c.listed[count], c.is_listed[j] = j, stays
        count += stays
    c.count = count
    return chosen


@step
def steepest(c: Candidates, weight: Floats) -> int:
    """The variable with the largest merit per weight, or NONE."""
    chosen = _best_listed(c, weight)
    if chosen == NONE and c.cutoff > 0.0:
        c.cutoff = 0.0
        for j in range(len(c.merit)):
            c.listed[c.count] = j
            c.count += c.merit[j] > 0.0
        chosen = _best_listed(c, weight)
    if c.count > LONG_LIST * c.aim:  # the best of every so many has about that rank among all
        for k in range(c.aim // 2, c.count, c.aim):
            c.cutoff = max(c.cutoff, TIE * c.merit[c.listed[k]] / weight[c.listed[k]])
    return chosen
