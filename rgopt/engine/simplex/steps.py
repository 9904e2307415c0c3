"""The compiled primal and dual steps, as parts of a run.

Each kind relies on one kind of feasibility, which it restores after every factorization: primal steps by
moving bounds, and dual steps by shifting costs.

The loop over scenarios takes the same steps without returning to Python. It calls compiled copies of the two
refreshes; a solve by the engine runs their plain versions, and so has nothing more to compile.
"""

import numpy as np

from rgopt.engine.form.costs import first_kink
from rgopt.engine.iterate.state import (
    State,
    locate_outside_basis,
    make_basic,
    make_nonbasic,
    solve_prices,
    solve_values,
)
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.simplex import dual, primal
from rgopt.jit import step
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC, NONBASIC

LOOSEST = 1e-5  # of the tolerances


def refresh_for_primal(s: State, is_solved: bool) -> None:
    """If the iterate `is_solved` already, its basics must be in range."""
    if not is_solved:
        solve_values(s, False)
        primal.restore_primal_feasibility(s)
        solve_prices(s, False)
    primal.list_primal_candidates(s)


def refresh_for_dual(s: State, has_prices: bool, shift: bool) -> int:
    """Return the number of prices that no bound can mend; their costs `shift`, or else stay.

    New bounds leave the prices as they are, so after those alone the iterate `has_prices`.
    """
    unplaced = 0
    if not has_prices:
        solve_prices(s, False)
        unplaced = dual.restore_dual_feasibility(s, shift)
    solve_values(s, False)
    dual.list_dual_candidates(s)
    return unplaced


compiled_refresh_for_primal, compiled_refresh_for_dual = step(refresh_for_primal), step(refresh_for_dual)


@step
def move_bounds(s: State, j: int, low: float, high: float) -> None:
    """Give new bounds to a variable of one piece. If it was held at one of them, it stays there."""
    kink, piece = s.costs.kink, first_kink(s.costs, j)
    kink[piece], kink[piece + 1] = low, high
    if s.role[j] == BASIC:
        make_basic(s, j, piece)
    elif s.role[j] == NONBASIC and abs(kink[s.place[j]]) < np.inf:
        make_nonbasic(s, j, s.place[j])
        s.value[j] = kink[s.place[j]]
    else:
        s.value[j] = 0.0
        locate_outside_basis(s, j, True)


class PrimalSteps:
    """(RG2) for piecewise-linear costs. Every step ends at a kink, so no subspace is left for (RG1)."""

    def __init__(self, s: State, phase: str = "primal", chosen_by: str = "simplex") -> None:
        self.state, self.phase, self.chosen_by = s, phase, chosen_by

    def begin(self) -> None:
        reset_primal_weights(self.state)

    def can_move(self) -> bool:
        """The superbasics of a start are priced with the nonbasics."""
        return False

    def step(self, pause_at: int) -> int:
        return primal.primal_steps(self.state, pause_at)

    def choosers(self, steps: int) -> dict[str, int]:
        return {self.chosen_by: steps}

    def refresh(self) -> None:
        refresh_for_primal(self.state, False)

    def relax(self) -> bool:
        return _loosen(self.state.price_tolerance)


class DualSteps:
    def __init__(self, s: State, phase: str = "dual") -> None:
        self.state, self.phase = s, phase

    def begin(self) -> None:
        """Their weights stay valid from run to run."""

    def step(self, pause_at: int) -> int:
        return dual.dual_steps(self.state, pause_at)

    def choosers(self, steps: int) -> dict[str, int]:
        return {"simplex": steps}

    def refresh(self) -> None:
        refresh_for_dual(self.state, False, True)

    def relax(self) -> bool:
        return _loosen(self.state.value_tolerance)


def _loosen(tolerance: Array) -> bool:
    tolerance *= 10
    return bool(np.median(tolerance) < LOOSEST)
