"""The timed loop of updates and solves that all the general solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from time import perf_counter

import numpy as np

from rgopt.model.checks import is_same

Solution = tuple[np.ndarray, np.ndarray]  # x, and row duals y with which the reduced costs are c - A'y


@dataclass(frozen=True)
class Run:
    status: str
    solutions: list[Solution]
    seconds: float


def changes(data: list[dict]) -> list[dict]:
    """For each set of arguments but the first, those that differ from the set before."""
    return [{key: new[key] for key in new if not is_same(new[key], old[key])} for old, new in pairwise(data)]


def in_sequence(
    set_up: Callable[[], object],
    update: Callable[..., object],
    solve: Callable[[], tuple[str, Solution]],
    updates: list[dict],
) -> Run:
    """Time the calls, up to the first solve whose status is not "optimal"."""
    started, solutions = perf_counter(), []
    set_up()
    for changed in [{}, *updates]:
        if changed:
            update(**changed)
        status, solution = solve()
        if status != "optimal":
            break
        solutions.append(solution)
    return Run(status, solutions, perf_counter() - started)
