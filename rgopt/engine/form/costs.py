"""The scaled piecewise-linear costs of all variables, in two flat arrays.

Variable j owns the places start[j] to start[j + 1] - 1. Piece p runs from kink[p] to kink[p + 1] with
slope[p], so kink p lies between slope[p - 1] and slope[p]. The first place is padding with slope -inf;
then come the lower bound, the inner kinks and the upper bound, which has slope +inf. A missing bound is
an infinite kink. Kinks and slopes increase strictly, except that a fixed variable has one empty piece.
"""

import numpy as np

from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.standard import FormData, StandardForm
from rgopt.engine.form.units import Units
from rgopt.jit import Floats, Ints, Record, inlined_step, ints, kernel, step
from rgopt.model.checks import Array

FREE_RANGE = 100.0  # in dual phase 1, free variables weigh more, so that they become basic early


class Costs(Record):
    start: Ints
    kink: Floats
    slope: Floats
    lower: Floats  # the bounds once more, which no perturbation moves
    upper: Floats
    linear: Floats  # likewise the linear cost; with the gradient of f, once that is known


@kernel
def _tabulate(costs: Costs, data: FormData, units: Units) -> None:
    """Scale the pieces, cut them at the bounds, and merge equal kinks and equal slopes."""
    kink, slope, start = costs.kink, costs.slope, data.start
    for j in range(len(data.lower)):
        shrink, steepen = 1.0 / units.value[j], 1.0 / units.price[j]
        p, upper = costs.start[j] + 1, data.upper[j] * shrink
        costs.lower[j], costs.upper[j] = data.lower[j] * shrink, upper
        kink[p - 1] = slope[p - 1] = -np.inf
        kink[p], slope[p] = costs.lower[j], data.slopes[start[j] + j] * steepen
        for k in range(start[j], start[j + 1]):
            point, after = data.kinks[k] * shrink, data.slopes[k + j + 1] * steepen
            if point <= kink[p]:
                slope[p] = after
            elif point < upper and after > slope[p]:
                p += 1
                kink[p], slope[p] = point, after
        kink[p + 1], slope[p + 1] = upper, np.inf
        costs.start[j + 1] = p + 2


def _table(data: FormData, units: Units, old: Costs | None = None) -> Costs:
    size, costs = len(data.lower), old
    room = 3 * size + len(data.kinks)
    if costs is None or len(costs.kink) < room:
        costs = Costs()
        costs.start, costs.kink, costs.slope = ints(size + 1), np.empty(room), np.empty(room)
        costs.allocate(size, "lower", "upper", "linear")
    _tabulate(costs, data, units)
    return costs


def _tabulate_scaled(kinks: Array, slopes: Array, lower: Array, upper: Array) -> Costs:
    """From a row of kinks and a row of slopes for each variable."""
    data, ones = FormData(), np.ones(len(lower))
    data.start = np.arange(len(kinks) + 1) * kinks.shape[1]
    data.kinks = kinks.ravel()
    data.slopes = slopes.ravel()
    data.lower, data.upper = lower, upper
    return _table(data, Units(ones, ones))


def true_costs(form: StandardForm, scaling: Scaling, old: Costs | None = None) -> Costs:
    """An `old` table of as many variables is written over, if it has the room."""
    return _table(form.data, scaling.units, old)


def bounds(costs: Costs) -> tuple[Array, Array]:
    return costs.kink[costs.start[:-1] + 1], costs.kink[costs.start[1:] - 1]


def outer_slopes(costs: Costs) -> tuple[Array, Array]:
    """Of each variable's first and last piece."""
    return costs.slope[costs.start[:-1] + 1], costs.slope[costs.start[1:] - 2]


def violation_costs(costs: Costs) -> Costs:
    """Primal phase 1: no bounds, but a unit slope beyond each former one."""
    size = len(costs.start) - 1
    slopes, everywhere = np.tile([-1.0, 0.0, 1.0], (size, 1)), np.full(size, np.inf)
    return _tabulate_scaled(np.column_stack(bounds(costs)), slopes, -everywhere, everywhere)


def recession_costs(costs: Costs, price: Array) -> Costs:
    """Dual phase 1: the costs as seen from far away, in a box.

    The minimum is zero exactly if the true costs admit dual feasible prices, and its prices are such.
    A variable with two bounds is fixed at zero, where any slope serves, so it keeps its price.
    """
    falls, rises = np.isinf(bounds(costs))
    first, last = outer_slopes(costs)
    right = np.where(rises, last, price)
    left = np.where(falls, first, right)
    reach = np.where(falls & rises & (left == right), FREE_RANGE, 1.0)
    return _tabulate_scaled(
        np.zeros((len(price), 1)), np.column_stack([left, right]), -reach * falls, reach * rises
    )


@step
def first_kink(costs: Costs, j: int) -> int:
    return costs.start[j] + 1


@step
def last_kink(costs: Costs, j: int) -> int:
    return costs.start[j + 1] - 1


@step
def _last_up_to(points: Floats, low: int, high: int, x: float) -> int:
    """The last place from low to high whose point is at most x; low if there is none."""
    while low < high:
        middle = (low + high + 1) >> 1
        if points[middle] <= x:
            low = middle
        else:
            high = middle - 1
    return low


@step
def piece_at(costs: Costs, j: int, value: float) -> int:
    """The piece that contains the value, or is nearest to it."""
    return _last_up_to(costs.kink, first_kink(costs, j), last_kink(costs, j) - 1, value)


@step
def nearest_kink(costs: Costs, j: int, value: float) -> int:
    p = piece_at(costs, j, value)
    return p + (costs.kink[p + 1] - value < value - costs.kink[p])


@step
def kink_at_price(costs: Costs, j: int, price: float) -> int:
    """The kink whose slopes enclose the price; it may be an infinite one."""
    return _last_up_to(costs.slope, costs.start[j], last_kink(costs, j) - 1, price) + 1


@step
def piece_at_price(costs: Costs, j: int, price: float) -> int:
    """The piece whose slope is nearest to the price."""
    p = kink_at_price(costs, j, price)
    return p - (price - costs.slope[p - 1] < costs.slope[p] - price)


@inlined_step
def proximal_point(costs: Costs, j: int, weight: float, pull: float) -> tuple[float, int, bool]:
    """Minimize  phi_j(v) + weight v^2 / 2 - pull v.  Return v, its place, and whether that is a kink."""
    low, high = first_kink(costs, j), last_kink(costs, j)
    while low < high:  # the first kink that the pull does not pass
        middle = (low + high) >> 1
        is_passed = pull > costs.slope[middle] + weight * costs.kink[middle]
        low, high = (middle + 1, high) if is_passed else (low, middle)
    if pull >= costs.slope[low - 1] + weight * costs.kink[low]:
        return costs.kink[low], low, True
    piece = max(low - 1, first_kink(costs, j))
    return (pull - costs.slope[piece]) / weight, piece, False
