"""Ways to keep the master's answer near the best point so far, each with the rule that tunes it.

`ratio` is the decrease that a step achieved, over the one that the cuts predicted.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic

FIRST_STEP = 0.1  # of the size of the first point
GOOD_RATIO = 0.5


class Regularization(ABC):
    """Acts on x[columns], measured in `unit`s."""

    serious_ratio: float  # from which the centre moves

    def __init__(self, columns: Indices, unit: Array, centre: Array, slopes: Array) -> None:
        self.columns, self.unit, self.centre = columns, unit[columns], centre
        self.streak = 0  # serious steps in a row since the last change; negative for null steps
        self.reach = self._first_reach(centre[columns] / self.unit, slopes[columns] * self.unit)

    def widen(self, factor: float) -> None:
        self.reach, self.streak = factor * self.reach, 0

    def learn(self, x: Array, ratio: float, error: float) -> None:
        """`error` is that of the new tangent at the centre, over the predicted decrease."""
        is_serious = ratio >= self.serious_ratio
        factor = self._after_serious_step(x, ratio) if is_serious else self._after_null_step(ratio, error)
        self.streak = max(self.streak, 0) + 1 if is_serious else min(self.streak, 0) - 1
        if factor != 1:
            self.reach, self.streak = factor * self.reach, int(np.sign(self.streak))
        if is_serious:
            self.centre = x

    @abstractmethod
    def applied(self, problem: Problem) -> Problem: ...

    @abstractmethod
    def _first_reach(self, centre: Array, slopes: Array) -> float: ...

    @abstractmethod
    def _after_serious_step(self, x: Array, ratio: float) -> float: ...

    @abstractmethod
    def _after_null_step(self, ratio: float, error: float) -> float: ...


class Box(Regularization):
    """A trust region of half-width `reach`, after Linderoth and Wright. The master stays linear."""

    serious_ratio = 1e-4

    def applied(self, problem: Problem) -> Problem:
        room = np.full(len(problem.c), np.inf)
        room[self.columns] = self.reach * self.unit
        return problem.replace(
            lower=np.maximum(problem.lower, self.centre - room),
            upper=np.minimum(problem.upper, self.centre + room),
        )

    def _first_reach(self, centre: Array, slopes: Array) -> float:
        return FIRST_STEP * (float(np.abs(centre[centre != 0]).mean()) if centre.any() else 1.0)

    def _after_serious_step(self, x: Array, ratio: float) -> float:
        length = np.max(np.abs(x - self.centre)[self.columns] / self.unit, initial=0.0)
        return 2.0 if ratio >= GOOD_RATIO and length >= 0.99 * self.reach else 1.0

    def _after_null_step(self, ratio: float, error: float) -> float:
        is_bad = ratio < -3 or (ratio < -1 and self.streak <= -2)
        return 1 / min(-ratio, 4.0) if is_bad else 1.0


class Proximal(Regularization):
    """The term |x - centre|^2 / (2 reach) of (5.2), tuned by safeguarded interpolation after Kiwiel."""

    serious_ratio = 0.1

    def applied(self, problem: Problem) -> Problem:
        sense, weights = -1.0 if problem.maximize else 1.0, np.zeros(len(problem.c))
        weights[self.columns] = sense / (self.reach * self.unit**2)
        pull = Quadratic(sp.diags_array(weights))
        pull._convex_with.add(sense)
        return problem.replace(c=problem.c - weights * self.centre, terms=[*problem.terms, pull])

    def _first_reach(self, centre: Array, slopes: Array) -> float:
        return FIRST_STEP * float((np.linalg.norm(centre) or 1.0) / (np.linalg.norm(slopes) or 1.0))

    def _after_serious_step(self, x: Array, ratio: float) -> float:
        if ratio >= GOOD_RATIO and self.streak > 0:
            return _to_the_parabolas_minimum(ratio)
        return 2.0 if self.streak > 3 else 1.0

    def _after_null_step(self, ratio: float, error: float) -> float:
        return _to_the_parabolas_minimum(ratio) if error > 10 and self.streak < -3 else 1.0


def _to_the_parabolas_minimum(ratio: float) -> float:
    return 1 / float(np.clip(2 * (1 - ratio), 0.1, 10.0))


REGULARIZATIONS: dict[str, type[Regularization] | None] = {"box": Box, "proximal": Proximal, "none": None}
