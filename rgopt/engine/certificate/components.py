"""How large the entries of a vector are in each connected component of the matrix.

A computed zero is only nearly zero, so the checks give every size a floor. Rounding errors reach no further
than the rows connect, and so the floor must not either.
"""

import numpy as np

from rgopt.jit import Floats, Ints, Record, kernel, step
from rgopt.model.checks import Indices


class Components(Record):
    label: Ints  # these two by entry
    unit: Floats
    largest: Floats  # these three by component, in scaled units
    mean: Floats
    count: Floats

    def __init__(self, label: Indices | Ints, unit: Floats) -> None:
        self.label, self.unit = label.astype(np.int32, copy=False), unit
        self.allocate(int(label.max(initial=-1)) + 1, "largest", "mean", "count")


@kernel
def summarize(parts: Components, values: Floats, counts_zeros: bool) -> None:
    for k in range(len(parts.mean)):
        parts.largest[k] = parts.mean[k] = parts.count[k] = 0.0
    for i in range(len(values)):
        if counts_zeros or values[i] != 0.0:
            k, size = parts.label[i], abs(values[i]) / parts.unit[i]
            parts.largest[k] = max(parts.largest[k], size)
            parts.mean[k] += size
            parts.count[k] += 1.0
    for k in range(len(parts.mean)):
        parts.mean[k] /= max(parts.count[k], 1.0)


@step
def mean_beside(parts: Components, i: int) -> float:
    """The mean of the component of entry i, in that entry's unit."""
    return parts.mean[parts.label[i]] * parts.unit[i]
