"""The metric H of a direction -Z H Z'g: the identity, or limited-memory BFGS on a rule's own subgradients."""

from collections import deque
from itertools import pairwise

import numpy as np

from rgopt.engine.iterate.state import State
from rgopt.engine.pricing.point import PricingPoint
from rgopt.linalg.limited_memory import MEMORY, LimitedMemory
from rgopt.model.checks import Array

REAL_CHANGE = 100.0  # price tolerances


class Metric:
    def __init__(self, s: State, name: str) -> None:
        self.state = s
        self._history: deque[tuple[Array, Array]] = deque(maxlen=MEMORY + 1 if name == "quasi-newton" else 0)

    def remember(self, point: PricingPoint, g: Array) -> None:
        """Only Z'g matters."""
        self._history.append((point.values, g.copy()))

    def forget(self) -> None:
        self._history.clear()

    def at(self, point: PricingPoint) -> LimitedMemory:
        """The history in the coordinates of the present basis, scaled so that the initial matrix is I."""
        pairs = [
            ((value - old_value) * ~point.basic, point.reduce(g - old_g))
            for (old_value, old_g), (value, g) in pairwise(self._history)
        ]
        noise = REAL_CHANGE * self.state.price_tolerance
        metric = LimitedMemory(len(point.basic), (pair for pair in pairs if (np.abs(pair[1]) > noise).any()))
        if len(metric.weights):
            stretch = metric.curvatures[-1] / (metric.changes[-1] @ metric.changes[-1])
            metric.changes *= stretch
            metric.curvatures *= stretch
        return metric
