"""What a reduction restores."""

from dataclasses import dataclass

from rgopt.model.checks import Array


@dataclass(frozen=True)
class Point:
    """Values and duals, with the meanings that they have in a `Result`."""

    x: Array
    row_duals: Array
    reduced_costs: Array
