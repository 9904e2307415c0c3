"""Regularizations, which keep the master's solution near a stability centre, and their step size rules.

`ratio` is the actual decrease of a step over the decrease that the cuts predicted. A step with a large enough
ratio is serious, and moves the centre. Any other is a null step, which only adds cuts.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.model.checks import Array, Indices
from rgopt.model.internal import convex_signs
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic

GOOD_RATIO = 0.5
KNOTS = 2.0 ** np.arange(-6, 3)


class Regularization(ABC):
    """Acts on x[columns], measured in `unit`s."""

    serious_ratio: float  # the least ratio of a serious step

    def __init__(self, columns: Indices, unit: Array, centre: Array, slopes: Array, step: float) -> None:
        """The first step should be about `step` times the size of the centre."""
        self.columns, self.unit, self.centre = columns, unit[columns], centre
        self.streak = 0  # serious steps in a row since the last change; negative for null steps
        self.step_size = step * self._first_step_size(
            centre[columns] / self.unit, slopes[columns] * self.unit
        )
        steepest = float(np.abs(slopes[columns] * self.unit).max(initial=0.0))
        self.recent_length = self.step_size * (steepest or 1.0)  # of steps, in the maximum norm

    def scale_step(self, factor: float) -> None:
        self.step_size = factor * self.step_size
        self.recent_length = factor * self.recent_length
        self.streak = 0

    def update(self, x: Array, ratio: float, error: float) -> None:
        """After a step to x. `error` is the new cut's linearization error over the predicted decrease."""
        self.recent_length = max(self._length(x), self.recent_length / 2)
        is_serious = ratio >= self.serious_ratio
        factor = self._after_serious_step(x, ratio) if is_serious else self._after_null_step(ratio, error)
        self.streak = max(self.streak, 0) + 1 if is_serious else min(self.streak, 0) - 1
        if factor != 1:
            self.step_size, self.streak = factor * self.step_size, int(np.sign(self.streak))
        if is_serious:
            self.centre = x

    def _on_all_columns(self, master: Problem, values: Array, elsewhere: float = 0.0) -> Array:
        full = np.full((len(master.c), *values.shape[1:]), elsewhere)
        full[self.columns] = values
        return full

    def _boxed(self, master: Problem, width: float) -> dict[str, Any]:
        centre, radius = self.centre[self.columns], width * self.unit
        return {
            "lower": np.maximum(master.lower, self._on_all_columns(master, centre - radius, -np.inf)),
            "upper": np.minimum(master.upper, self._on_all_columns(master, centre + radius, np.inf)),
        }

    def _length(self, x: Array) -> float:
        return float(np.max(np.abs(x - self.centre)[self.columns] / self.unit, initial=0.0))

    @abstractmethod
    def added_to(self, master: Problem) -> Problem: ...

    @abstractmethod
    def _first_step_size(self, centre: Array, slopes: Array) -> float: ...

    @abstractmethod
    def _after_serious_step(self, x: Array, ratio: float) -> float: ...

    @abstractmethod
    def _after_null_step(self, ratio: float, error: float) -> float: ...


class Box(Regularization):
    """A trust region of half-width `step_size`, after Linderoth and Wright. The master stays linear."""

    serious_ratio = 1e-4

    def added_to(self, master: Problem) -> Problem:
        return master.replace(**self._boxed(master, self.step_size))

    def _first_step_size(self, centre: Array, slopes: Array) -> float:
        return float(np.abs(centre[centre != 0]).mean()) if centre.any() else 1.0

    def _after_serious_step(self, x: Array, ratio: float) -> float:
        return 2.0 if ratio >= GOOD_RATIO and self._length(x) >= 0.99 * self.step_size else 1.0

    def _after_null_step(self, ratio: float, error: float) -> float:
        is_bad = ratio < -3 or (ratio < -1 and self.streak <= -2)
        return 1 / min(-ratio, 4.0) if is_bad else 1.0


class Proximal(Regularization):
    """The term |x - centre|^2 / (2 step_size) of (5.2), tuned by safeguarded interpolation after Kiwiel."""

    serious_ratio = 0.1

    def added_to(self, master: Problem) -> Problem:
        sense = master.sense
        weights = sense / (self.step_size * self.unit**2)
        penalty = Quadratic(sp.diags_array(self._on_all_columns(master, weights)))
        convex_signs(penalty).add(sense)
        c = master.c - self._on_all_columns(master, weights * self.centre[self.columns])
        return master.replace(c=c, terms=[*master.terms, penalty])

    def _first_step_size(self, centre: Array, slopes: Array) -> float:
        return float((np.linalg.norm(centre) or 1.0) / (np.linalg.norm(slopes) or 1.0))

    def _after_serious_step(self, x: Array, ratio: float) -> float:
        if ratio >= GOOD_RATIO and self.streak > 0:
            return _interpolated_factor(ratio)
        return 2.0 if self.streak > 3 else 1.0

    def _after_null_step(self, ratio: float, error: float) -> float:
        return _interpolated_factor(ratio) if error > 10 and self.streak < -3 else 1.0


class Polygon(Proximal):
    """The same parabola, interpolated at distances that double, up to a few times the recent steps.

    Kinks cost the engine next to nothing, so the master stays linear and dual steps restart it.
    """

    @classmethod
    def like(cls, other: Proximal) -> "Polygon":
        polygon = cls.__new__(cls)
        vars(polygon).update(vars(other))
        return polygon

    def added_to(self, master: Problem) -> Problem:
        knots = self.recent_length * np.concatenate([-KNOTS[::-1], KNOTS])
        kinks = self.centre[self.columns, None] + np.outer(self.unit, knots[1:-1])
        slopes = np.outer(1 / (self.step_size * self.unit), (knots[1:] + knots[:-1]) / 2)
        penalty = PiecewiseLinear(
            None, self._on_all_columns(master, kinks), self._on_all_columns(master, slopes)
        )
        terms = [*master.terms, -penalty if master.maximize else penalty]
        return master.replace(terms=terms, **self._boxed(master, knots[-1]))


def _interpolated_factor(ratio: float) -> float:
    """The minimizer of the parabola with the predicted slope and the actual decrease, within [0.1, 10]."""
    return 1 / float(np.clip(2 * (1 - ratio), 0.1, 10.0))


REGULARIZATIONS: dict[str, type[Regularization] | None] = {
    "polygon": Polygon,
    "box": Box,
    "proximal": Proximal,
    "none": None,
}
