"""All that the second stage needs to know of x (2.2).

The tender is z = S x. Its first entries are the nonzero rows of the fixed part of T times x. The others are
those entries of x whose columns of T hold something random.

A sum hides the size of its terms, and with it its rounding error. So z travels with |S||x|, and an entry of
a cut that is only the rounding of its terms is set to zero: a master would take it for data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine.certificate.rays import RAY_MARGIN
from rgopt.model.checks import Array, Indices
from rgopt.model.scenarios import IN_T, Scenarios, Stage


@dataclass(frozen=True, eq=False)
class Tender:
    matrix: sp.csr_array  # S
    rows: Indices  # of T, for the first entries of z
    slots: Indices  # for each random entry of T, the entry of z that it multiplies

    @classmethod
    def of(cls, stage: Stage, scenarios: Scenarios) -> "Tender":
        random = scenarios.entries.take(scenarios.entries.part == IN_T)
        fixed = stage.with_values(random, np.zeros(len(random.row))).T.copy()
        fixed.eliminate_zeros()
        rows = np.flatnonzero(np.diff(fixed.indptr))
        columns, which = np.unique(random.column, return_inverse=True)
        matrix = sp.vstack([fixed[rows], sp.eye_array(fixed.shape[1], format="csr")[columns]], format="csr")
        return cls(sp.csr_array(matrix), rows, len(rows) + which)

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def at(self, x: Array) -> tuple[Array, Array]:
        """z, and the sizes of its terms."""
        return self.matrix @ x, self._magnitudes @ np.abs(x)

    @cached_property
    def _magnitudes(self) -> sp.csr_array:
        return abs(self.matrix)


def without_rounding(sums: Array, sizes: Array) -> Array:
    return np.where(np.abs(sums) < RAY_MARGIN * sizes, 0.0, sums)
