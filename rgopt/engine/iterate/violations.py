"""Measures of the iterate: above all, what keeps it from being optimal in the engine's own tolerances."""

import numpy as np

from rgopt.engine.form.costs import kink_at_price
from rgopt.engine.iterate.state import State, price_violation, value_violation
from rgopt.jit import Record, kernel
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC, SUPERBASIC


class Violations(Record):
    """Counts of variables."""

    bounds: int  # outside their bounds
    values: int  # basics outside their pieces
    prices: int  # others whose prices are outside their slopes
    unbounded_prices: int  # those of them that lie beyond the slopes of every kink
    not_finite: int


@kernel
def count_violations(s: State, found: Violations) -> None:
    lower, upper = s.costs.lower, s.costs.upper
    found.bounds = found.values = found.prices = found.unbounded_prices = found.not_finite = 0
    for j in range(len(s.role)):
        found.not_finite += not abs(s.value[j] + s.price[j]) < np.inf
        found.bounds += not max(lower[j] - s.value[j], s.value[j] - upper[j]) <= s.value_tolerance[j]
        if s.role[j] == BASIC:
            found.values += value_violation(s, j) > s.value_tolerance[j]
        elif price_violation(s, j) > s.price_tolerance[j]:
            found.prices += 1
            found.unbounded_prices += abs(s.costs.kink[kink_at_price(s.costs, j, s.price[j])]) == np.inf


@kernel
def count_superbasics(s: State) -> int:
    count = 0
    for j in range(len(s.role)):
        count += s.role[j] == SUPERBASIC
    return count


@kernel
def largest_value(s: State) -> float:
    largest = 0.0
    for j in range(len(s.role)):
        largest = max(largest, abs(s.value[j]))
    return largest


def range_violations(s: State) -> tuple[Array, Array]:
    """By how much each basic's value, and each other variable's price, is out of range."""
    basic = s.role == BASIC
    free = np.where(basic, s.value, s.price)
    violation = np.maximum(np.maximum(s.low - free, free - s.high), 0.0)
    return violation * basic, violation * ~basic
