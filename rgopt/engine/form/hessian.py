"""A symmetric matrix over the columns, held as kernels read it. SciPy's form is made only on demand."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.rows import lines_by_row
from rgopt.engine.form.units import Units
from rgopt.jit import Floats, kernel
from rgopt.linalg.sparse import Lines, add_long_line
from rgopt.model.checks import Array, Matrix, is_same


class Hessian:
    def __init__(self, lines: Lines, diagonal: Array) -> None:
        self.lines, self.order, self.diagonal = lines, len(lines.start) - 1, diagonal

    @classmethod
    def of(cls, matrix: Matrix, order: int) -> "Hessian":
        """With empty rows and columns added up to that order."""
        lines, diagonal = lines_by_row(matrix), matrix.diagonal().copy()
        if missing := order - len(diagonal):
            lines.start = np.append(lines.start, np.full(missing, lines.start[-1]))
            diagonal = np.append(diagonal, np.zeros(missing))
        return cls(lines, diagonal)

    def has_pattern_of(self, other: "Hessian") -> bool:
        mine, theirs = self.lines, other.lines
        return is_same(mine.start, theirs.start) and is_same(mine.index, theirs.index)

    @cached_property
    def matrix(self) -> sp.csr_array:
        lines = self.lines
        return sp.csr_array(
            (lines.value, lines.index, lines.start), shape=(self.order, self.order), copy=True
        )

    def scaled(self, units: Units) -> "Hessian":
        lines = self.lines.with_values(np.empty(len(self.lines.value)))
        if len(lines.value):
            _scale_both_sides(self.lines, units, lines)
        return Hessian(lines, self.diagonal * (units.value / units.price)[: self.order])


@kernel
def add_product(hessian: Lines, x: Floats, total: Floats) -> None:
    """Add H x. By symmetry the rows serve as columns, so those of the zeros in x are never read."""
    for j in range(len(hessian.start) - 1):
        if x[j] != 0.0:
            add_long_line(hessian, j, x[j], total)


@kernel
def _scale_both_sides(given: Lines, units: Units, scaled: Lines) -> None:
    for j in range(len(given.start) - 1):
        factor = 1.0 / units.price[j]
        for at in range(given.start[j], given.start[j + 1]):
            scaled.value[at] = given.value[at] * (factor * units.value[given.index[at]])
