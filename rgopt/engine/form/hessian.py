"""A symmetric matrix over the columns, held as kernels read it. SciPy's form is made only on demand."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import stack_sparse
from rgopt.jit import Floats, kernel
from rgopt.linalg.sparse import Lines
from rgopt.model.checks import Array, Matrix


class Hessian:
    def __init__(self, lines: Lines) -> None:
        self.lines, self.order = lines, len(lines.start) - 1

    @classmethod
    def of(cls, matrix: Matrix, order: int) -> "Hessian":
        """With empty rows and columns added up to that order."""
        start, index, value = stack_sparse([matrix])
        if len(start) <= order:
            start = np.pad(start, (0, order + 1 - len(start)), "edge")
        return cls(Lines.of(start, index, value))

    @cached_property
    def matrix(self) -> sp.csr_array:
        lines = self.lines
        return sp.csr_array(
            (lines.value, lines.index, lines.start), shape=(self.order, self.order), copy=True
        )

    @cached_property
    def diagonal(self) -> Array:
        diagonal = np.zeros(self.order)
        if len(self.lines.value):
            _take_diagonal(self.lines, diagonal)
        return diagonal

    def scaled(self, unit: Array, cost_unit: float) -> "Hessian":
        lines = self.lines
        value = np.empty(len(lines.value))
        if len(value):
            _scale_both_sides(lines, unit, 1 / cost_unit, value)
        return Hessian(Lines.of(lines.start, lines.index, value))


@kernel
def _take_diagonal(lines: Lines, diagonal: Floats) -> None:
    for j in range(len(diagonal)):
        for at in range(lines.start[j], lines.start[j + 1]):
            if lines.index[at] == j:
                diagonal[j] += lines.value[at]


@kernel
def _scale_both_sides(lines: Lines, unit: Floats, factor: float, value: Floats) -> None:
    for j in range(len(lines.start) - 1):
        for at in range(lines.start[j], lines.start[j + 1]):
            value[at] = lines.value[at] * (unit[j] * unit[lines.index[at]] * factor)
