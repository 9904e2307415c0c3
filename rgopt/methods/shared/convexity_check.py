"""A check that the values and subgradients of a caller's function fit a convex function.

For any two points, convexity requires  f(z) >= f(y) + g(y)'(z - y).  Each new evaluation is compared with the
most recent ones, in both directions. A violation makes every cut suspect, so it ends the solve.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine.certificate.optimality import ROUNDING
from rgopt.engine.monitor import Stopped
from rgopt.methods.shared.search import Search
from rgopt.model.checks import Array, Indices
from rgopt.model.result import Status

HISTORY = 200  # evaluations that each new one is compared with


class CheckedFunction:
    """Calls `function`, counts the calls in `search.nfev`, and checks the answers for convexity."""

    def __init__(
        self, function: Callable[[Array], tuple[float, Array]], dimension: int, name: str, search: Search
    ) -> None:
        self.function, self.name, self.search = function, name, search
        self.count = 0  # finite evaluations so far; the tables below are circular buffers
        self.points, self.slopes = np.empty((HISTORY, dimension)), np.empty((HISTORY, dimension))
        self.values, self.constants = np.empty(HISTORY), np.empty(HISTORY)

    def __call__(self, z: Array) -> tuple[float, Array]:
        self.search.nfev += 1
        value, slopes = self.function(z)
        if np.isfinite(value + slopes.sum()):
            constant = value - float(slopes @ z)
            if len(suspects := self._suspects(z, value, slopes, constant)):
                self._require_convexity(suspects, z, value, slopes)
            k, self.count = self.count % HISTORY, self.count + 1
            self.points[k], self.slopes[k], self.values[k], self.constants[k] = z, slopes, value, constant
        return value, slopes

    def _suspects(self, z: Array, value: float, slopes: Array, constant: float) -> Indices:
        """The evaluations that fail a stricter test, which costs only two matrix-vector products."""
        stored = slice(min(self.count, HISTORY))
        excess = np.maximum(
            self.constants[stored] + self.slopes[stored] @ z - value,
            constant + self.points[stored] @ slopes - self.values[stored],
        )
        return np.flatnonzero(~(excess <= self.search.options.optimality_tolerance * abs(value)))

    def _require_convexity(self, suspects: Indices, z: Array, value: float, slopes: Array) -> None:
        points, values, gradients = self.points[suspects], self.values[suspects], self.slopes[suspects]
        steps, rises, magnitudes = z - points, value - values, np.abs(points) + np.abs(z)
        excess = np.maximum(np.sum(gradients * steps, axis=1) - rises, rises - steps @ slopes)
        terms = (np.abs(gradients) + np.abs(slopes)) * magnitudes
        sizes = abs(value) + np.abs(values) + terms.sum(axis=1) + self.search.floor
        allowed = self.search.options.optimality_tolerance * sizes
        if not (excess > allowed).any():
            return
        # Far from the origin, a zero subgradient may be a sum of large ones, whose rounding is in the value.
        steepest = np.maximum(np.abs(self.slopes[: self.count]).max(axis=0), np.abs(slopes))
        if (wrong := excess > allowed + ROUNDING * magnitudes @ steepest).any():
            self.search.lower, self.search.cuts_are_valid = -np.inf, False
            raise Stopped(
                Status.NUMERICAL_ERROR,
                f"{self.name} is not convex, or its subgradient is wrong, or its values are noisy: "
                f"the tangent from one point lies {excess[wrong].max():.3g} above the value at another",
            )
