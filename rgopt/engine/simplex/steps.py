"""The compiled primal and dual steps, as parts of a run.

Each kind relies on one kind of feasibility, which it restores after every factorization: primal steps by
moving bounds, and dual steps by shifting costs.
"""

import numpy as np

from rgopt.engine.iterate.state import State, solve_prices, solve_values
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.simplex import dual, primal
from rgopt.model.checks import Array

LOOSEST = 1e-5  # of the tolerances


class PrimalSteps:
    """(RG2) for piecewise-linear costs. Every step ends at a kink, so no subspace is left for (RG1)."""

    def __init__(self, s: State, phase: str = "primal") -> None:
        self.state, self.phase = s, phase

    def begin(self) -> None:
        reset_primal_weights(self.state)

    def can_move(self) -> bool:
        """The superbasics of a start are priced with the nonbasics."""
        return False

    def step(self, pause_at: int) -> int:
        return primal.primal_steps(self.state, pause_at)

    def refresh(self) -> None:
        s = self.state
        solve_values(s, False)
        primal.restore_primal_feasibility(s)
        solve_prices(s, False)
        primal.list_primal_candidates(s)

    def relax(self) -> bool:
        return _loosen(self.state.price_tolerance)


class DualSteps:
    def __init__(self, s: State, phase: str = "dual") -> None:
        self.state, self.phase = s, phase

    def begin(self) -> None:
        """Their weights stay valid from run to run."""

    def step(self, pause_at: int) -> int:
        return dual.dual_steps(self.state, pause_at)

    def refresh(self) -> None:
        s = self.state
        solve_prices(s, False)
        dual.restore_dual_feasibility(s, True)
        solve_values(s, False)
        dual.list_dual_candidates(s)

    def relax(self) -> bool:
        return _loosen(self.state.value_tolerance)


def _loosen(tolerance: Array) -> bool:
    tolerance *= 10
    return bool(np.median(tolerance) < LOOSEST)
