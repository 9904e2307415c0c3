"""Notice line searches that lead nowhere or never end."""

from dataclasses import dataclass

import numpy as np

MAX_IDLE, IDLE_SHARE = 3, 0.9  # steps that lower neither the objective nor, to this share, the violations
PATIENCE = 100  # line searches, and two per column, before a ray is looked for
SAME_VALUE = 1e-12


@dataclass
class Watchdog:
    """A violation is the worst of the prices', relative to the gradient's size."""

    columns: int
    has_gained: bool = True  # the last line search lowered the objective by more than rounding
    _searches: int = 0
    _idle: int = 0
    _least_since_gain: float = np.inf
    _last_objective: float = np.inf  # these two as of the last call of `has_advanced`
    _least_violation: float = np.inf

    def count(self, violation: float, has_moved: bool) -> None:
        is_better = self.has_gained or violation < IDLE_SHARE * self._least_since_gain
        self._idle = 0 if is_better else self._idle + has_moved
        self._least_since_gain = violation if self.has_gained else min(violation, self._least_since_gain)
        self._searches += 1

    def suspects_ray(self) -> bool:
        return self._searches == PATIENCE + 2 * self.columns

    def runs_out(self, patience: int) -> bool:
        """True once for every so many idle steps."""
        if self._idle < patience:
            return False
        self._idle = 0
        return True

    def has_advanced(self, objective: float, violation: float) -> bool:
        is_lower = objective < self._last_objective - SAME_VALUE * abs(objective)
        is_nearer = violation < self._least_violation / 2
        self._last_objective, self._least_violation = objective, min(violation, self._least_violation)
        return is_lower or is_nearer
