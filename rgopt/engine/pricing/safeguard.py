"""Notice that a pricing rule makes no headway.

The safeguard answers a direction that does not descend, or a zigzag, with one rescue: a step priced by
(4.10), and then steps in its subspace with every kink held. Should rounding defeat that too, one kink is
priced, which is the simplex method's step.
"""

from rgopt.engine.iterate.state import State
from rgopt.engine.monitor import Stopped
from rgopt.engine.objective.linearization import FAR_OUT, is_far_out
from rgopt.model.options import Options
from rgopt.model.result import Status

WINDOW, ZIGZAG = 30, 0.02  # so many steps that gain less than this share of all gains are a zigzag
STANDSTILL = 1e-13  # the share at which the zigzag is given up without the safeguard
MAX_FRUITLESS = 2  # pricings in a row


class Safeguard:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.is_rescuing = False
        self.is_called = False  # by a step in the subspace that failed
        self.fruitless = 0  # pricings since the point last moved
        self._gains, self._horizon = [0.0], FAR_OUT  # the former are running totals

    @property
    def holds_kinks(self) -> bool:
        return self.options.hold_kinks or self.is_rescuing

    def count_step(self, gain: float, has_moved: bool) -> None:
        self._gains.append(self._gains[-1] + gain)
        if has_moved:
            self.fruitless = 0

    def is_due(self) -> bool:
        return self.is_called or self._is_zigzagging()

    def _is_zigzagging(self) -> bool:
        """Only steps that do not end on held kinks can zigzag."""
        gains, options = self._gains, self.options
        if self.is_rescuing or (options.hold_kinks and options.line_search != "smooth"):
            return False
        share = ZIGZAG if options.safeguard else STANDSTILL
        return len(gains) > WINDOW and gains[-1] - gains[-1 - WINDOW] <= share * gains[-1]

    def begin_rescue(self) -> None:
        if not self.options.safeguard:
            raise Stopped(Status.STALLED, "the pricing rule finds no descent, and the safeguard is off")
        self.is_rescuing, self.is_called, self._gains = True, False, self._gains[-1:]

    def suspects_ray(self, s: State) -> bool:
        """A zigzag can run away without one endless step. True once for each horizon that it passes."""
        if has_passed := is_far_out(s, self._horizon):
            self._horizon *= FAR_OUT
        return has_passed
