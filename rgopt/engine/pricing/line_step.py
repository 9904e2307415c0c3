"""A step along a direction that a rule has chosen, with the line search that the options name."""

from functools import partial

from rgopt.engine.iterate.outcomes import ENDLESS, REFACTOR, STUCK
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.linesearch.gub import Maxima, advance_maxima, minimize_over_maxima
from rgopt.engine.linesearch.wolfe import LineSearch, SearchEnd
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.safeguard import Safeguard
from rgopt.engine.subspace.move import advance, minimize_along
from rgopt.linalg.lu.pool import NONE

ACCURACY = 0.5  # of the line search, with a smooth term


class LineStep:
    def __init__(self, smooth: Linearization, safeguard: Safeguard) -> None:
        self.smooth, self.safeguard = smooth, safeguard
        self.maxima = Maxima(smooth.work.form, smooth.work.scaling)

    def take(self) -> int:
        """Along the workspace's move. Return the outcome."""
        smooth, work, s, move = self.smooth, self.smooth.work, self.smooth.state, self.smooth.work.move
        kind = "exact" if self.safeguard.is_rescuing else work.monitor.options.line_search
        has_maxima = len(self.maxima.key) > 0 and kind != "first-kink"
        walk = (
            partial(minimize_over_maxima, s, move, self.maxima)
            if has_maxima
            else partial(minimize_along, s, move)
        )
        if work.form.is_smooth or kind == "smooth":
            assert smooth.here is not None
            smooth.curvature.update(smooth.here)
            rates = move.direction.value
            move.curvature = max(float(rates @ smooth.curvature.times(rates)), 0.0)
            end = LineSearch(smooth, ACCURACY, walk, is_blind=kind == "smooth").run()
            if end is not SearchEnd.STEP:
                return {SearchEnd.NO_END: ENDLESS, SearchEnd.NOTHING: STUCK, SearchEnd.SIZES: REFACTOR}[end]
        else:
            walk(-move.slope, 0.0)
            if move.length >= FAR:
                return ENDLESS if s.is_fresh else REFACTOR
        j = move.blocker
        has_moved = j == NONE or move.length * abs(move.direction.value[j]) > s.value_tolerance[j]
        self.safeguard.count_step(-move.length * move.slope - move.kink_cost, has_moved)
        outcome = advance_maxima(s, move, self.maxima) if has_maxima else advance(s, move)
        return smooth.review_step(outcome) if work.form.is_smooth and not s.basis.is_outdated else outcome
