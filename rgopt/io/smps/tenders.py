"""The expectation of a row's recourse cost, in the form of `SimpleRecourse`.

A kink of f(h - t) at z lies at the level t = h - z. Give it a probability in proportion to the weight of
its outcome times its jump in slope: the expectation is then a simple recourse cost plus a constant.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.io.smps.row_cost import RowCost
from rgopt.model.checks import Array, Indices
from rgopt.model.random_tenders import pooled_levels

CANCELLATION = 1e-14  # relative; a constant this small is what rounding left of zero


@dataclass(frozen=True)
class Tenders:
    """The tenders of one second-stage row."""

    constant: float
    lower: Array  # of each tender, for recourse to exist in every outcome
    upper: Array
    linear: Array  # the slope of each tender without kinks, and zero for the others
    kinked: Indices  # the others, to which the remaining fields refer
    shortage: Array
    surplus: Array
    sizes: Indices  # how many of the levels each has
    levels: Array
    probabilities: Array


def expected_tenders(cost: RowCost, h: Array, weights: Array, tender: Indices) -> Tenders:
    """Outcome s has the right-hand side h[s] and the weight weights[s], and belongs to tender[s]."""
    count = int(tender.max()) + 1
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lower, tender, h - cost.most)
    np.minimum.at(upper, tender, h - cost.least)
    shortage = _sums(tender, weights * cost.slopes[:, -1])
    surplus = 0.0 - _sums(tender, weights * cost.slopes[:, 0])

    jumps = weights[:, None] * np.diff(cost.slopes, axis=1)
    s, k = np.nonzero(jumps)
    owner, levels, probabilities = pooled_levels(tender[s], h[s] - cost.kinks[s, k], jumps[s, k])
    sizes = np.bincount(owner, minlength=count)
    kinked = np.flatnonzero(sizes)

    # Match the two forms on their common linear piece to the right of all levels.
    parts = np.append(
        weights * (cost.intercept + cost.slopes[:, 0] * h), surplus[owner] * probabilities * levels
    )
    constant = float(parts.sum()) if abs(parts.sum()) > CANCELLATION * np.abs(parts).sum() else 0.0
    linear = np.where(sizes == 0, surplus, 0.0)
    return Tenders(
        constant=constant,
        lower=lower,
        upper=upper,
        linear=linear,
        kinked=kinked,
        shortage=shortage[kinked],
        surplus=surplus[kinked],
        sizes=sizes[kinked],
        levels=levels,
        probabilities=probabilities,
    )


def _sums(groups: Indices, values: Array) -> Array:
    return np.bincount(groups, values).astype(np.float64)
