"""The tolerances of steps on a smooth objective: what the certificate will ask, less some headroom."""

import numpy as np

from rgopt.engine.certificate.optimality import Optimality, find_column_sizes
from rgopt.engine.form.costs import first_kink, last_kink
from rgopt.engine.form.rows import multiply_rows
from rgopt.engine.iterate.state import TOLERANCE, State
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.jit import kernel
from rgopt.linalg.sparse import clamp
from rgopt.model.roles import NONBASIC

HEADROOM = 0.1  # the steps aim at this share of the tolerance; on quadratic pieces, at its square
LEAST_SIZE = float(np.finfo(float).tiny) ** 0.25  # its reciprocal can be summed


def price_goal(tolerance: float, is_quadratic: bool) -> float:
    """Relative to the gradient's size."""
    return tolerance * HEADROOM ** (2 if is_quadratic else 1)


@kernel
def set_price_tolerances(s: State, c: Optimality, target: float) -> None:
    """By the certificate's own sizes, whose record serves as scratch."""
    n, unit = s.matrix.columns, c.price_unit
    for j in range(len(s.role)):
        slope = clamp(
            s.price[j], s.costs.slope[first_kink(s.costs, j)], s.costs.slope[last_kink(s.costs, j) - 1]
        )
        c.cost_size[j] = c.gradient_size[j] + abs(c.data.cost[j]) + abs(slope) * unit[j]
        c.bound_share[j] = abs(s.price[j] - slope) * unit[j]
    for j in range(n, len(s.role)):
        c.y[j - n], c.at_kink[j - n] = (s.price[j] + s.linear[j]) * unit[j], s.role[j] == NONBASIC
    find_column_sizes(c)
    for j in range(n):
        size = max(c.dual.size[j], LEAST_SIZE)
        s.price_tolerance[j], c.by_variable[j] = min(target * size / unit[j], FAR), 1.0 / size
    multiply_rows(
        c.data.M, c.by_variable, True, c.by_row
    )  # an error in a row's price shows in all its columns
    for j in range(n, len(s.role)):
        s.price_tolerance[j] = min(target / c.by_row[j - n] / unit[j], FAR)


@kernel
def set_value_tolerances(s: State) -> None:
    """A variable with a narrow range gets a narrow tolerance."""
    for j in range(len(s.role)):
        span = s.costs.upper[j] - s.costs.lower[j]
        if 0.0 < span < 1.0:
            s.value_tolerance[j] = TOLERANCE * span
