"""The exact minimum of a sum of maxima along a line.

The problem  min sum_i v_i,  v_i >= a_ij t + b_ij  has a dual with one coupling row, sum a_ij y_ij = 0, and
one generalized upper bound (GUB) for each maximum, sum_j y_ij = 1. So each maximum has one key piece, and
the working basis is 1 x 1. As t grows, a key changes at each breakpoint of its maximum's upper envelope.
The envelopes are therefore sorted separable costs of t, which the breakpoint walk minimizes.
"""

from typing import Any, NamedTuple

import numpy as np

from rgopt.engine.breakpoints import FAR, Walk, walk
from rgopt.engine.costs import Costs
from rgopt.jit import Record, Words, floats, ints, kernel, step
from rgopt.linalg.envelope import Envelope, crossing, upper_envelope
from rgopt.linalg.sparse import Vector, put
from rgopt.model import checks
from rgopt.model.max_affine import group_labels

SUM_ROUNDING = 1e-14  # of the first slopes' sizes


class LineMinimum(NamedTuple):
    """Where a line search ends; (inf, -inf) if the function falls for ever."""

    step: float
    value: float


class _Line(Record):
    envelope: Envelope
    start: Words  # of each group's pieces
    walk: Walk
    rates: Vector  # 1 for each group that has a breakpoint
    slope_sizes: float


@step
def _tabulate(line: _Line) -> float:
    """Make each envelope with a breakpoint a cost of its own mover. Return the slope at zero."""
    e, w, costs, total = line.envelope, line.walk, line.walk.costs, 0.0
    for group in range(len(line.start) - 1):
        length, j = upper_envelope(e, line.start[group], line.start[group + 1]), line.rates.count
        total += e.slope[e.chain[0]]
        line.slope_sizes += abs(e.slope[e.chain[0]])
        if length > 1:
            p = w.place[j] = costs.start[j]  # only the part of the table ahead of the movers is read
            costs.kink[p], costs.slope[p] = 0.0, e.slope[e.chain[0]]
            for k in range(1, length):
                costs.kink[p + k] = max(crossing(e, e.chain[k - 1], e.chain[k]), costs.kink[p + k - 1])
                costs.slope[p + k] = e.slope[e.chain[k]]
            costs.kink[p + length], costs.slope[p + length] = np.inf, np.inf
            costs.start[j + 1], w.high[j] = p + length + 1, costs.kink[p + 1]
            put(line.rates, j, 1.0)
    return total


@kernel
def _minimize(line: _Line) -> float:
    descent = -_tabulate(line)
    if descent <= SUM_ROUNDING * line.slope_sizes:
        return 0.0
    walk(line.walk, line.rates, 1.0, descent, 0.0)
    return line.walk.length


@kernel
def _value_at(line: _Line, t: float) -> float:
    e, total = line.envelope, 0.0
    for group in range(len(line.start) - 1):
        top = -np.inf
        for i in range(line.start[group], line.start[group + 1]):
            top = max(top, e.intercept[i] + e.slope[i] * t)
        total += top
    return total


def line_search(slopes: Any, intercepts: Any, groups: Any = None, max_step: float = np.inf) -> LineMinimum:
    """Minimize the sum over groups of max(slopes * t + intercepts), exactly, for 0 <= t <= max_step.

    Parameters
    ----------
    slopes, intercepts : vectors
        An entry for each piece.
    groups : vector of labels, optional
        As for `MaxAffine`. Sorted whole numbers save a sort.
    max_step : float

    Returns
    -------
    LineMinimum
        The least minimizing `step`, and the `value` there.
    """
    a, b = checks.finite_view("slopes", slopes), checks.finite_view("intercepts", intercepts)
    if a.ndim != 1 or not len(a) or b.shape != a.shape:
        raise ValueError(
            f"slopes and intercepts must be vectors of one length, not of shapes {a.shape} and {b.shape}"
        )
    limit = checks.floats("max_step", max_step)
    checks.require("max_step", limit, limit >= 0, "must not be negative")
    line = _Line()
    line.start = np.array([0, len(a)])
    if groups is not None:
        labels = group_labels(groups, len(a))
        if (labels[1:] < labels[:-1]).any():
            order = np.argsort(labels)
            a, b, labels = a[order], b[order], labels[order]
        line.start = np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(a)]])
    count = len(line.start) - 1
    line.envelope, line.rates = Envelope(a, b, int(np.diff(line.start).max())), Vector(count)
    line.walk = w = Walk(count)
    w.costs, w.rounding = Costs(), SUM_ROUNDING
    w.costs.start, w.costs.kink, w.costs.slope = (
        ints(count + 1),
        np.empty(len(a) + count),
        np.empty(len(a) + count),
    )
    w.coordinate = w.tolerance = w.low = floats(count)
    w.high, w.place, w.role = floats(count), ints(count), ints(count)
    t = _minimize(line)
    t = min(np.inf if t >= FAR else t, float(limit))
    return LineMinimum(t, _value_at(line, t) if t < np.inf else -np.inf)
