"""Derivatives by finite differences, with steps that suit the function's noise s.

A forward difference costs one call, and serves a function without noise until it stops making progress.
An accurate one is the slope of the cubic through four points a step h apart. Its error from noise is about
s / h, so h should be long, but not so long that the cubic is a poor fit. The third difference of the same
four values tells: h is adjusted until it stands just clear of the noise (after Shi, Xie, Xuan and Nocedal).
That needs no units, and the size of the value itself plays no part.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.objective.functions.neighbourhood import EPSILON, Neighbourhood
from rgopt.model.checks import Array

FORWARD_STEP = EPSILON ** (1 / 2)  # relative to the variable's size, as is the next
USUAL_LONGEST = 0.1  # unless the function hardly changes
QUIET, AIM, BENT = 10.0, 40.0, 200.0  # third differences, in units of the noise, of which 4.5 are noise
BENT_SHARE = 0.1  # of the change; a step right across a bend shows no slope, and little else to tell by
DROWNED, RESOLVED, AMPLE = 30.0, 1e5, 1e9  # changes of the function, in the same units
GROWTH, FAST_GROWTH, FASTEST_SHRINKING = 3.0, 30.0, 1e-4
TRUNCATION = 0.05  # of the third difference: what the fourth, which is unknown, may do to the slope
SHORTEST_EXCUSED = 1e-10  # only a kink or a pole forces a shorter step, and they must not excuse its error
MAX_TRIALS = 16
TRIAL_STEP, TRIAL_MISFIT = 1e-4, 1e-2  # relative; a forward gradient must predict such a step so well


@dataclass(frozen=True)
class _Stencil:
    """Weights of the changes at multiples of the step."""

    multiples: tuple[int, int, int]
    slope: Array
    second: Array
    third: Array

    @property
    def amplification(self) -> float:
        """Of the noise, in the slope."""
        return float(np.sqrt(self.slope @ self.slope + self.slope.sum() ** 2))


TWO_SIDED = _Stencil((-1, 1, 2), np.array([-2, 6, -1]) / 6, np.array([1.0, 1, 0]), np.array([-1.0, -3, 1]))
ONE_SIDED = _Stencil((1, 2, 3), np.array([18, -9, 2]) / 6, np.array([-2.0, 1, 0]), np.array([3.0, -3, 1]))


@dataclass(frozen=True)
class Derivative:
    slope: float = 0.0
    error: float = 0.0  # a standard deviation
    step: float = 0.0
    third: float = 0.0  # the third difference, and the largest change, in units of the noise
    change: float = 0.0
    curvature: float = 0.0  # in absolute value, and no less than what noise could hide

    @property
    def fits(self) -> bool:
        """If not, the slope means little, whatever its `error`."""
        return self.third <= min(max(BENT_SHARE * self.change, 2 * QUIET), BENT)


def forward_derivative(near: Neighbourhood, j: int) -> Derivative:
    """A fixed variable has no room, and gets zero."""
    (below, above), length = near.room(j), FORWARD_STEP * near.sizes[j]
    steps = [min(length, above), -min(length, below)]
    derivative = Derivative()
    for wanted in steps if above >= min(length, below) else steps[::-1]:
        if step := (near.z[j] + wanted) - near.z[j]:
            change = near.change_of_one(j, step)
            error = (2 * EPSILON * abs(near.value) + FORWARD_STEP * abs(change)) / abs(step)
            derivative = Derivative(change / step, error)
            if np.isfinite(change):
                break
    return derivative


def predicts(near: Neighbourhood, gradient: Array, rng: np.random.Generator) -> bool:
    """Whether a forward gradient holds for a much longer step. One that is made of noise does not."""
    step = near.random_step(rng, TRIAL_STEP)
    return bool(abs(near.change(step) - gradient @ step) < TRIAL_MISFIT * (np.abs(gradient) @ np.abs(step)))


def first_steps(near: Neighbourhood, noise: float) -> Array:
    share = np.cbrt(noise / abs(near.value)) if near.value else 0.0
    return float(np.clip(share, np.cbrt(EPSILON), USUAL_LONGEST / 10)) * near.sizes


def accurate_derivative(near: Neighbourhood, j: int, step: float, noise: float) -> Derivative:
    """Search from this `step`, between the longest one that fitted and the shortest that did not.

    A step fits if its third difference is neither `BENT` nor much of the change. It grows while that is
    still quiet, and the change of the function not yet ample. If none fits, the last one is returned.
    """
    room, shortest = list(near.room(j)), 8 * EPSILON * abs(near.z[j])
    if max(room) <= 3 * shortest:
        return Derivative()
    fitted: Derivative | None = None
    found, too_long = Derivative(np.nan, third=np.inf), np.inf
    for _ in range(MAX_TRIALS):
        longest = min(max(room) / 3, near.farthest[j])
        step = max(min(step, longest), shortest)
        if (trial := _fit_cubic(near, j, step, room, noise)) is None:  # not finite, perhaps on one side only
            if not _close_undefined_side(near, j, step, room):
                too_long, step = step, step / FAST_GROWTH
        elif (found := trial).fits:
            quiet, fitted = QUIET if fitted is None else AIM, found  # noise alone must not end the growth
            if step >= longest or not _wants_longer_step(found, near.sizes[j], quiet):
                break
            is_drowned = found.change < DROWNED
            step = max(FAST_GROWTH * step, FORWARD_STEP * near.sizes[j]) if is_drowned else GROWTH * step
        elif step <= shortest:
            break
        else:
            # At a kink or beside a pole the third difference falls only as fast as the step, not as its cube.
            power = 1 / 3 if too_long == np.inf else 2 / 3
            too_long, step = step, step * np.clip((AIM / found.third) ** power, FASTEST_SHRINKING, 1 / 2)
        if fitted and not fitted.step < step < too_long:
            step = np.sqrt(fitted.step * too_long)
        if fitted and too_long < (GROWTH + 1) * fitted.step:
            break
    return fitted or found


def _wants_longer_step(found: Derivative, size: float, quiet: float) -> bool:
    enough = AMPLE if GROWTH * found.step <= USUAL_LONGEST * size else RESOLVED
    return found.change < DROWNED or (found.third <= quiet and found.change < enough)


def _close_undefined_side(near: Neighbourhood, j: int, step: float, room: list[float]) -> bool:
    """Take away the room on the side where the function ends, if there is only one such."""
    if min(room) < step:
        return False
    ends = [not np.isfinite(near.change_of_one(j, t * step)) for t in (-1, 2)]
    if sum(ends) == 1:
        room[ends.index(True)] = 0.0
    return sum(ends) == 1


def _fit_cubic(
    near: Neighbourhood, j: int, step: float, room: list[float], noise: float
) -> Derivative | None:
    stencil = TWO_SIDED if min(room) >= step else ONE_SIDED
    signed = (near.z[j] + (step if room[1] >= room[0] else -step)) - near.z[j]
    changes = np.array([near.change_of_one(j, multiple * signed) for multiple in stencil.multiples])
    if not (np.isfinite(changes).all() and signed):
        return None
    # The values here round too, and so do the arguments on their way through the function.
    largest = float(np.abs(changes).max())
    noise = max(
        noise, EPSILON * (abs(near.value) + largest * (1 + abs(near.z[j]) / step)), np.finfo(float).tiny
    )
    slope = float(stencil.slope @ changes) / signed
    second, third = abs(float(stencil.second @ changes)), abs(float(stencil.third @ changes))
    error = np.hypot(stencil.amplification * noise, TRUNCATION * min(third, BENT * noise))
    error /= max(step, SHORTEST_EXCUSED * near.sizes[j])
    return Derivative(
        slope, error, step, third / noise, largest / noise, max(second, QUIET * noise) / step**2
    )
