"""Sizes for the variables of a function with kinks, whose derivatives say nothing about their units.

The effect of a variable is the change of the function per relative change of it, read off the values on both
sides. Sizes are balanced if all effects are about equal.
"""

import numpy as np

from rgopt.engine.objective.functions.neighbourhood import Neighbourhood

STEP = 1e-2  # of a size
LEAST_SHARE = 0.1
CLOSE, LARGEST_FACTOR, MAX_TRIALS = 3.0, 1e3, 5


def effect(near: Neighbourhood, j: int, size: float) -> float:
    """Infinite if the function is undefined on both sides."""
    changes = np.abs([near.change_of_one(j, side * STEP * size) for side in (-1, 1)])
    return float(changes[np.isfinite(changes)].max()) / STEP if np.isfinite(changes).any() else np.inf


def size_with_effect(near: Neighbourhood, j: int, wanted: float) -> float:
    """At most the range of the variable, and its given size if it has no effect."""
    size, low, high = float(near.sizes[j]), 0.0, np.inf
    span, has_effect = near.upper[j] - near.lower[j], False
    for _ in range(MAX_TRIALS if span > 0 else 0):
        found = effect(near, j, size)
        has_effect |= found > 0
        if wanted / CLOSE <= found <= wanted * CLOSE or (found < wanted and size >= span):
            break
        low, high = (size, high) if found < wanted else (low, size)
        size = min(size / np.clip(found / wanted, 1 / LARGEST_FACTOR, LARGEST_FACTOR), span)
        if not low < size < high:
            size = float(np.sqrt(low * high))
    return size if has_effect else float(near.sizes[j])


def typical_effect(near: Neighbourhood, variables: list[int]) -> float:
    """The median at their sizes, unless those are so small that the variables' own values outweigh it."""
    effects = np.array([effect(near, j, near.sizes[j]) for j in variables])
    counts = (effects > 0) & (effects < np.inf)
    if not counts.any():
        return 0.0
    own = effects[counts] * np.abs(near.z / near.sizes)[variables][counts]
    return float(max(np.exp(np.median(np.log(effects[counts]))), LEAST_SHARE * own.mean()))
