"""The lower bound that any multipliers y prove for the linear part of a form:

    min of (cost - [M -I]'y)'v over the bounds  =  sum_j reduced_j best_j  +  sum_i y_i best_i,

where `best` is the bound that each sign asks for. Without the costs, a positive value shows that no v meets
the rows (Farkas). The bound is finite only if no sign asks for a missing bound. A multiplier that does is
dropped, and a reduced cost that does must be negligible against the sizes of its own terms.
"""

import numpy as np

from rgopt.engine.certificate.components import Components, mean_beside, summarize
from rgopt.engine.certificate.optimality import FLOOR
from rgopt.engine.form.rows import add_rows
from rgopt.engine.form.standard import FormData
from rgopt.jit import Floats, Record, floats, kernel, step
from rgopt.linalg.sparse import ROUNDING_NOISE


class DualBound(Record):
    data: FormData
    y: Floats
    y_size: Floats  # with a floor for its rounding errors
    reduced: Floats  # these two by column
    size: Floats  # of its terms
    best: Floats  # by variable; for a negligible reduced cost, the value nearest to zero
    column_part: float  # the first sum, and the size of its terms
    column_size: float

    def __init__(self, data: FormData, rows: int, columns: int) -> None:
        self.data, self.best = data, floats(columns + rows)
        self.allocate(rows, "y", "y_size")
        self.allocate(columns, "reduced", "size")


@kernel
def admit_multipliers(b: DualBound) -> None:
    """Drop those that ask for a missing bound, and give the others the bound that they ask for."""
    data, n = b.data, len(b.reduced)
    for i in range(len(b.y)):
        side = data.lower[n + i] if b.y[i] > 0.0 else data.upper[n + i]
        is_admitted = abs(side) < np.inf
        b.y[i], b.best[n + i] = b.y[i] if is_admitted else 0.0, side if is_admitted else 0.0


@step
def floor_multipliers(b: DualBound, parts: Components) -> None:
    """Drop those that are rounding noise, and find `y_size` from each one's component."""
    summarize(parts, b.y, False)
    for i in range(len(b.y)):
        b.y[i] *= abs(b.y[i]) > ROUNDING_NOISE * parts.largest[parts.label[i]] * parts.unit[i]
        b.y_size[i] = abs(b.y[i]) + FLOOR * mean_beside(parts, i)


@step
def _choose_best(b: DualBound, tolerance: float) -> bool:
    """True if any is not zero."""
    data, has_terms = b.data, False
    for j in range(len(b.reduced)):
        low, high = data.lower[j], data.upper[j]
        asked = low if b.reduced[j] > 0.0 else high
        b.best[j] = min(max(0.0, low), high) if abs(b.reduced[j]) <= tolerance * b.size[j] else asked
        has_terms |= b.best[j] != 0.0
    return has_terms


@kernel
def bound_columns(b: DualBound, with_costs: bool, tolerance: float) -> bool:
    """Compute the first sum. False if a reduced cost asks for a missing bound; it is then left out."""
    data, holds = b.data, True
    for j in range(len(b.reduced)):
        b.reduced[j], b.size[j] = 0.0, abs(data.cost[j]) * with_costs
    add_rows(data.M, b.y, False, b.reduced)
    for j in range(len(b.reduced)):
        b.reduced[j] = data.cost[j] * with_costs - b.reduced[j]
    b.column_part = b.column_size = 0.0
    if with_costs and not _choose_best(b, tolerance):  # the costs alone are size enough
        return True
    add_rows(data.M, b.y_size, True, b.size)
    _choose_best(b, tolerance)
    for j in range(len(b.reduced)):
        if b.best[j] != 0.0 and b.reduced[j] != 0.0:
            if abs(b.best[j]) < np.inf:
                b.column_part += b.reduced[j] * b.best[j]
                b.column_size += b.size[j] * abs(b.best[j])
            else:
                holds = False
    return holds
