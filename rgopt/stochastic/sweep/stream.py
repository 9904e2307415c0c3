"""The caller's unscaled data for one scenario at a time.

Everything that can be random lies in the one array `numbers`, of which the named fields are views. Moving
to another scenario rewrites only the blocks whose outcome differs, and notes what that invalidates.

With `reach` 0 every finite bound and right-hand side counts as zero. That is the stage as seen from far away:
its cost at z is the rate at which the true cost grows along z.
"""

from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.matrix import lines_of
from rgopt.jit import Floats, Ints, Record, Words, floats, step
from rgopt.linalg.sparse import Lines
from rgopt.model.checks import Indices
from rgopt.model.scenarios import IN_H, IN_LOWER, IN_Q, IN_T, IN_UPPER, IN_W, Scenarios, Stage
from rgopt.stochastic.tender import Tender

NO_OUTCOME = -1
NEW_PRICES, NEW_MATRIX = 1, 2  # bits: what a change of scenario invalidates


class Stream(Record):
    rows: int
    columns: int
    numbers: Floats
    h: Floats
    random_T: Floats
    W: Lines  # by column, with a place for every random entry
    q: Floats
    lower: Floats  # of y, and then of Tx + Wy - h
    upper: Floats
    probability: float
    # The point.
    z: Floats
    z_noise: Floats  # the rounding error that z may carry from the terms of Sx
    reach: float
    tender_rows: Ints
    random_rows: Ints  # of the random entries of T, and the entries of z that they multiply
    random_slots: Ints
    supply: Floats  # Tx
    supply_noise: Floats
    # The blocks.
    place: Ints  # in `numbers`, by entry
    first_entry: Ints
    first_outcome: Words
    first_value: Words
    values: Floats
    chances: Floats
    outcome: Words
    invalidates: Ints

    def __init__(self, stage: Stage, scenarios: Scenarios, tender: Tender, pattern: sp.csc_array) -> None:
        self.rows, self.columns = stage.W.shape
        (part, row, column), blocks = scenarios.entries, scenarios.tables
        self.W = lines_of(pattern)
        known = sp.coo_array(stage.W)
        entries = floats(pattern.nnz)
        entries[positions(pattern, known.col, known.row)] = known.data
        in_T = part == IN_T
        bounds = np.append(stage.lower, stage.row_lower), np.append(stage.upper, stage.row_upper)
        pieces = stage.h, floats(len(tender.slots)), entries, stage.q, *bounds  # in the order of the parts
        starts = np.cumsum([0, *map(len, pieces)])
        self.numbers = np.concatenate(pieces)
        views = np.split(self.numbers, starts[1:-1])
        self.h, self.random_T, self.W.value, self.q, self.lower, self.upper = views

        within = np.where(part == IN_H, row, column)
        within[in_T] = np.arange(len(tender.slots))
        within[part == IN_W] = positions(pattern, column[part == IN_W], row[part == IN_W])
        self.place = (starts[part] + within).astype(np.int32)
        self.z, self.supply, self.reach = floats(tender.size), floats(self.rows), 1.0
        self.z_noise, self.supply_noise = floats(tender.size), floats(self.rows)
        self.tender_rows, self.random_rows, self.random_slots = (
            indices.astype(np.int32) for indices in (tender.rows, row[in_T], tender.slots)
        )

        self.first_entry = np.array(list(accumulate((b.width for b in blocks), initial=0)), dtype=np.int32)
        self.first_outcome = np.array(list(accumulate((len(b.values) for b in blocks), initial=0)))
        self.first_value = np.array(list(accumulate((b.values.size for b in blocks), initial=0)))
        self.values = np.concatenate([floats(0), *(block.values.ravel() for block in blocks)])
        self.chances = np.concatenate([floats(0), *(block.probabilities for block in blocks)])
        self.outcome = np.full(len(blocks), NO_OUTCOME)
        effect = NEW_PRICES * np.isin(part, (IN_W, IN_Q, IN_LOWER, IN_UPPER)) + NEW_MATRIX * (part == IN_W)
        self.invalidates = np.array([effect[span].max(initial=0) for span in scenarios.spans], dtype=np.int32)


def positions(matrix: sp.csr_array | sp.csc_array, lines: Indices, indices: Indices) -> Indices:
    """Where entries lie in the arrays of a compressed matrix with sorted indices."""
    width = np.int64(max(matrix.shape))
    keys = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr)) * width + matrix.indices
    return np.searchsorted(keys, lines * width + indices)


@step
def load(d: Stream, number: int) -> int:
    """Move to a scenario, and tell what that invalidates."""
    invalid, d.probability = 0, 1.0
    for b in range(len(d.outcome) - 1, -1, -1):
        outcomes = d.first_outcome[b + 1] - d.first_outcome[b]
        number, outcome = divmod(number, outcomes)
        d.probability *= d.chances[d.first_outcome[b] + outcome]
        if outcome != d.outcome[b]:
            d.outcome[b] = outcome
            invalid |= d.invalidates[b]
            first, width = d.first_entry[b], d.first_entry[b + 1] - d.first_entry[b]
            for k in range(width):
                d.numbers[d.place[first + k]] = d.values[d.first_value[b] + outcome * width + k]
    _compute_supply(d)
    return invalid


@step
def _compute_supply(d: Stream) -> None:
    for k in range(len(d.random_rows)):
        d.supply[d.random_rows[k]] = d.supply_noise[d.random_rows[k]] = 0.0
    for k in range(len(d.tender_rows)):
        d.supply[d.tender_rows[k]], d.supply_noise[d.tender_rows[k]] = d.z[k], d.z_noise[k]
    for k in range(len(d.random_rows)):
        d.supply[d.random_rows[k]] += d.random_T[k] * d.z[d.random_slots[k]]
        d.supply_noise[d.random_rows[k]] += abs(d.random_T[k]) * d.z_noise[d.random_slots[k]]
    for i in range(d.rows):
        if abs(d.supply[i]) <= d.supply_noise[i]:  # else a decision made of rounding errors would answer it
            d.supply[i] = 0.0


@step
def _within_reach(d: Stream, bound: float) -> float:
    return bound * d.reach if abs(bound) < np.inf else bound


@step
def column_range(d: Stream, j: int) -> tuple[float, float]:
    return _within_reach(d, d.lower[j]), _within_reach(d, d.upper[j])


@step
def row_range(d: Stream, i: int) -> tuple[float, float]:
    """The bounds on Wy."""
    low, high = column_range(d, d.columns + i)
    h = d.h[i] * d.reach
    return low + h - d.supply[i], high + h - d.supply[i]
