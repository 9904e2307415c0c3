"""Let active-set steps go on for as long as they look cheaper than the interior path.

Work is estimated from counts, and looked at after fixed numbers of steps, so no choice depends on the clock.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine.iterate.violations import count_superbasics
from rgopt.engine.strategy import Origin
from rgopt.engine.strategy import race as strategy
from rgopt.engine.strategy.race import StepCounts
from rgopt.engine.workspace import Workspace

NEVER = 2**62


class PathPays(Exception):
    """Ends the steps, at a consistent iterate."""


class Race:
    def __init__(self, work: Workspace, path_is_within: Callable[[float], bool]) -> None:
        self.work, self.path_is_within = work, path_is_within
        self._spent, self._most_candidates, self._newton_steps = 0.0, 1, 0
        self._counted_to = self._next_look = NEVER  # until the starts have taken their steps

    def look_if_due(self, phase: str) -> int:
        """To be called between steps. Return the iteration count at which the next look is due."""
        iterations = self.work.state.iterations
        if self._counted_to == NEVER:
            self._counted_to, self._next_look = iterations, iterations + strategy.first_steps(self.work.form)
        is_due = iterations >= self._next_look or (phase == "newton" and self._next_look < NEVER)
        if is_due and self.path_is_within(self._expected_work(phase)):
            self._next_look = NEVER
            raise PathPays
        return self._next_look

    def _expected_work(self, phase: str) -> float:
        form, s, counts = self.work.form, self.work.state, self._counts()
        step = strategy.step_work(form, phase, counts)
        self._spent += step * (s.iterations - self._counted_to)
        self._counted_to = s.iterations
        self._next_look = s.iterations + strategy.next_steps(form, s.iterations, self._spent, step)
        if not counts.candidates:
            return 0.0
        has_basis = self.work.origin is Origin.BASIS
        if phase == "newton":
            self._newton_steps += 1
            return np.inf if strategy.leaves_newton_steps(self._newton_steps, has_basis) else 0.0
        self._most_candidates = max(self._most_candidates, counts.candidates)
        return strategy.expected_work(phase, counts, self._most_candidates, self._spent, step, has_basis)

    def _counts(self) -> StepCounts:
        s, factors = self.work.state, self.work.state.basis.factors
        prices_curvature = s.multiplier_change.density * self.work.form.is_smooth
        return StepCounts(
            column_density=max(s.column.density, s.spare_column.density),
            row_density=max(s.inverse_row.density, s.spare_inverse_row.density, prices_curvature),
            factor_entries=int(
                factors.lower_columns.start[factors.size] + factors.upper_rows.start[factors.size]
            ),
            superbasics=count_superbasics(s),
            candidates=int(np.count_nonzero(s.candidates.merit)),
        )
