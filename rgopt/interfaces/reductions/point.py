"""What a reduction restores."""

from dataclasses import dataclass

from rgopt.model.checks import Array


@dataclass(frozen=True)
class Point:
    """Values and duals, with the meanings that they have in a `Result`.

    Of an infeasible problem, `row_duals` is the Farkas vector y and `reduced_costs` is -A'y. These are duals
    for an objective of zero, so they are restored like any others.
    """

    x: Array
    row_duals: Array
    reduced_costs: Array
