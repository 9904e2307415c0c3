"""What happened in each iteration of a solve."""

import os
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from rgopt.model.checks import Array, Indices
from rgopt.model.files import write_atomically


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """Arrays with an entry for each iteration."""

    iteration: Indices
    phase: NDArray[np.str_]
    seconds: Array  # since the start, without compiling and tracing
    objective: Array  # NaN until the point is feasible
    step: Array  # the largest change of an entry of x
    kinks_crossed: Indices
    superbasics: Indices
    qp_size: Indices  # variables of the pricing QP; zero if none was solved
    qp_seconds: Array

    def __repr__(self) -> str:
        return f"<Trace of {len(self.iteration)} iterations: {', '.join(f.name for f in fields(self))}>"

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a header of the field names, and a line for each iteration."""
        columns = {column.name: getattr(self, column.name).tolist() for column in fields(self)}
        lines = [list(columns), *zip(*columns.values(), strict=True)]
        write_atomically(path, "".join(",".join(map(str, line)) + "\n" for line in lines))
