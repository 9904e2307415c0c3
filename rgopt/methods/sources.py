"""Terms that a master knows only by cuts. Each is a function of z = matrix x, in one or more groups."""

from collections import deque
from collections.abc import Hashable

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.model.checks import Array
from rgopt.model.oracle import Oracle
from rgopt.model.result import Status
from rgopt.stochastic.evaluation import Cuts, Evaluator
from rgopt.stochastic.recourse import Recourse

REMEMBERED = 200  # answers of an oracle that each new one is compared with


class RecourseSource:
    def __init__(self, term: Recourse, groups: int, monitor: Monitor) -> None:
        self.evaluator = Evaluator(term._stage, term._scenarios, groups, monitor)
        self.matrix, self.groups = self.evaluator.tender.matrix, self.evaluator.groups
        self.counts, self.close = self.evaluator.counts, self.evaluator.close
        self.key: Hashable = term._key, self.groups
        self.wants_costs = True

    def at(self, z: Array) -> Cuts | None:
        return self.evaluator.cuts(z, wants_costs=self.wants_costs)

    def along(self, z: Array) -> Cuts | None:
        return self.evaluator.cuts(z, is_direction=True)


class OracleSource:
    groups = 1

    def __init__(self, term: Oracle, name: str, variables: int, tolerance: float) -> None:
        self.term, self.name, self.tolerance = term, name, tolerance
        self.matrix = sp.eye_array(variables, format="csr")[term._seen(variables)]
        self.key: Hashable = object()  # a function may change between solves, so its cuts are never reused
        self.counts = {"oracle_calls": 0}
        self.answers: deque[tuple[Array, float, Array]] = deque(maxlen=REMEMBERED)

    def close(self) -> None:
        self.answers.clear()

    def at(self, z: Array) -> Cuts | None:
        """None where the value or the subgradient is not finite."""
        self.counts["oracle_calls"] += 1
        value, slopes = self.term._call(z, f"{self.name}.fun")
        if not np.isfinite(value + slopes.sum()):
            return None
        self._require_convexity(z, value, slopes)
        self.answers.append((z, value, slopes))
        return Cuts(np.array([value - slopes @ z]), slopes[None, :], np.array([value]))

    def along(self, z: Array) -> Cuts | None:
        """No number of calls tells how a function behaves far away, unless its variables stay."""
        return None if z.any() else Cuts(np.full(1, -np.inf), np.zeros((1, len(z))), np.zeros(1))

    def _require_convexity(self, z: Array, value: float, slopes: Array) -> None:
        if not self.answers:
            return
        points, values, gradients = map(np.array, zip(*self.answers, strict=True))
        steps, rises = z - points, value - values
        excess = np.maximum(np.sum(gradients * steps, axis=1) - rises, rises - steps @ slopes)
        terms = (np.abs(gradients) + np.abs(slopes)) * (np.abs(points) + np.abs(z))
        sizes = abs(value) + np.abs(values) + terms.sum(axis=1)
        if (wrong := excess > self.tolerance * (sizes + np.median(sizes))).any():
            raise NotConvex(
                Status.NUMERICAL_ERROR,
                f"{self.name} is not convex, or its subgradient is wrong: "
                f"the tangent from one point lies {excess[wrong].max():.3g} above the value at another",
            )


class NotConvex(Stopped):
    """No cut, and so no lower bound, can be trusted."""


Source = RecourseSource | OracleSource
