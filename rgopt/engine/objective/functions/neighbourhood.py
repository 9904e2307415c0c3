"""A function near one point, within its bounds. Differences, noise and kinks are all read off it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgopt.model.checks import Array

EPSILON = float(np.finfo(float).eps)
FARTHEST = 1e7  # times a variable's size, or times 1 if that is more: a size may only be that of a tiny start


@dataclass(frozen=True)
class Neighbourhood:
    call: Callable[[Array], float]
    z: Array
    value: float
    lower: Array
    upper: Array
    sizes: Array  # the typical magnitudes of the variables

    @cached_property
    def farthest(self) -> Array:
        """How far to look for any change of a function that seems flat."""
        return FARTHEST * np.maximum(self.sizes, 1.0)

    def terms(self, gradient: Array) -> float:
        """The size of what may round in the value."""
        return abs(self.value) + float(np.abs(gradient) @ np.abs(self.z))

    def moved(self, step: Array) -> Array:
        return np.clip(self.z + step, self.lower, self.upper)

    def change(self, step: Array) -> float:
        return self._change_at(self.moved(step))

    def change_of_one(self, j: int, step: float) -> float:
        z = self.z.copy()
        z[j] = min(max(z[j] + step, self.lower[j]), self.upper[j])
        return self._change_at(z)

    def _change_at(self, z: Array) -> float:
        """Far off, where no step has led, the caller's code need not work."""
        if (np.abs(z - self.z) <= self.sizes).all():
            return self.call(z) - self.value
        try:
            with np.errstate(all="ignore"):
                return self.call(z) - self.value
        except (ArithmeticError, ValueError):
            return np.nan

    def room(self, j: int) -> tuple[float, float]:
        return self.z[j] - self.lower[j], self.upper[j] - self.z[j]

    def random_step(self, rng: np.random.Generator, length: float) -> Array:
        """About `length` times each variable's size, away from a bound that is nearer than that."""
        below = self.z - self.lower
        above = self.upper - self.z
        reach = np.minimum(length * self.sizes, self.farthest)
        rises = np.where(np.minimum(below, above) > 2 * reach, rng.random(len(reach)) < 0.5, above >= below)
        reach = np.minimum(reach, np.where(rises, above, below) / 2)
        return np.where(rises, reach, -reach) * rng.uniform(0.5, 1.0, len(reach))
