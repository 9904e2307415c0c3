"""What a pricing rule sees."""

from typing import Any

import numpy as np

from rgopt.engine.form.costs import bounds, nearest_kink
from rgopt.engine.iterate.state import State
from rgopt.engine.subspace.move import extend, reduce
from rgopt.jit import Ints, ints, kernel, step
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector
from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC, NONBASIC


@step
def kink_under(s: State, j: int) -> int:
    """The kink that j sits on, or NONE."""
    if s.role[j] == NONBASIC:
        return s.place[j]
    p = nearest_kink(s.costs, j, s.value[j])
    return p if abs(s.costs.kink[p] - s.value[j]) <= s.value_tolerance[j] else NONE


@kernel
def _find_kinks(s: State, place: Ints) -> None:
    for j in range(len(s.role)):
        place[j] = kink_under(s, j)


class PricingPoint:
    """The current point of a solve, for a pricing rule of your own. It is valid during the call only.

    Arrays have an entry for every variable of the engine: x first, then the terms' own variables and all
    row activities. They are in the engine's scaled units.

    Attributes
    ----------
    left, right : ndarray
        The objective's one-sided slopes, which differ at a kink. The objective is their sum over variables.
    at_lower, at_upper : ndarray of bool
        Which variables cannot fall, and which cannot rise.
    basic : ndarray of bool
        The basics follow the other variables so that all rows keep holding.
    """

    def __init__(self, s: State, scratch: Vector) -> None:
        self._state, self._scratch, self._kink, slope = s, scratch, ints(len(s.role)), s.costs.slope
        _find_kinks(s, self._kink)
        at_kink, is_fixed = self._kink != NONE, np.equal(*bounds(s.costs))
        # The slopes of the piecewise-linear costs alone, infinite beyond bounds.
        self._low = np.where(is_fixed, -np.inf, slope[np.where(at_kink, self._kink - 1, s.place)])
        self._high = np.where(is_fixed, np.inf, slope[np.where(at_kink, self._kink, s.place)])
        self.at_lower, self.at_upper = np.isinf(self._low), np.isinf(self._high)
        self.basic = s.role == BASIC
        inner = np.where(is_fixed, 0.0, np.where(self.at_lower, self._high, self._low))
        self.left, self.right = s.linear + inner, s.linear + np.where(self.at_upper, inner, self._high)

    def _vector(self, name: str, value: Any) -> Array:
        vector = checks.finite(name, value)
        if vector.shape != self.basic.shape:
            raise ValueError(f"{name} must have the shape {self.basic.shape}, not {vector.shape}")
        return vector

    def reduce(self, g: Any) -> Array:
        """Z'g: the reduced gradient (4.2) and (4.4) for a subgradient g; zero at the basics."""
        return reduce(self._state, self._vector("g", g), self._scratch)

    def extend(self, p: Any) -> Array:
        """Z p: the rates of all variables, given those outside the basis. Entries of basics are ignored."""
        size = extend(self._state, self._vector("p", p) * ~self.basic, self._scratch)
        return size * self._scratch.value
