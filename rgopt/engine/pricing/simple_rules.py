"""The two rules that need no QP."""

import numpy as np

from rgopt.engine.iterate.state import State
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.pricing.point import PricingPoint
from rgopt.linalg.lu.pool import NONE
from rgopt.model.checks import Array


def least_subgradient(point: PricingPoint) -> Array:
    """(4.11) and (4.12): take the subgradient of least norm, and only then reduce it. It may not descend."""
    return -point.reduce(np.clip(0.0, point.left, point.right))


def best_kink(s: State) -> int:
    """The variable that a primal step would move, or NONE."""
    pull = range_violations(s)[1]
    merit = np.where(pull <= s.price_tolerance, 0.0, pull) ** 2 / s.primal_weight
    return int(np.argmax(merit)) if merit.any() else NONE


def steepest_edge(point: PricingPoint) -> Array | None:
    """That choice as a rule, for the line searches that the compiled primal steps do not have."""
    s = point._state
    j, p = best_kink(s), np.zeros(len(s.role))
    p[j] = 1.0 if s.price[j] > s.high[j] else -1.0
    return None if j == NONE else p
