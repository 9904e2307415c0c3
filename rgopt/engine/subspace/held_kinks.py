"""(RG1) between the steps of a pricing rule: the superbasics move, and no variable leaves its kink.

A piecewise-linear objective is linear in that subspace, so the steps follow the reduced gradient (4.2).
A smooth one gets the usual quasi-Newton steps, confined to the subspace, until they converge there.
"""

from rgopt.engine.iterate.outcomes import CONVERGED, HANDED_OVER, PAUSED, STUCK, SUSPECTS_RAY
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.direction import follow_reduced_gradient
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.pricing.line_step import LineStep
from rgopt.engine.pricing.safeguard import Safeguard
from rgopt.engine.steps import Steps


class HeldKinkSteps:
    def __init__(
        self, smooth: Linearization, safeguard: Safeguard, line_step: LineStep, quasi_newton: Steps
    ) -> None:
        self.smooth, self.state, self.move = smooth, smooth.state, smooth.work.move
        self.safeguard, self.line_step, self.quasi_newton = safeguard, line_step, quasi_newton
        self.is_used_up = False  # the subspace, by the quasi-Newton steps, since the last pricing

    @property
    def phase(self) -> str:
        return self.quasi_newton.phase if self.move.is_confined else "rule"

    def begin(self) -> None:
        """Quasi-Newton steps that were cut short are not taken up again."""
        self.is_used_up |= self.move.is_confined
        self.move.is_confined = False
        reset_primal_weights(self.state)

    def can_move(self) -> bool:
        if self.move.is_confined:
            return True
        is_open = self.safeguard.holds_kinks and not (self.is_used_up or self.safeguard.is_due())
        return is_open and follow_reduced_gradient(self.state, self.move)

    def step(self, pause_at: int) -> int:
        if self.move.is_confined:
            return self._quasi_newton_step(pause_at)
        if self.state.iterations >= pause_at:
            return PAUSED
        if self.safeguard.suspects_ray(self.state):
            return SUSPECTS_RAY
        self.move.stays_basic[:] = False
        if self.smooth.work.form.is_smooth:
            self.move.is_confined = True
            self.quasi_newton.begin()
            return HANDED_OVER
        outcome = self.line_step.take()
        self.safeguard.is_called = outcome == STUCK and not self.safeguard.is_rescuing
        return PAUSED if self.safeguard.is_called else outcome

    def choosers(self, steps: int) -> dict[str, int]:
        return {"subspace": steps}

    def _quasi_newton_step(self, pause_at: int) -> int:
        outcome = self.quasi_newton.step(pause_at)
        if outcome not in (CONVERGED, STUCK):
            return outcome
        self.begin()
        return HANDED_OVER
