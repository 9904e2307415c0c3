"""Check the optimality conditions on the caller's own data, without the engine's tables or factors.

    [M -I] v = 0,      [M -I]'y - gradient  in the subdifferential of the piecewise-linear costs at v.

v is first moved inside its bounds, and y inside the subdifferentials of the rows. What is left to check are
the rows of the first condition (`primal`) and the columns of the second (`dual`).

Errors are componentwise: each row or column is compared with the sum of the sizes of its own terms, so
no choice of units can hide one. Sizes get a small floor, because a computed zero is only nearly zero.
docs/results.md states the tests for users.
"""

import numpy as np

from rgopt.engine.certificate.components import Components, mean_beside, summarize
from rgopt.engine.form.rows import Rows, add_rows, dense_dot, multiply_rows
from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.standard import FormData, StandardForm, find_slopes
from rgopt.jit import Floats, Ints, Record, ints, kernel, step
from rgopt.linalg.median import median_power
from rgopt.linalg.sparse import clamp
from rgopt.model.checks import Array

ROUNDING = 1e-13  # of a sum's terms: what no solver can avoid
FLOOR = 1e-4  # of the typical entry of a solution
CANCELLATION = 1e-3  # of its terms: the size of an objective in which they cancel
GRADIENT_FLOOR = 1e-7  # of the largest gradient, whose rounding reaches every multiplier
BOUND_SHARE = 0.5  # of a gradient's terms
NOISE = 1e-11  # of the largest entry: below it, an entry does not count as typical
TINY = float(np.finfo(float).smallest_subnormal)


class Residual(Record):
    """The errors of some equations, the sizes of their terms, and which errors are too large."""

    error: Floats
    size: Floats
    effect: Floats  # the relative change of the objective per unit of error
    failed: Ints
    holds: bool  # none has failed
    largest: float  # relative error

    def __init__(self, count: int) -> None:
        self.allocate(count, "error", "size", "effect")
        self.failed = ints(count)


class Optimality(Record):
    data: FormData
    unit: Floats  # units only say how large a typical entry is
    price_unit: Floats
    cost_unit: float
    is_smooth: bool
    is_quadratic: bool
    is_tied: Ints  # by column, if the objective is smooth: it has an entry in some row
    # The candidate.
    v: Floats
    y: Floats
    smooth_gradient: Floats
    gradient_size: Floats  # of its terms
    # What follows from it.
    left: Floats  # the slopes at v, bounds aside
    right: Floats
    price: Floats  # [M -I]'y - gradient
    subgradient: Floats  # the nearest to the price
    slopes: Floats  # the same, without the share of the bounds
    at_kink: Ints  # by row
    primal: Residual
    dual: Residual
    # Scratch.
    cost_size: Floats  # of the terms of each variable's own gradient
    bound_share: Floats  # of its price
    by_variable: Floats
    by_row: Floats

    def __init__(self, form: StandardForm) -> None:
        self.allocate(
            form.size,
            "v",
            "smooth_gradient",
            "gradient_size",
            "left",
            "right",
            "price",
            "subgradient",
            "slopes",
            "cost_size",
            "bound_share",
            "by_variable",
        )
        self.allocate(form.rows, "y", "by_row")
        self.at_kink, self.primal, self.dual = ints(form.rows), Residual(form.rows), Residual(form.columns)
        self.use_form(form)

    def use_form(self, form: StandardForm) -> None:
        """One of the same size."""
        self.data, self.is_smooth = form.data, form.is_smooth
        self.smooth_gradient[:] = self.gradient_size[:] = 0.0
        if form.is_smooth:
            self.is_tied = form.is_tied.astype(np.int32)

    def use_scaling(self, scaling: Scaling) -> None:
        self.unit, self.price_unit, self.cost_unit = scaling.unit, scaling.price_unit, scaling.cost_unit


def typical_entry(scaled: Array) -> float:
    return median_power(scaled, NOISE)


@kernel
def judge(r: Residual, tolerance: float, cap: float) -> None:
    """An error must be small against its terms, against `cap`, and in its effect.

    The errors that exceed rounding share the tolerance, so together they bound the duality gap.
    """
    count, total = 0, 0.0
    for i in range(len(r.error)):
        if not r.error[i] <= ROUNDING * r.size[i]:
            count, total = count + 1, total + r.error[i] * r.effect[i]
    r.holds, r.largest = True, 0.0
    for i in range(len(r.error)):
        error, size = r.error[i], r.size[i]
        is_small = (error <= tolerance * size) & (error <= tolerance * cap)
        is_costly = (error * r.effect[i] * count > tolerance) & (total > tolerance)
        r.failed[i] = (not error <= ROUNDING * size) & (is_costly | (not is_small))
        r.holds &= not r.failed[i]
        r.largest = max(r.largest, error / size if error < size else 0.0 if error == 0.0 else 1.0)


@kernel
def find_subgradient(c: Optimality) -> None:
    """Move v and y to where their own conditions hold, and find the subgradient nearest to each price."""
    data, n = c.data, len(c.v) - len(c.y)
    for j in range(len(c.v)):
        c.v[j] = clamp(c.v[j], data.lower[j], data.upper[j])
        c.price[j] = 0.0
    find_slopes(data, c.v, c.left, c.right)
    for j in range(len(c.v) - 1, -1, -1):  # the rows first, since the columns need their multipliers
        if j == n - 1:
            add_rows(data.M, c.y, False, c.price)
        low = c.left[j] if c.v[j] > data.lower[j] else -np.inf
        high = c.right[j] if c.v[j] < data.upper[j] else np.inf
        gradient = data.cost[j] + c.smooth_gradient[j]
        if j < n:
            c.price[j] -= gradient
        else:
            c.price[j] = clamp(-c.y[j - n] - gradient, low, high)
            c.y[j - n], c.at_kink[j - n] = -c.price[j] - gradient, low < high
        c.subgradient[j], c.slopes[j] = clamp(c.price[j], low, high), clamp(c.price[j], c.left[j], c.right[j])


