"""HiGHS: simplex steps, which keep their basis between solves, an interior-point method or an active set."""

from collections.abc import Sequence

import numpy as np

import rgopt
from benchmarks.general.sequence import Run, Solution, changes, in_sequence
from benchmarks.highs import load_highs, run_loaded


def solve(
    programs: list[rgopt.Problem], time_limit: float, tolerance: float | None, **options: object
) -> Run:
    if any(program.terms for program in programs[1:]):
        raise ValueError("HiGHS is given sequences of LPs only")
    if tolerance is not None:
        options["ipm_optimality_tolerance"] = tolerance
    highs, answers = load_highs(programs[0], time_limit=float(time_limit), **options), []
    data = [
        {"c": p.c, "bounds": np.array([p.lower, p.upper]), "sides": np.array([p.row_lower, p.row_upper])}
        for p in programs
    ]
    columns = np.arange(len(programs[0].c), dtype=np.int32)

    def update(c: np.ndarray | None = None, bounds: Sequence = (), sides: Sequence = ()) -> None:
        if c is not None:
            highs.changeColsCost(len(columns), columns, c)
        if len(bounds):
            highs.changeColsBounds(len(columns), columns, *bounds)
        for row, (lower, upper) in enumerate(zip(*sides, strict=True)):
            highs.changeRowBounds(row, lower, upper)

    def run() -> tuple[str, Solution]:
        answers.append(answer := run_loaded(highs))
        return answer.status, (answer.x, answer.row_duals)

    found = in_sequence(lambda: None, update, run, changes(data))
    return Run(found.status, found.solutions, sum(answer.seconds for answer in answers))  # only `run` counts
