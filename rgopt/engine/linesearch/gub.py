"""The GUB line search of `line_minimum.py` inside the engine, for `MaxAffine` terms.

A maximum is a variable u above the rows of its pieces. A plain step would stop where a second piece
reaches u. This one goes on, lifting u along the upper envelope. For the walk, each piece of the envelope
becomes a mover with one finite kink, which it meets when it overtakes the piece before it. After the step,
the piece on top becomes the key: it is held, and the pieces that were held are set free.
"""

import numpy as np

from rgopt.engine.form.costs import first_kink, last_kink
from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.outcomes import REFACTOR
from rgopt.engine.iterate.state import State, make_basic, make_nonbasic, make_superbasic
from rgopt.engine.subspace.move import Move, advance, minimize_along_rates
from rgopt.jit import Floats, Ints, Record, floats, ints, kernel, step
from rgopt.linalg.envelope import Envelope, crossing, top_line, upper_envelope
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector, clear, put
from rgopt.model.internal import piece_groups
from rgopt.model.max_affine import MaxAffine
from rgopt.model.roles import BASIC, NONBASIC


class Maxima(Record):
    """Each group's entries start with its u, which stands for the line zero; its pieces follow."""

    start: Ints
    variable: Ints
    weight: Floats  # the scaled cost of one unit of the variable's excess over u
    is_piece: Ints  # by variable
    envelope: Envelope
    rates: Vector  # what the walk sees in place of the direction
    saved_value: Floats
    key: Ints  # by group: the entry on top at the end of the step, if the step lifts u

    def __init__(self, form: StandardForm, scaling: Scaling) -> None:
        owners, variables = [], []
        for term, rows, own in zip(form.problem.terms, form.term_rows, form.own, strict=True):
            if isinstance(term, MaxAffine):
                variables += [
                    np.arange(own.start, own.stop),
                    np.arange(rows.start, rows.stop),
                ]
                owners += [variables[-2], own.start + piece_groups(term)]
        owner = np.concatenate([ints(0), *owners])
        order = np.argsort(owner, kind="stable")
        self.variable = np.concatenate([ints(0), *variables])[order].astype(np.int32)
        self.start = np.append(np.flatnonzero(self.variable == owner[order]), len(owner)).astype(np.int32)
        self.weight, self.saved_value = 1 / scaling.price_unit[self.variable], floats(len(owner))
        self.is_piece, self.key, self.rates = ints(form.size), ints(len(self.start) - 1), Vector(form.size)
        self.is_piece[self.variable[self.variable >= form.columns]] = True
        self.envelope = Envelope(floats(len(owner)), floats(len(owner)), len(owner))


@step
def _offer_envelope(s: State, move: Move, m: Maxima, group: int) -> None:
    e, first, stop = m.envelope, m.start[group], m.start[group + 1]
    for at in range(first + 1, stop):
        j = m.variable[at]
        rate = move.direction.value[j]
        e.slope[at] = m.weight[at] * rate * (abs(rate) >= s.primal_walk.min_rate)
        e.intercept[at] = m.weight[at] * min(s.value[j] - s.costs.kink[last_kink(s.costs, j)], 0.0)
        m.saved_value[at] = s.value[j]
    near, far = top_line(e, first, stop, 0.0), top_line(e, first, stop, np.inf)
    for k in range(1, upper_envelope(e, first, stop, near, far)):
        before, at = e.chain[k - 1], e.chain[k]
        rate = (e.slope[at] - e.slope[before]) / m.weight[at]
        _soften(s, m, at, rate, rate * max(crossing(e, before, at), 0.0))


@step
def _soften(s: State, m: Maxima, at: int, rate: float, gap: float) -> None:
    j = m.variable[at]
    bound = last_kink(s.costs, j)
    s.value[j], s.costs.slope[bound] = s.costs.kink[bound] - gap, m.weight[at]
    put(m.rates, j, rate)