@step
def _floored_sizes(values: Floats, unit: Floats, first: int, sizes: Floats) -> None:
    """The absolute values, plus a share of the typical one. Their units begin at `first`."""
    for k in range(len(values)):
        sizes[k] = values[k] / unit[first + k]
    floor = FLOOR * median_power(sizes, NOISE)
    for k in range(len(values)):
        sizes[k] = abs(values[k]) + min(floor * unit[first + k], 1.0)


@step
def _per_objective(c: Optimality, objective: float) -> float:
    return 1.0 / (abs(objective) + min(FLOOR * c.cost_unit, 1.0))


@step
def measure_rows(M: Rows, x: Floats, r: Residual) -> None:
    """Leave Mx as the `error`, for its target to be taken off, and |M||x| as the `size`."""
    sparse_rows = len(M.start) - 1
    for i in range(sparse_rows):
        total = size = 0.0
        for at in range(M.start[i], M.start[i + 1]):
            term = M.value[at] * x[M.index[at]]
            total, size = total + term, size + abs(term)
        r.error[i], r.size[i] = total, size
    for turn in range(2 if len(M.dense) else 0):
        sizes, product = turn == 1, r.size if turn else r.error
        for k in range(len(M.gathered)):
            M.gathered[k] = abs(x[M.dense_columns[k]]) if sizes else x[M.dense_columns[k]]
        for i in range(len(M.dense)):
            product[sparse_rows + i] = dense_dot(M.dense[i], sizes, M.gathered)


@kernel
def check_rows(c: Optimality, objective: float, tolerance: float) -> bool:
    """Judge `primal`, after `find_subgradient`. True if it holds only by the floor: see `row_sizes`."""
    M, r, n, per_objective = c.data.M, c.primal, len(c.v) - len(c.y), _per_objective(c, objective)
    measure_rows(M, c.v, r)
    needs_floor = False
    for i in range(len(c.y)):
        r.error[i] = abs(r.error[i] - c.v[n + i])
        r.effect[i] = max(abs(c.y[i]), -c.left[n + i], c.right[n + i]) * per_objective
        needs_floor |= r.error[i] > tolerance * r.size[i]
    _floored_sizes(c.v, c.unit, 0, c.by_variable)
    multiply_rows(M, c.by_variable, True, r.size)
    judge(r, tolerance, 1.0)
    return r.holds and needs_floor


def row_sizes(form: StandardForm, scaling: Scaling, v: Array) -> Array:
    """Of each row's terms, with a floor under v that reaches no further than the rows connect."""
    parts, unit = Components(form.M.components, scaling.unit), scaling.unit
    summarize(parts, v, False)
    typical = np.minimum(typical_entry(v / unit), parts.largest[parts.label])
    return form.M.times(np.abs(v) + np.minimum(FLOOR * typical * unit, 1.0), sizes=True)


@step
def add_floors(r: Residual, parts: Components) -> None:
    """The same for rows that have terms outside M: their floor comes from the rows they connect to."""
    summarize(parts, r.size, True)
    for i in range(len(r.size)):
        r.size[i] += min(FLOOR * mean_beside(parts, i), 1.0)


@kernel
def find_column_sizes(c: Optimality) -> None:
    """For each column, its own `cost_size` and the sizes of the multipliers and row costs that act on it.

    A multiplier is solved for, and so carries rounding errors, where its row is `at_kink`. Those errors come
    from no column that is in no row, or whose gradient is mostly held by a bound.
    """
    n, unit = len(c.v) - len(c.y), c.price_unit
    if c.is_smooth:  # all multipliers may vanish together with the gradient
        largest = 0.0
        for j in range(len(c.v)):
            reaches_rows = j >= n or (c.is_tied[j] != 0 and c.bound_share[j] <= BOUND_SHARE * c.cost_size[j])
            c.by_variable[j] = c.cost_size[j] / unit[j] * reaches_rows
            largest = max(largest, c.by_variable[j])
        floor = max(FLOOR * median_power(c.by_variable, NOISE), GRADIENT_FLOOR * largest)
        for i in range(len(c.y)):
            c.by_row[i] = abs(c.y[i]) + c.cost_size[n + i] + floor * unit[n + i] * c.at_kink[i]
    else:
        _floored_sizes(c.y, unit, n, c.by_row)
    for j in range(n):
        c.dual.size[j] = c.cost_size[j]
    add_rows(c.data.M, c.by_row, True, c.dual.size)


@kernel
def check_columns(c: Optimality, objective: float, tolerance: float) -> None:
    """Judge `dual`, after `find_subgradient`."""
    r, terms = c.dual, 0.0
    for j in range(len(c.v)):
        c.cost_size[j] = abs(c.data.cost[j]) + abs(c.slopes[j]) + c.gradient_size[j]
        c.bound_share[j] = abs(c.subgradient[j] - c.slopes[j])
    find_column_sizes(c)
    for j in range(len(r.error)):
        terms += r.size[j] * abs(c.v[j])
    # Beyond quadratics no step is exact, and f may be zero, so the gap is left to the sizes of the gradient.
    per_objective = _per_objective(c, abs(objective) + CANCELLATION * terms) if c.is_quadratic else 0.0
    for j in range(len(r.error)):
        r.error[j], r.effect[j] = abs(c.price[j] - c.subgradient[j]), abs(c.v[j]) * per_objective
    judge(r, tolerance, np.inf if c.is_smooth else 1.0)
