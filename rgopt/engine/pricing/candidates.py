"""The variables that violate optimality, and the choice of the steepest among them.

A primal step looks for a nonbasic whose price is outside its slopes, and a dual step for a basic whose
value is outside its piece. Either way the list changes only where an iteration changed something.
"""

from rgopt.jit import Floats, Ints, Record, floats, ints, step
from rgopt.linalg.lu.pool import NONE

UNLISTED, WITHDRAWN = 0.0, -1.0  # a withdrawn variable is dropped at the next choice


class Candidates(Record):
    merit: Floats  # the squared violation, or one of the two marks
    listed: Ints
    count: int

    def __init__(self, size: int) -> None:
        self.merit, self.listed = floats(size), ints(size)


@step
def review(c: Candidates, j: int, violation: float, tolerance: float) -> None:
    if violation > tolerance:
        if c.merit[j] == UNLISTED:
            c.listed[c.count] = j
            c.count += 1
        c.merit[j] = violation * violation
    else:
        withdraw(c, j)


@step
def withdraw(c: Candidates, j: int) -> None:
    c.merit[j] = UNLISTED if c.merit[j] == UNLISTED else WITHDRAWN


@step
def steepest(c: Candidates, weight: Floats) -> int:
    """The variable with the largest merit per weight, or NONE."""
    chosen, best, count = NONE, 0.0, 0
    for k in range(c.count):
        j = c.listed[k]
        merit = c.merit[j]
        if merit > best * weight[j]:
            chosen, best = j, merit / weight[j]
        c.merit[j] = merit if merit > 0.0 else UNLISTED
        c.listed[count] = j
        count += merit > 0.0
    c.count = count
    return chosen
