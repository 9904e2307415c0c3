"""Steepest-edge weights, updated at each exchange (Forrest and Goldfarb, 1992).

Primal: the squared length of a nonbasic's edge, measured in a reference set of variables. Choosing the
current nonbasics as that set makes all weights one, so they are exact from any starting basis.
Dual: the squared length of a basic's row of B^-1. The weight of the chosen row is recomputed in each
iteration, which corrects weights that were only guessed.

Devex (Harris, 1973) saves the primal update's extra solve and product. A weight only grows, to the entering
column's times its squared ratio in the pivot row, and all start anew once they are far too large. Dantzig's
rule leaves all weights at one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rgopt.engine.form.matrix import multiply_transposed
from rgopt.engine.iterate.basis import add_basic, solve, solve_transposed
from rgopt.engine.iterate.state import NO_DEVEX, Devex, State
from rgopt.jit import kernel, step
from rgopt.linalg.lu.solve import add_to_row
from rgopt.model.roles import BASIC

MIN_WEIGHT = 1e-4  # against cancellation in the recurrences
UNDERESTIMATE = 0.25  # a row chosen on a weight this far below the true one is reconsidered
DEVEX_DRIFT = 9.0  # times the true weight, which the entering column shows


def keep_weights_for(s: State, rule: str | Callable[..., Any]) -> None:
    """The caller's own rule may ask any of the built-in ones."""
    s.skips_edge_weights = rule in ("dantzig", "devex")
    if callable(rule) or rule == "devex":
        s.devex = Devex(np.ones(len(s.role)) if callable(rule) else s.primal_weight)
    elif s.devex is not NO_DEVEX:
        s.devex = NO_DEVEX


@kernel
def reset_primal_weights(s: State) -> None:
    for j in range(len(s.role)):
        s.in_reference[j], s.primal_weight[j] = s.role[j] != BASIC, 1.0
    _reset_devex(s)


@step
def _reset_devex(s: State) -> None:
    for j in range(len(s.devex.weight)):
        s.devex.in_reference[j], s.devex.weight[j] = s.role[j] != BASIC, 1.0


@step
def update_primal_weights(s: State, leaving: int, entering: int, pivot: float) -> None:
    """Before the exchange, from its column and its row."""
    if not s.skips_edge_weights:
        _update_edge_weights(s, leaving, entering, pivot)
    if len(s.devex.weight):
        _update_devex(s, leaving, entering, pivot)


@step
def _update_devex(s: State, leaving: int, entering: int, pivot: float) -> None:
    column, row, weight, in_reference = s.column, s.row, s.devex.weight, s.devex.in_reference
    length = float(in_reference[entering])
    for k in range(column.count):
        j = column.index[k]
        if in_reference[j] and j != entering:
            length += column.value[j] * column.value[j]
    length = max(length, 1.0)
    if weight[entering] > DEVEX_DRIFT * length:
        _reset_devex(s)
        in_reference[entering], in_reference[leaving] = False, True
        s.candidates.cutoff = np.inf  # the scores outside the short list have risen
        return
    for k in range(row.count):
        j = row.index[k]
        weight[j] = max(weight[j], (row.value[j] / pivot) ** 2 * length)
    weight[leaving] = max(length / (pivot * pivot), 1.0)


@step
def _update_edge_weights(s: State, leaving: int, entering: int, pivot: float) -> None:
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
