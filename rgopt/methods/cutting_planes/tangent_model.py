"""The model  max_i (g_i'd - e_i)  of f(x + d) - f(x), from tangents with the slopes g_i at points y_i.

The error e_i is by how much the tangent misses f(x). Where f is not convex that may be small by chance, so
e_i is at least  concavity * |y_i - x|^2, with the largest concavity that recent tangents have shown.
"""

import numpy as np

from rgopt.methods.cutting_planes.tangents import Tangent
from rgopt.model.checks import Array, Mask

SPARE_TANGENTS, TANGENTS_PER_VARIABLE = 20, 3
CONCAVITY_MARGIN, CONCAVITY_MEMORY = 2.0, 0.7
SHORTEST_BASE = 1e-4  # over less, an overshoot is rather a tangent's own error


class TangentModel:
    """Distances count only the function's arguments, each relative to its `size`."""

    def __init__(self, is_argument: Mask) -> None:
        self.is_argument = is_argument
        self.points, self.slopes = np.zeros((2, 0, len(is_argument)))
        self.values, self.weights = np.zeros((2, 0))  # the latter in the last master
        self.capacity = SPARE_TANGENTS + TANGENTS_PER_VARIABLE * np.count_nonzero(is_argument)
        self.concavity, self.newest = 0.0, 0

    def _at(self, x: Array) -> Array:
        return self.values + np.sum(self.slopes * (x - self.points), axis=1)

    def _offsets(self, x: Array, size: Array) -> Array:
        return ((self.points - x) / size)[:, self.is_argument]

    def errors(self, x: Array, f: float, size: Array, radius: float) -> Array:
        """Infinite for the tangents from outside a box of that radius."""
        offsets = self._offsets(x, size)
        errors = np.maximum(np.abs(f - self._at(x)), self.concavity * np.sum(offsets**2, axis=1))
        return np.where(np.abs(offsets).max(axis=1) <= radius, errors, np.inf)

    def observe_concavity(self, new: Tangent, size: Array, negligible: float) -> None:
        overshoot = np.maximum(
            self._at(new.x) - new.value, new.value + (self.points - new.x) @ new.slopes - self.values
        )
        distance = np.linalg.norm(self._offsets(new.x, size), axis=1)
        counts = (overshoot > negligible) & (distance > SHORTEST_BASE)
        seen = np.max(overshoot[counts] / distance[counts] ** 2, initial=0.0)
        self.concavity = max(CONCAVITY_MEMORY * self.concavity, CONCAVITY_MARGIN * seen)

    def add(self, new: Tangent, errors: Array) -> None:
        """It may take the place of the idle one with the largest error, so that the last basis still fits."""
        if len(errors) < self.capacity:
            self.newest = len(errors)
            self.points, self.slopes = np.vstack([self.points, new.x]), np.vstack([self.slopes, new.slopes])
            self.values, self.weights = np.append(self.values, new.value), np.append(self.weights, 0.0)
        else:
            k = self.newest = int(np.argmax(np.where(self.weights > 0, -1.0, errors)))
            self.points[k] = new.x
            self.slopes[k] = new.slopes
            self.values[k] = new.value
            self.weights[k] = 0.0
