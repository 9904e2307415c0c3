"""The built-in rules, as functions of a `PricingPoint`.

The simplex rules are compiled into the primal steps. Here they serve the line searches that those steps do
not have, and the caller's own rules.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from rgopt.engine.pricing.metric import Metric
from rgopt.engine.pricing.point import PricingPoint, Proposal
from rgopt.engine.pricing.steepest_descent import SteepestDescent
from rgopt.engine.workspace import Workspace
from rgopt.linalg.limited_memory import first_loop, second_loop
from rgopt.model.checks import Array

Rule = Callable[[PricingPoint], Proposal]


def least_subgradient(metric: Metric, point: PricingPoint) -> Array:
    """(4.11) and (4.12): take the subgradient of least norm, and only then reduce it. It may not descend."""
    g = np.clip(0.0, point.left, point.right)
    metric.remember(point, g)
    H = metric.at(point)
    H.vector[:] = point.reduce(g)
    first_loop(H)
    second_loop(H)
    return -H.vector


def steepest_edge(weights: Array | float, point: PricingPoint) -> int | None:
    """The variable with the largest reduced cost per length of its edge, whose squares are the `weights`."""
    merit = point.reduced_costs**2 / weights
    return int(np.argmax(merit)) if merit.any() else None


class BuiltInRules:
    """For one workspace. Each metric keeps a history of its own."""

    def __init__(self, work: Workspace) -> None:
        self.state, self.exact = work.state, SteepestDescent(work)
        self._metrics: dict[tuple[str, str], Metric] = {}

    def named(self, name: str, metric: str = "identity") -> Rule:
        s = self.state
        if name in ("qp", "heuristic"):
            kept = self._metrics.setdefault((name, metric), Metric(s, metric))
            return partial(self.exact if name == "qp" else least_subgradient, kept)
        weights = 1.0 if name == "dantzig" else s.devex.weight if name == "devex" else s.primal_weight
        return partial(steepest_edge, weights)

    def forget(self) -> None:
        for metric in self._metrics.values():
            metric.forget()
