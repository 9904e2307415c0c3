"""A step along a direction that a rule has chosen, with the line search that the options name."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rgopt.engine.iterate.outcomes import ENDLESS, REFACTOR, STUCK
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.linesearch.gub import Maxima, advance_maxima, lower_maxima, minimize_over_maxima
from rgopt.engine.linesearch.wolfe import LineSearch, SearchEnd
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.point import NO_STEP, TrialStep
from rgopt.engine.pricing.safeguard import Safeguard
from rgopt.engine.subspace.move import advance, linear_change, minimize_along
from rgopt.linalg.lu.pool import NONE

ACCURACY = 0.5  # of the line search, with a smooth term


class LineStep:
    def __init__(self, smooth: Linearization, safeguard: Safeguard) -> None:
        self.smooth, self.safeguard = smooth, safeguard
        self.maxima = Maxima(smooth.work.form, smooth.work.scaling)

    @property
    def _kind(self) -> str:
        return "exact" if self.safeguard.is_rescuing else self.smooth.work.monitor.options.line_search

    @property
    def _changes_keys(self) -> bool:
        return len(self.maxima.key) > 0 and self._kind != "first-kink"

    def take(self) -> int:
        """Along the workspace's move. Return the outcome."""
        smooth, work, s, move = self.smooth, self.smooth.work, self.smooth.state, self.smooth.work.move
        end, _ = self._search(is_trial=False)
        if end is SearchEnd.NO_END and not (s.is_fresh or self._needs_calls):
            return REFACTOR
        if end is not SearchEnd.STEP:
            return {SearchEnd.NO_END: ENDLESS, SearchEnd.NOTHING: STUCK, SearchEnd.SIZES: REFACTOR}[end]
        j = move.blocker
        has_moved = j == NONE or move.length * abs(move.direction.value[j]) > s.value_tolerance[j]
        self.safeguard.count_step(-linear_change(move), has_moved)
        outcome = advance_maxima(s, move, self.maxima) if self._changes_keys else advance(s, move)
        if lower_maxima(s, self.maxima):
            outcome = REFACTOR
        return smooth.review_step(outcome) if work.form.is_smooth and not s.basis.is_outdated else outcome

    def try_out(self) -> TrialStep:
        """The same search, which leaves the point and the later steps as they would have been."""
        work, walk = self.smooth.work, self.smooth.state.primal_walk
        usual_reach = walk.usual_reach
        (end, gain), walk.usual_reach = self._search(is_trial=True), usual_reach
        if end is not SearchEnd.STEP:
            return TrialStep(np.inf, np.inf, None) if end is SearchEnd.NO_END else NO_STEP
        blocker = None if work.move.blocker == NONE else work.move.blocker
        return TrialStep(work.move.length, max(gain, 0.0) * work.scaling.cost_unit, blocker)

    @property
    def _needs_calls(self) -> bool:
        return self.smooth.work.form.is_smooth or self._kind == "smooth"

    def _search(self, is_trial: bool) -> tuple[SearchEnd, float]:
        """How it has ended, and the scaled gain."""
        smooth, s, move = self.smooth, self.smooth.state, self.smooth.work.move
        walk: Callable[[float, float], None] = partial(minimize_along, s, move)
        if self._changes_keys:
            walk = partial(minimize_over_maxima, s, move, self.maxima)
        if not self._needs_calls:
            walk(-move.slope, 0.0)
            end = SearchEnd.STEP if move.length < FAR else SearchEnd.NO_END
            return end, -linear_change(move)
        assert smooth.here is not None
        smooth.curvature.update(smooth.here)
        rates = move.direction.value
        move.curvature = max(float(rates @ smooth.curvature.times(rates)), 0.0)
        search = LineSearch(smooth, ACCURACY, walk, is_blind=self._kind == "smooth", is_trial=is_trial)
        return search.run(), search.gain
