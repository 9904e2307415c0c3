"""Tangents of the caller's functions where these have kinks.

A `jac` gives one anywhere. Differences across a kink mix the slopes of its sides into a vector that need be
no subgradient at all. So they are taken at a random point close by, with still shorter steps, and kept only
if they predict one more such step.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.objective.functions.function import UserFunction
from rgopt.engine.objective.functions.neighbourhood import EPSILON, Neighbourhood
from rgopt.model.checks import Array

LONGEST_DISPLACEMENT = 1e-4  # relative to the variables' sizes, as are the steps
STEP_SHARE = 1e-2  # of the displacement, unless noise needs more
STEP_CHANGE = 300.0  # times the noise: what a step must change the function by
MISFIT, DEVIATIONS = 1e-5, 4.0  # of a prediction's terms, and of its noise
MAX_ATTEMPTS = 5


@dataclass(frozen=True)
class Tangent:
    x: Array
    value: float
    slopes: Array

    def at(self, x: Array) -> float:
        return self.value + float(self.slopes @ (x - self.x))


def tangent_near(
    functions: list[UserFunction], x: Array, sizes: Array, accuracy: float, rise: float
) -> Tangent:
    """Of their sum, and within about `accuracy` of it at x. The sum changes by `rise` over the `sizes`."""
    value, slopes = 0.0, np.zeros(len(x))
    for function in functions:
        own = function.variables
        if function.term.jac is None:
            part = _by_differences(function, x[own], sizes[own], accuracy / rise, rise)
        else:
            part = Tangent(x[own], function.value(x[own]), function.gradient(x[own], sizes[own]))
        value += part.at(x[own])
        slopes[own] += part.slopes
    return Tangent(x, value, slopes)


def finest_displacement(noise: float, rise: float) -> float:
    return STEP_CHANGE * max(noise / rise, EPSILON)


def _by_differences(
    function: UserFunction, z: Array, sizes: Array, displacement: float, rise: float
) -> Tangent:
    near = function.near(z, sizes)
    noise = max(function.noise, EPSILON * (abs(near.value) + rise))
    finest = finest_displacement(noise, rise)
    displacement = max(min(displacement, LONGEST_DISPLACEMENT), finest)
    length = max(STEP_SHARE * displacement, finest)
    best, least = Tangent(z, np.nan, np.zeros(len(z))), np.inf
    for _ in range(MAX_ATTEMPTS):
        there = function.near(near.moved(near.random_step(function.rng, displacement)), sizes)
        if not np.isfinite(there.value):
            continue
        slopes = _forward_slopes(there, there.random_step(function.rng, length))
        step = there.moved(there.random_step(function.rng, length)) - there.z
        allowed = MISFIT * np.abs(slopes) @ np.abs(step) + DEVIATIONS * noise * np.sqrt(2 * len(z) + 2)
        if (misfit := abs(there.change(step) - float(slopes @ step))) < least:
            best, least = Tangent(there.z, there.value, slopes), misfit
        if misfit <= allowed:
            break
    return best


def _forward_slopes(near: Neighbourhood, steps: Array) -> Array:
    steps = near.moved(steps) - near.z
    return np.array([near.change_of_one(j, step) / step if step else 0.0 for j, step in enumerate(steps)])
