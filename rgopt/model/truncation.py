"""A finite table for a distribution on the whole numbers whose outcomes are too many to list.

Each tail becomes one level at its conditional mean. That keeps the mean, and E(h - t)+ for every t between
the tails. Within the upper tail, which begins at b, it lowers E(h - t)+ by at most E(h - b)+; the lower tail
is the mirror image. So a tail is judged by that expected excess. Its probability alone would cut a heavy one
far too early.
"""

from collections.abc import Callable

import numpy as np

from rgopt.model.checks import PROBABILITY_SLACK, Array

MAX_LISTED = 100_000  # levels of a table
TAIL_SHARES = (1e-13, 1e-9)  # a tail's expected excess over the mean absolute deviation: wanted, and required
RADII = 2 ** np.arange(6, 20)  # of the windows around the mean in which the mass is sought
MEAN_SLACK = 1e-7  # of that deviation; SciPy may have summed the mean numerically
MEAN_ROUNDING = 1e-14


def truncated(
    mass: Callable[[Array], Array], mean: float, low: float, high: float
) -> tuple[Array, Array] | None:
    """The levels and their probabilities. None if the tails are too heavy, or the bulk too wide."""
    for radius in RADII:
        values = np.arange(max(np.round(mean) - radius, low), min(np.round(mean) + radius, high) + 1.0)
        chances = mass(values)
        if not abs(chances.sum() - 1) <= PROBABILITY_SLACK:
            continue
        chances = chances / chances.sum()
        moments = chances * (values - mean)
        deviation = np.abs(moments).sum()
        if abs(moments.sum()) > MEAN_SLACK * deviation + MEAN_ROUNDING * abs(mean):  # some mass lies far out
            continue
        outer = np.abs(moments[np.abs(values - mean) > radius / 2]).sum()  # stands for all beyond the window
        for share in TAIL_SHARES if radius == RADII[-1] else TAIL_SHARES[:1]:
            if outer <= share * deviation and (
                table := _with_tails_merged(values, chances, share * deviation)
            ):
                return table
    return None


def _with_tails_merged(values: Array, chances: Array, excess: float) -> tuple[Array, Array] | None:
    first, stop = _tail_length(chances, excess), len(values) - _tail_length(chances[::-1], excess)
    if stop - first + 2 > MAX_LISTED:
        return None
    starts = np.unique(np.clip(np.append(0, np.arange(first, stop + 1)), 0, len(values) - 1))
    beyond_start = values - np.repeat(values[starts], np.diff(starts, append=len(values)))
    masses, moments = np.add.reduceat(chances, starts), np.add.reduceat(chances * beyond_start, starts)
    possible = masses > 0
    return values[starts][possible] + moments[possible] / masses[possible], masses[possible]


def _tail_length(chances: Array, excess: float) -> int:
    """How many of the first outcomes fall short of the next one by at most `excess` in expectation."""
    return int(np.searchsorted(np.cumsum(np.cumsum(chances)), excess, side="right"))
