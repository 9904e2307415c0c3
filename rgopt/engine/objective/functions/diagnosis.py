"""Two reasons why a gradient may fail to describe a function: a kink, and a mistake in `jac`.

Along a line, the remainder f(z + t d) - f(z) - t g'd grows as t^2 if g is the gradient, and as t otherwise.
A kink and a mistake look alike in that, but only the mistake is still there a little way off.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.objective.functions.differences import accurate_derivative, first_steps
from rgopt.engine.objective.functions.function import UserFunction
from rgopt.engine.objective.functions.neighbourhood import EPSILON, Neighbourhood
from rgopt.model.checks import Array

SHORTEST, GROWTH = 1e-9, 8.0  # of the steps t
LINEAR_GROWTH = 24.0  # of the remainder: between GROWTH and its square
VISIBLE = 100.0  # times the noise
NEGLIGIBLE_JUMP = 1e-7  # of the slope's terms
NEAR = 1e-2  # relative; unless noise hides so short a step, a kink further off is of no concern
DISPLACEMENT, CONFIRMATIONS = 1e-4, 2
MISMATCH = 1e-4  # relative; beyond this and the differences' own error, a derivative is wrong
BLAME_DEVIATIONS = 10.0


def has_kink(function: UserFunction, z: Array, sizes: Array) -> bool:
    gradient, near = function.gradient(z, sizes), function.near(z, sizes)
    # A variable beside a bound may be beside a pole, so it keeps its distance. One on a bound moves inward.
    distance = np.minimum(z - near.lower, near.upper - z)
    is_inside, step = distance > EPSILON * sizes, near.random_step(function.rng, 1.0)
    step = np.where(is_inside, np.clip(step, -distance / 2, distance / 2), step)
    doubt = NEGLIGIBLE_JUMP * np.abs(gradient) @ np.abs(step) + np.linalg.norm(function.gradient_error * step)
    noise = max(function.noise, EPSILON * near.terms(gradient))
    sides = [step, np.where(is_inside, -step, step)] if is_inside.any() else [step]
    growths = [_growth_of_remainder(near, gradient, side, float(noise), float(doubt)) for side in sides]
    return bool(np.min(growths) < LINEAR_GROWTH)  # not if either is NaN: the edge of the domain is a pole


def _growth_of_remainder(
    near: Neighbourhood, gradient: Array, step: Array, noise: float, doubt: float
) -> float:
    """From the first t at which it is visible to the next; infinite if there is none."""

    def remainder(t: float) -> float:
        return abs(near.change(t * step) - float(gradient @ (near.moved(t * step) - near.z)))

    t, terms = SHORTEST, float(np.abs(gradient) @ np.abs(step))
    while GROWTH * t <= 1 and (t <= NEAR or t * terms <= VISIBLE**2 * noise):
        if not (first := remainder(t)) <= VISIBLE * noise + t * doubt:
            return remainder(GROWTH * t) / first
        t *= GROWTH
    return np.inf


@dataclass(frozen=True)
class _Comparison:
    given: Array
    differenced: Array
    excess: Array  # their distance, over what is allowed


def wrong_derivative(function: UserFunction, z: Array, sizes: Array) -> str | None:
    """A description of the entry of `jac` that differences contradict most, at each of some points near z."""
    if function.term.jac is None:
        return None
    near, comparisons = function.near(z, sizes), list[_Comparison]()
    excess = np.full(len(z), np.inf)
    while len(comparisons) < CONFIRMATIONS:
        comparisons.append(
            _compare(function, near.moved(near.random_step(function.rng, DISPLACEMENT)), sizes)
        )
        excess = np.minimum(excess, comparisons[-1].excess)
        if excess.max() <= 1:
            return None
    j, found, sign = int(np.argmax(excess)), comparisons[0], function.sign
    return (
        f"{function.name}.jac gives {sign * found.given[j]:.8g} for component {j} "
        f"(x[{function.variables[j]}]), but finite differences give {sign * found.differenced[j]:.8g}"
    )


def _compare(function: UserFunction, z: Array, sizes: Array) -> _Comparison:
    if not np.isfinite(function.value(z)):
        return _Comparison(*np.zeros((3, len(z))))
    function.measure_noise(z, sizes)
    given, near = function.gradient(z, sizes), function.near(z, sizes)
    steps = first_steps(near, function.noise)
    found = [accurate_derivative(near, j, step, function.noise) for j, step in enumerate(steps)]
    slopes = np.array([d.slope for d in found])
    errors = np.array(
        [d.error * (BLAME_DEVIATIONS + d.third) if d.fits and d.step else np.inf for d in found]
    )
    allowed = MISMATCH * np.maximum(np.abs(given), np.abs(slopes)) + errors + function.gradient_error
    return _Comparison(given, slopes, np.nan_to_num(np.abs(given - slopes) / allowed))
