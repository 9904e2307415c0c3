"""What happened in each iteration of a solve."""

import os
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rgopt.model.checks import Array, Indices
from rgopt.model.files import write_atomically


class FirstFeasible(NamedTuple):
    iteration: int
    seconds: float
    objective: float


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
    chosen_by: NDArray[np.str_]  # "rule", "subspace", "fallback", "simplex", "start" or "method"
    change: Array  # of the objective; NaN unless both points are feasible

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A trace from the first release lacks the last two fields."""
        objective = state["objective"]
        missing = {
            "chosen_by": np.full(len(objective), "unknown"),
            "change": np.diff(objective, prepend=np.nan),
        }
        vars(self).update(missing | state)

    def __repr__(self) -> str:
        return f"<Trace of {len(self.iteration)} iterations: {', '.join(f.name for f in fields(self))}>"

    @property
    def first_feasible(self) -> FirstFeasible | None:
        """The point from which the objective is known: iteration 0, if the start was feasible."""
        if not len(known := np.flatnonzero(np.isfinite(self.objective))):
            return None
        k = known[0]
        if not np.isfinite(self.change[k]):
            return FirstFeasible(int(self.iteration[k]), float(self.seconds[k]), float(self.objective[k]))
        seconds = float(self.seconds[k - 1]) if k else 0.0
        return FirstFeasible(int(self.iteration[k]) - 1, seconds, float(self.objective[k] - self.change[k]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a header of the field names, and a line for each iteration."""
        columns = {column.name: getattr(self, column.name).tolist() for column in fields(self)}
        lines = [list(columns), *zip(*columns.values(), strict=True)]
        write_atomically(path, "".join(",".join(map(str, line)) + "\n" for line in lines))
