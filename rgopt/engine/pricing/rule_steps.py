"""(RG2) along the directions of a pricing rule.

By default a kink is held once it is met, and the rule is asked only when the subspace is used up. In the
paper's literal form the tenders stay basic and the rule chooses every step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rgopt.engine.iterate.outcomes import PAUSED, REFACTOR, STUCK, SUSPECTS_RAY
from rgopt.engine.iterate.safeguards import without_candidates
from rgopt.engine.iterate.state import solve_prices
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.direction import enter_pieces, follow_reduced_gradient, make_tenders_basic
from rgopt.engine.pricing.line_step import LineStep
from rgopt.engine.pricing.point import PricingPoint
from rgopt.engine.pricing.safeguard import MAX_FRUITLESS, Safeguard
from rgopt.engine.pricing.simple_rules import best_kink, least_subgradient, steepest_edge
from rgopt.engine.pricing.steepest_descent import SteepestDescent
from rgopt.engine.starts.crossover.pushes import push_prices
from rgopt.engine.subspace.held_kinks import HeldKinkSteps
from rgopt.engine.subspace.move import extend, release
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector
from rgopt.model.roles import SUPERBASIC

Rule = Callable[[PricingPoint], Any]
# The rules that the option `pricing` can name, apart from "qp", which keeps a warm start from call to call.
RULES: dict[str, Rule] = {"auto": steepest_edge, "kink": steepest_edge, "heuristic": least_subgradient}


class RuleSteps:
    phase = "rule"

    def __init__(
        self, smooth: Linearization, safeguard: Safeguard, line_step: LineStep, subspace: HeldKinkSteps
    ) -> None:
        self.work, self.state, self.move = smooth.work, smooth.state, smooth.work.move
        self.safeguard, self.line_step, self.subspace = safeguard, line_step, subspace
        form, pricing = self.work.form, self.work.monitor.options.pricing
        self.exact = SteepestDescent(self.work)
        self.rule = pricing if callable(pricing) else self.exact if pricing == "qp" else RULES[pricing]
        self._scratch = Vector(form.size)
        self._is_tender = np.arange(form.size) >= form.columns
        self._is_tender[form.constraints], self._is_tender[line_step.maxima.variable] = False, True
        self.tenders = form.columns + np.flatnonzero(self._is_tender[form.columns :]).astype(np.int32)

    def begin(self) -> None:
        self.subspace.begin()

    def step(self, pause_at: int) -> int:
        s, safeguard = self.state, self.safeguard
        self.move.stays_basic[:] = not safeguard.holds_kinks and self._is_tender
        if (range_violations(s)[1] <= s.price_tolerance).all():
            return without_candidates(s)
        if s.iterations >= pause_at:
            return PAUSED
        if safeguard.suspects_ray(s):
            return SUSPECTS_RAY
        if safeguard.is_due():
            return self._fall_back()
        if safeguard.is_rescuing:  # its subspace is used up
            safeguard.is_rescuing = False
            return PAUSED
        while not safeguard.holds_kinks and not make_tenders_basic(s, self.move, self.tenders):
            self.work.factorize()
        outcome = self._price(self.rule) if safeguard.fruitless < MAX_FRUITLESS else None
        return self._fall_back() if outcome is None else outcome

    def _fall_back(self) -> int:
        self.safeguard.begin_rescue()
        self.move.stays_basic[:] = False
        self.work.journal.fallbacks += 1
        self.exact.forget()
        if self.safeguard.fruitless <= MAX_FRUITLESS and (outcome := self._price(self.exact)) is not None:
            return outcome
        # Degenerate simplex steps may follow each other; `advance` breaks their cycles.
        if (j := best_kink(self.state)) == NONE:
            return REFACTOR
        release(self.state, j)
        follow_reduced_gradient(self.state, self.move)
        self.subspace.is_used_up = False
        return self.line_step.take()

    def _price(self, rule: Rule) -> int | None:
        """Take the rule's step; None if it does not descend."""
        s, move = self.state, self.move
        point = PricingPoint(s, self._scratch)
        proposal = rule(point)
        self.safeguard.fruitless += 1
        if proposal is None and rule is self.exact:  # optimal: make the basis show it
            push_prices(self.work, point.basic & (point._low < point._high), self.exact.prices)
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
            self.subspace.is_used_up = False
            if (outcome := self.line_step.take()) != STUCK:
                return outcome
        s.role[:], s.place[:], s.low[:], s.high[:] = before
        solve_prices(s, False)
        return None