@kernel
def minimize_over_maxima(s: State, move: Move, m: Maxima, descent: float, curvature: float) -> None:
    """As `minimize_along`, but maxima may change their keys."""
    direction, w = move.direction, s.primal_walk
    clear(m.rates)
    for k in range(direction.count):
        if not m.is_piece[direction.index[k]]:
            put(m.rates, direction.index[k], direction.value[direction.index[k]])
    for group in range(len(m.key)):
        _offer_envelope(s, move, m, group)
    minimize_along_rates(s, move, m.rates, descent, curvature)
    for at in range(len(m.variable)):
        j = m.variable[at]
        if m.is_piece[j]:
            s.value[j], s.costs.slope[last_kink(s.costs, j)] = m.saved_value[at], np.inf
    for k in range(w.count):
        if m.is_piece[w.variable[k]]:
            w.passed[k] = 0  # they change keys, not pieces


@step
def _raise(s: State, m: Maxima, group: int, cost: float) -> None:
    """u, by so much of the objective. The rows of its pieces fall."""
    for at in range(m.start[group], m.start[group + 1]):
        s.value[m.variable[at]] += (cost if at == m.start[group] else -cost) / m.weight[at]


@step
def _lift(s: State, move: Move, m: Maxima, group: int) -> int:
    """Raise u by what the highest piece will exceed it at the end of the step. Return that piece, or NONE."""
    e, first, stop, key, excess = m.envelope, m.start[group], m.start[group + 1], NONE, 0.0
    for at in range(first + 1, stop):
        height, j = e.intercept[at] + move.length * e.slope[at], m.variable[at]
        if height > max(excess, m.weight[at] * s.value_tolerance[j]) and j != move.blocker:
            key, excess = at, height
    if key != NONE:
        _raise(s, m, group, excess)
    return key


@step
def _change_key(s: State, m: Maxima, group: int, blocker: int) -> None:
    key, first = m.variable[m.key[group]], m.start[group]
    has_place, free = s.role[key] == BASIC, NONE
    for at in range(m.start[group + 1] - 1, first - 1, -1):  # u last
        j = m.variable[at]
        if (j == key) | (j == blocker) | (s.role[j] == BASIC):
            continue
        if has_place and (s.role[j] == NONBASIC or at == first):
            make_basic(s, j, first_kink(s.costs, j))
            has_place = False
        else:
            make_superbasic(s, j, first_kink(s.costs, j))
            free = j
    if has_place and free != NONE:
        make_basic(s, free, first_kink(s.costs, free))
    if not has_place or free != NONE:
        make_nonbasic(s, key, last_kink(s.costs, key))
        s.value[key] = s.costs.kink[last_kink(s.costs, key)]


@kernel
def advance_maxima(s: State, move: Move, m: Maxima) -> int:
    """As `advance`, after `minimize_over_maxima`. Changed keys are left to a new factorization."""
    for group in range(len(m.key)):
        m.key[group] = _lift(s, move, m, group)
    outcome = advance(s, move)
    for group in range(len(m.key)):
        if m.key[group] != NONE:
            _change_key(s, m, group, move.blocker)
            s.kinks_crossed += 1
            s.basis.is_outdated, outcome = True, REFACTOR
    return outcome


@kernel
def lower_maxima(s: State, m: Maxima) -> bool:
    """Bring each u without a key down to its highest piece, and hold that. True if the basis has changed.

    Otherwise later steps would minimize with a u above the maximum, which itself might rise meanwhile.
    """
    for group in range(len(m.key)):
        first, stop, least = m.start[group], m.start[group + 1], np.inf
        for at in range(first + 1, stop):
            j = m.variable[at]
            gap = s.costs.kink[last_kink(s.costs, j)] - s.value[j]
            if s.role[j] == NONBASIC:
                least = -np.inf
            elif m.weight[at] * gap < least:
                m.key[group], least = at, m.weight[at] * gap
        if abs(least) < np.inf:
            _raise(s, m, group, -least)
            _change_key(s, m, group, NONE)
            s.basis.is_outdated = True
    return s.basis.is_outdated
