"""The data and the iterate of the proximal QP.

The variables are stored in an order that puts the free ones, which no bound clips, first. Most products then
run over a contiguous part of each cut.
"""

import numpy as np
from numpy.typing import NDArray

from rgopt.jit import Floats, FloatTable, Ints, Record, floats, ints
from rgopt.linalg.triangle import Triangle

NO_GROUP = -1
INACTIVE, KEY = -1, -2  # the `column` of a cut that has none in the factor
NOISE_MARGIN = 30.0  # times the resolution: smaller entries of the step are returned as zeros
GROWTH = 1.5  # of the storage for cuts, when it is full


class ProximalQP(Record):
    # By variable. Position j holds the caller's variable order[j].
    order: Ints
    cost: Floats
    centre: Floats
    lower: Floats  # of the step x - centre
    upper: Floats
    unclipped: Floats  # -t (cost + sum weight_k slopes_k)
    step: Floats  # the same within the bounds
    rate: Floats  # of `unclipped` along the search direction
    difference: Floats  # work space
    moved: Ints  # work space: the clipped variables whose step is not zero
    free: int
    # By cut.
    cuts: int
    slopes: FloatTable
    constant: Floats
    group: Ints
    is_new: Ints  # the cut has been written since the last solve
    weight: Floats
    norm: Floats  # of the slopes
    at_centre: Floats
    size_at_centre: Floats  # the sum of the absolute values of the terms
    value: Floats  # at centre + step
    size: Floats
    column: Ints  # in the factor, or INACTIVE or KEY
    # By group.
    key: Ints  # the cut whose weight follows from the others
    key_direction: Floats
    # By column of the factor.
    factor: Triangle
    member: Ints  # its cut
    direction: Floats
    work: Floats
    is_factored: bool
    # Of one solve.
    t: float
    level: float  # the sum of the groups' functions at the centre, from which the decrease is measured
    relative_tolerance: float  # on the duality gap, relative to that decrease
    absolute_tolerance: float
    resolution: float  # entries of the step below this are rounding errors
    steps: int

    def __init__(self, variables: int, groups: int) -> None:
        self.order, self.moved = np.arange(variables, dtype=np.int32), ints(variables)
        for name in ("cost", "centre", "lower", "upper", "unclipped", "step", "rate", "difference"):
            setattr(self, name, floats(variables))
        self.key, self.key_direction = ints(groups), floats(groups)
        self.slopes, self.constant, self.weight = np.zeros((0, variables)), floats(0), floats(0)
        self.group, self.norm = ints(0), floats(0)
        self._reserve(0)

    def set_cuts(
        self, places: NDArray[np.intp], group: NDArray[np.int64], constant: Floats, slopes: FloatTable
    ) -> None:
        """Overwrite or append cuts. The slopes are in the caller's order of the variables."""
        count = max(self.cuts, int(places.max(initial=-1)) + 1)
        if count > len(self.constant):
            self._reserve(int(GROWTH * count) + 8)
        self.cuts = count
        self.group[places] = group
        self.constant[places] = constant
        self.slopes[places] = slopes[:, self.order]
        self.norm[places], self.is_new[places] = np.linalg.norm(slopes, axis=1), 1

    def set_variables(self, cost: Floats, centre: Floats, lower: Floats, upper: Floats) -> None:
        order = self.order
        self.cost[:], self.centre[:] = cost[order], centre[order]
        self.lower[:], self.upper[:] = (lower - centre)[order], (upper - centre)[order]

    def solution(self) -> tuple[Floats, Floats]:
        """x - centre, and for each variable -1 at its lower bound, 1 at its upper bound, or 0."""
        step, side = np.empty(len(self.order)), np.empty(len(self.order))
        step[self.order] = np.where(np.abs(self.step) > NOISE_MARGIN * self.resolution, self.step, 0.0)
        side[self.order] = np.where(self.step <= self.lower, -1, self.step >= self.upper)
        return step, side

    def _reserve(self, capacity: int) -> None:
        for name in ("slopes", "constant", "group", "weight", "norm"):
            old = getattr(self, name)
            new = np.zeros((capacity, *old.shape[1:]), old.dtype)
            new[: len(old)] = old
            setattr(self, name, new)
        for name in ("at_centre", "size_at_centre", "value", "size", "direction", "work"):
            setattr(self, name, floats(capacity))
        self.is_new, self.member = ints(capacity), ints(capacity)
        self.column = np.full(capacity, INACTIVE, dtype=np.int32)
        self.factor, self.is_factored = Triangle(capacity), False
