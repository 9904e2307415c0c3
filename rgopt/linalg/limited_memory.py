"""The inverse BFGS matrix of a few pairs (step, change of gradient), applied by Nocedal's two loops.

Between `first_loop` and `second_loop` the caller applies the initial matrix to `vector`.
"""

from collections.abc import Iterable

import numpy as np

from rgopt.jit import Floats, FloatTable, Record, floats, kernel, summing_step

MEMORY = 10
LEAST_ANGLE = 1e-6  # the cosine between a step and its change


class LimitedMemory(Record):
    steps: FloatTable  # oldest first
    changes: FloatTable
    curvatures: Floats
    weights: Floats
    vector: Floats

    def __init__(self, size: int, pairs: Iterable[tuple[Floats, Floats]]) -> None:
        """Pairs without positive curvature are left out."""
        kept = [(s, y) for s, y in pairs if s @ y > LEAST_ANGLE * np.linalg.norm(s) * np.linalg.norm(y)]
        self.steps, self.changes = (np.array([pair[k] for pair in kept]).reshape(-1, size) for k in (0, 1))
        self.curvatures = np.array([s @ y for s, y in kept], dtype=float)
        self.weights, self.vector = floats(len(kept)), floats(size)


@summing_step
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@summing_step
def _add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def first_loop(h: LimitedMemory) -> None:
    for k in range(len(h.weights) - 1, -1, -1):
        h.weights[k] = _dot(h.steps[k], h.vector) / h.curvatures[k]
        _add(h.vector, -h.weights[k], h.changes[k])


@kernel
def second_loop(h: LimitedMemory) -> None:
    for k in range(len(h.weights)):
        _add(h.vector, h.weights[k] - _dot(h.changes[k], h.vector) / h.curvatures[k], h.steps[k])
