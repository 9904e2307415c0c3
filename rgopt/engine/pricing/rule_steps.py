"""Descent along the directions of a pricing rule.

By default a kink is held once it is met, the superbasics go on down their reduced gradient until the
subspace is used up, and only then is the rule asked again. In the paper's literal form the tenders stay
basic and the rule chooses every step.

The safeguard answers a direction that does not descend, or a zigzag, with one round of the default form
priced by (4.10). Should rounding defeat that too, one kink is priced, which is the simplex method's step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rgopt.engine.certificate.first_order import FAR_OUT
from rgopt.engine.iterate.basis import SUPERBASIC
from rgopt.engine.iterate.safeguards import without_candidates
from rgopt.engine.iterate.state import (
    ADRIFT,
    ENDLESS,
    GAVE_UP,
    HANDED_OVER,
    PAUSED,
    REFACTOR,
    STUCK,
    State,
    solve_prices,
)
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.linesearch.gub import Maxima, advance_maxima, search_maxima
from rgopt.engine.linesearch.wolfe import Found, LineSearch
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.pricing import simple_rules as simple
from rgopt.engine.pricing.direction import aim_down_gradient, enter_pieces, make_tenders_basic
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.pricing.point import PricingPoint
from rgopt.engine.pricing.steepest_descent import SteepestDescent
from rgopt.engine.starts.crossover import push_prices
from rgopt.engine.subspace.move import advance, extend, release, search
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector

WINDOW, ZIGZAG = 30, 0.02  # so many steps that gain less than this share of all gains are a zigzag
STANDSTILL = 1e-13  # the share at which the zigzag is given up without the safeguard
MAX_FRUITLESS = 2  # rounds in a row
ACCURACY = 0.5  # of the line search, with a smooth term


class RuleDescent:
    def __init__(self, engine: SmoothEngine) -> None:
        form, options = engine.form, engine.monitor.options
        self.engine, self.state, self.move, self.options = engine, engine.state, engine.move, options
        self.exact = SteepestDescent(engine)
        named: dict[Any, Callable[[PricingPoint], Any]] = {
            "qp": self.exact,
            "heuristic": simple.least_subgradient,
        }
        self.rule = (
            options.pricing if callable(options.pricing) else named.get(options.pricing, simple.steepest_edge)
        )
        self.maxima, self._scratch = Maxima(form, engine.scaling), Vector(form.size)
        self._is_tender = np.arange(form.size) >= form.columns
        self._is_tender[form.constraints], self._is_tender[self.maxima.variable] = False, True
        self.tenders = form.columns + np.flatnonzero(self._is_tender[form.columns :]).astype(np.int32)
        self.is_rescuing = False  # the safeguard's round is under way
        self.subspace_is_done = False  # by the smooth steps, since the last pricing
        self._fruitless, self._gains, self._horizon = 0, [0.0], FAR_OUT

    def run(self) -> int:
        reset_primal_weights(self.state)
        return self.engine.run_steps("rule", self.engine.refresh, self._step, self.engine.relax)

    def _step(self, s: State, pause_at: int) -> int:
        holds = self.options.hold_kinks or self.is_rescuing
        self.move.stays_basic[:] = not holds and self._is_tender
        in_subspace = holds and not self.subspace_is_done and aim_down_gradient(s, self.move)
        if not in_subspace and (self.engine.violations()[1] <= s.price_tolerance).all():
            return without_candidates(s)
        if s.iterations >= pause_at:
            return PAUSED
        if np.abs(s.value).max() > self._horizon:  # a zigzag can run away without one endless step
            self._horizon *= FAR_OUT
            return ADRIFT
        if self._is_zigzagging():
            return self._fall_back()
        if in_subspace:
            went = HANDED_OVER if self.engine.form.is_smooth else self._go()
            return self._fall_back() if went == STUCK and not self.is_rescuing else went
        if self.is_rescuing:
            self.is_rescuing = False
            return PAUSED
        while not holds and not make_tenders_basic(s, self.move, self.tenders):
            self.engine.factorize()
        outcome = self._price(self.rule) if self._fruitless < MAX_FRUITLESS else None
        return self._fall_back() if outcome is None else outcome

    def _is_zigzagging(self) -> bool:
        """Only steps that do not end on held kinks can zigzag."""
        gains = self._gains  # running totals
        if self.is_rescuing or (self.options.hold_kinks and self.options.line_search != "smooth"):
            return False
        share = ZIGZAG if self.options.safeguard else STANDSTILL
        return len(gains) > WINDOW and gains[-1] - gains[-1 - WINDOW] <= share * gains[-1]

    def _fall_back(self) -> int:
        if not self.options.safeguard:
            return GAVE_UP
        self.is_rescuing, self.move.stays_basic[:], self._gains = True, False, self._gains[-1:]
        self.engine.journal.fallbacks += 1
        self.exact.forget()
        if self._fruitless <= MAX_FRUITLESS and (outcome := self._price(self.exact)) is not None:
            return outcome
        # Degenerate simplex steps may follow each other; `advance` breaks their cycles.
        if (j := simple.best_kink(self.state)) == NONE:
            return REFACTOR
        release(self.state, j)
        aim_down_gradient(self.state, self.move)
        self.subspace_is_done = False
        return self._go()

    def _price(self, rule: Callable[[PricingPoint], Any]) -> int | None:
        """Take the rule's step; None if it does not descend."""
        engine, s, move = self.engine, self.state, self.move
        point = PricingPoint(s, self._scratch)
        proposal = rule(point)
        self._fruitless += 1
        if proposal is None and rule is self.exact:  # optimal: make the basis show it
            push_prices(engine, point.basic & (point._low < point._high), self.exact.prices)
            return REFACTOR
        if proposal is None:
            return None
        p = point._vector("the pricing rule's result", proposal) * ~point.basic
        p = np.where(np.where(p > 0, point.at_upper, point.at_lower), 0.0, p)
        before = s.role.copy(), s.place.copy(), s.low.copy(), s.high.copy()
        extend(s, p, move.direction)
        is_feasible = enter_pieces(s, move)
        solve_prices(s, False)
        rates = move.direction.value * (s.role == SUPERBASIC)
        move.slope, move.curvature = float(np.where(rates != 0, s.low - s.price, 0.0) @ rates), 0.0
        if is_feasible and move.slope < -0.5 * (s.price_tolerance @ np.abs(rates)):
            self.subspace_is_done = False
            if (outcome := self._go()) != STUCK:
                return outcome
        s.role[:], s.place[:], s.low[:], s.high[:] = before
        solve_prices(s, False)
        return None

    def _go(self) -> int:
        """Search along the move, and take the step."""
        engine, s, move = self.engine, self.state, self.move
        kind = "exact" if self.is_rescuing else self.options.line_search
        has_maxima = len(self.maxima.key) > 0 and kind != "first-kink"
        walk = partial(search_maxima, s, move, self.maxima) if has_maxima else partial(search, s, move)
        if engine.form.is_smooth or kind == "smooth":
            assert engine.here is not None
            engine.curvature.update(engine.here)
            move.curvature = max(
                float(move.direction.value @ engine.curvature.times(move.direction.value)), 0.0
            )
            found = LineSearch(engine, ACCURACY, walk, is_blind=kind == "smooth").run()
            if found is not Found.STEP:
                return {Found.NO_END: ENDLESS, Found.NOTHING: STUCK, Found.SIZES: REFACTOR}[found]
        else:
            walk(-move.slope, 0.0)
            if move.length >= FAR:
                return ENDLESS if s.is_fresh else REFACTOR
        self._gains.append(self._gains[-1] - move.length * move.slope - move.kink_cost)
        if (
            move.blocker == NONE
            or move.length * abs(move.direction.value[move.blocker]) > s.value_tolerance[move.blocker]
        ):
            self._fruitless = 0
        outcome = advance_maxima(s, move, self.maxima) if has_maxima else advance(s, move)
        return engine.review_step(outcome) if engine.form.is_smooth and not s.basis.is_outdated else outcome
