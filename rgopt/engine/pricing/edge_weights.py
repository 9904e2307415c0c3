"""Steepest-edge weights, updated at each exchange (Forrest and Goldfarb, 1992).

Primal: the squared length of a nonbasic's edge, measured in a reference set of variables. Choosing the
current nonbasics as that set makes all weights one, so they are exact from any starting basis.
Dual: the squared length of a basic's row of B^-1. The weight of the chosen row is recomputed in each
iteration, which corrects weights that were only guessed.
"""

from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, solve, solve_transposed
from rgopt.engine.iterate.state import State
from rgopt.jit import kernel, step
from rgopt.linalg.lu.solve import add_to_row
from rgopt.model.roles import BASIC

MIN_WEIGHT = 1e-4  # against cancellation in the recurrences
UNDERESTIMATE = 0.25  # a row chosen on a weight this far below the true one is reconsidered


@kernel
def reset_primal_weights(s: State) -> None:
    for j in range(len(s.role)):
        s.in_reference[j], s.primal_weight[j] = s.role[j] != BASIC, 1.0


@step
def update_primal_weights(s: State, leaving: int, entering: int, pivot: float) -> None:
    column, row, weight = s.column, s.row, s.primal_weight
    length = float(s.in_reference[entering])
    for k in range(column.count):
        j = column.index[k]
        if s.in_reference[j] and j != entering:
            length += column.value[j] * column.value[j]
            add_basic(s.basis, j, column.value[j])
    solve_transposed(s.basis, s.spare_inverse_row, False)
    multiply_transposed(s.matrix, s.spare_inverse_row, s.role, BASIC, s.spare_row)
    for k in range(row.count):
        j = row.index[k]
        ratio = row.value[j] / pivot
        least = max(s.in_reference[j] + s.in_reference[entering] * ratio * ratio, MIN_WEIGHT)
        weight[j] = max(weight[j] + ratio * (ratio * length - 2.0 * s.spare_row.value[j]), least)
    weight[leaving] = max(length / (pivot * pivot), MIN_WEIGHT)


@step
def confirm_dual_weight(s: State, leaving: int) -> bool:
    """Recompute the weight from `inverse_row`; False if the choice rested on a gross underestimate."""
    row, length, guess = s.inverse_row, 0.0, s.dual_weight[leaving]
    for k in range(row.count):
        length += row.value[row.index[k]] * row.value[row.index[k]]
    s.dual_weight[leaving] = max(length, MIN_WEIGHT)
    return guess >= UNDERESTIMATE * length


@step
def update_dual_weights(s: State, leaving: int, entering: int, pivot: float) -> None:
    row, column, weight, overlap = s.inverse_row, s.column, s.dual_weight, s.spare_column
    for k in range(row.count):
        add_to_row(s.basis.factors, row.index[k], row.value[row.index[k]])
    solve(s.basis, overlap, False)
    length = weight[leaving]
    for k in range(column.count):
        j = column.index[k]
        ratio = column.value[j] / pivot
        weight[j] = max(weight[j] + ratio * (ratio * length - 2.0 * overlap.value[j]), MIN_WEIGHT)
    weight[entering] = max(length / (pivot * pivot), MIN_WEIGHT)
