"""Measure the noise of a function: the part of its values that no continuous function explains.

Values along a short line scatter about a cubic (after More and Wild). One length is not enough: a rounded
function is flat on a short line, and smooth there if only a part of it is rounded. So the lines grow, up to
a hundredth of the variables' sizes, and further for as long as they show neither a slope nor noise.
Scatter that is new on a longer line may also come from curvature or from a kink. It counts as noise only
if it survives bisection, as a jump does, and recurs on the next line, as a penalty's jump does not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rgopt.engine.objective.functions.neighbourhood import EPSILON, Neighbourhood
from rgopt.model.checks import Array

LENGTHS = (1e-11, 1e-8, 1e-5, 1e-2, 0.3, *np.logspace(1, 39, 20))  # relative to the variables
USUAL_LENGTH = 1e-2
# Uneven, so that the points do not keep step with a staircase; from 0.1 on, so that lines do not overlap.
PLACES = np.array([0.1, 0.213, 0.347, 0.459, 0.611, 0.733, 0.881, 1.0])
DEGREE = 3
DISTINCT = 10.0  # a factor by which one scatter stands out from another
# Less than this share of a line's height may be the rounding of what is large only far out on it.
FAR_ROUNDING, FAR_ROUNDING_OF_SLOPE = 1e-7, 1e-4
PERSISTENCE, PATIENCE, MAX_BISECTIONS = 12, 8, 50  # halvings; even steps of a staircase show no bend for some
RECURRENCES = 4  # jumps that the next line must rise by
POOLED = 3  # shortest lines, if the first shows more than rounding
GRADIENT_LENGTH = 1e-5
MEDIAN_TO_DEVIATION = 1.48  # of a normal distribution

_POWERS = np.vander(PLACES, DEGREE + 1)


@dataclass(frozen=True)
class _Line:
    step: Array
    rise: float
    height: float  # the largest change from the value at the point itself
    scatter: float  # a standard deviation; infinite if the function is not finite all along
    has_plateau: bool  # two of its values are the same


def value_noise(near: Neighbourhood, rng: np.random.Generator) -> float:
    """The standard deviation of the noise, and at least the rounding of the value."""

    @cache
    def line(k: int) -> _Line:
        return _sample(near, near.random_step(rng, LENGTHS[k]))

    noise = _finest_noise(near, line(0), rng)
    is_known = not line(0).has_plateau  # a line has shown a slope or noise
    for k, length in enumerate(LENGTHS[1:-1], start=1):
        if length > USUAL_LENGTH and (is_known or (length * near.sizes > near.farthest).all()):
            break
        share = FAR_ROUNDING_OF_SLOPE if is_known and length >= USUAL_LENGTH else FAR_ROUNDING
        least = max(DISTINCT * noise, share * line(k).height)
        stands_out = max(DISTINCT * noise, least / DISTINCT) < line(k).scatter < np.inf
        jump = _persistent_jump(near, line(k), least) if stands_out else 0.0
        if not jump:
            is_known |= not line(k).has_plateau
        elif _recurs(jump, line(k + 1)):
            of_staircase = max(line(k).scatter, jump / np.sqrt(12))
            noise, is_known = max(noise, min(of_staircase, jump, 2 * line(k + 1).scatter)), True
    return float(noise)


def _recurs(jump: float, longer: _Line) -> bool:
    return longer.rise > RECURRENCES * jump and longer.scatter > jump / DISTINCT**2


def _finest_noise(near: Neighbourhood, line: _Line, rng: np.random.Generator) -> float:
    """Even the shortest line may bend, beside a pole."""
    rounding = EPSILON * abs(near.value)
    if line.scatter <= DISTINCT * rounding:
        return max(rounding, line.scatter)
    if line.scatter == np.inf or not _persistent_jump(near, line, line.scatter / DISTINCT):
        return rounding
    others = [_sample(near, near.random_step(rng, LENGTHS[0])).scatter for _ in range(POOLED - 1)]
    return float(np.sqrt(np.mean(np.square(np.minimum([line.scatter, *others], DISTINCT * line.scatter)))))


def gradient_noise(
    near: Neighbourhood, gradient: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """The same for each entry of a gradient. A median ignores the few jumps that kinks cause."""
    step = near.random_step(rng, GRADIENT_LENGTH)
    gradients = np.array([gradient(near.moved(t * step)) for t in np.linspace(0.1, 1.0, 2 * len(PLACES))])
    second_differences = np.abs(np.diff(gradients, 2, axis=0))
    return np.nan_to_num(MEDIAN_TO_DEVIATION * np.median(second_differences, axis=0) / np.sqrt(6), posinf=0.0)


def _sample(near: Neighbourhood, step: Array) -> _Line:
    changes = np.array([near.change(t * step) for t in PLACES])
    if not np.isfinite(changes).all():
        return _Line(step, np.inf, np.inf, np.inf, False)
    height, changes = np.abs(changes).max(), changes - changes[0]
    if not (rise := np.ptp(changes)):
        return _Line(step, 0.0, height, 0.0, True)
    squares = np.linalg.lstsq(_POWERS, changes / rise)[1].sum()
    scatter = rise * np.sqrt(squares / (len(PLACES) - DEGREE - 1))
    return _Line(step, rise, height, scatter, len(set(changes)) < len(changes))


def _persistent_jump(near: Neighbourhood, line: _Line, least: float) -> float:
    """Close in on the largest second difference, and return its size once it no longer shrinks."""

    @cache
    def change(t: float) -> float:
        return near.change((PLACES[0] + t * (1 - PLACES[0])) * line.step)

    def bend(middle: float, width: float) -> tuple[float, float]:
        """Even steps of a staircase do not bend, so the rise breaks a tie."""
        left, right = change(middle - width), change(middle + width)
        return abs(left - 2 * change(middle) + right), abs(right - left)

    middle, width, bends = 0.5, 0.5, list[float]()
    for _ in range(MAX_BISECTIONS):
        width /= 2
        (largest, _), middle = max((bend(t, width), t) for t in (middle - width, middle, middle + width))
        if not largest <= DISTINCT * line.rise:  # a pole
            break
        bends.append(largest)
        is_inner = width < middle < 1 - width  # a kink just inside an end bends as steadily as a jump
        if is_inner and len(bends) > PERSISTENCE and largest > max(least, bends[-1 - PERSISTENCE] / 4):
            return largest
        if len(bends) >= PATIENCE and not max(bends[-PATIENCE:]) > least:
            break
    return 0.0
