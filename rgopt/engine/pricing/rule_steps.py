"""(RG2) along the directions of a pricing rule.

By default a kink is held once it is met, and the rule is asked only when the subspace is used up. In the
paper's literal form the tenders stay basic and the rule chooses every step.
"""

import numpy as np

from rgopt.engine.iterate.outcomes import PAUSED, REFACTOR, STUCK, SUSPECTS_RAY
from rgopt.engine.iterate.safeguards import without_candidates
from rgopt.engine.iterate.state import Places
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.direction import aim, expel_fixed_basics, make_tenders_basic
from rgopt.engine.pricing.line_step import LineStep
from rgopt.engine.pricing.point import NO_STEP, Pivot, PricingPoint, Proposal, TrialStep
from rgopt.engine.pricing.rules import BuiltInRules, Rule
from rgopt.engine.pricing.safeguard import MAX_FRUITLESS, Safeguard
from rgopt.engine.starts.crossover.pushes import push_prices
from rgopt.engine.subspace.held_kinks import HeldKinkSteps
from rgopt.linalg.sparse import Vector
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC


class RuleSteps:
    phase = "rule"

    def __init__(
        self, smooth: Linearization, safeguard: Safeguard, line_step: LineStep, subspace: HeldKinkSteps
    ) -> None:
        self.work, self.state, self.move = smooth.work, smooth.state, smooth.work.move
        self.safeguard, self.line_step, self.subspace = safeguard, line_step, subspace
        form, options = self.work.form, self.work.monitor.options
        self.built_in, self.scratch, pricing = BuiltInRules(self.work), Vector(form.size), options.pricing
        self.rule: Rule = (
            pricing if callable(pricing) else self.built_in.named(pricing, options.effective_metric)
        )
        self._is_tender = np.arange(form.size) >= form.columns
        self._is_tender[form.constraints], self._is_tender[line_step.maxima.variable] = False, True
        self.tenders = form.columns + np.flatnonzero(self._is_tender[form.columns :]).astype(np.int32)
        self._chosen_by = "rule"
        self._examined = 0  # variables, for fixed basics
        self._pivots_shown = self.state.basis.exchanges

    def begin(self) -> None:
        self._examined = 0
        self.subspace.begin()

    def choosers(self, steps: int) -> dict[str, int]:
        return {self._chosen_by: steps}

    def step(self, pause_at: int) -> int:
        s, safeguard = self.state, self.safeguard
        self.move.stays_basic[:] = not safeguard.holds_kinks and self._is_tender
        if not self._examined and not self._is_stationary():
            self._expel_fixed_basics()
        if self._is_stationary():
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
        self._chosen_by = "rule"
        outcome = self._price(self.rule, self._new_pivot()) if safeguard.fruitless < MAX_FRUITLESS else None
        return self._fall_back() if outcome is None else outcome

    def _is_stationary(self) -> bool:
        return bool((range_violations(self.state)[1] <= self.state.price_tolerance).all())

    def _expel_fixed_basics(self) -> None:
        while (done := expel_fixed_basics(self.state, self._examined)) < len(self.state.role):
            self._examined = done
            self.work.factorize()
        self._examined = done

    def _new_pivot(self) -> Pivot | None:
        basis = self.state.basis
        is_new, self._pivots_shown = basis.exchanges > self._pivots_shown, basis.exchanges
        stands = basis.role[basis.entered] == BASIC != basis.role[basis.left]  # a change of key may undo it
        return Pivot(basis.entered, basis.left, basis.pivot) if is_new and stands else None

    def _fall_back(self) -> int:
        self.safeguard.begin_rescue()
        self.move.stays_basic[:], self._chosen_by = False, "fallback"
        self.work.journal.fallbacks += 1
        self.built_in.forget()
        may_price = self.safeguard.fruitless <= MAX_FRUITLESS
        if may_price and (outcome := self._price(self.built_in.named("qp"))) is not None:
            return outcome
        if (j := self.built_in.named("kink")(PricingPoint(self))) is None:
            return REFACTOR
        aim(self.state, self.move, j)
        self.subspace.is_used_up = False
        return self.line_step.take()

    def _price(self, rule: Rule, last_pivot: Pivot | None = None) -> int | None:
        """Take the rule's step; None if it does not descend."""
        s, point, exact = self.state, PricingPoint(self, last_pivot), self.built_in.exact
        exact.optimal_prices = None
        try:
            answer = rule(point)
        finally:
            point._pricer = None
        proposal = None if answer is None else point._proposal("the pricing rule's result", answer)
        # Degenerate simplex steps may follow each other; `advance` breaks their cycles.
        self.safeguard.fruitless += not (isinstance(proposal, int) and self.safeguard.holds_kinks)
        if proposal is None and exact.optimal_prices is not None:  # make the basis show it
            push_prices(self.work, (s.role == BASIC) & (point._low < point._high), exact.optimal_prices)
            return REFACTOR
        if proposal is None:
            return None
        places = Places(s)
        if aim(s, self.move, _within_bounds(point, proposal)):
            self.subspace.is_used_up = False
            if (outcome := self.line_step.take()) != STUCK:
                return outcome
        places.restore()
        return None

    def try_step(self, point: PricingPoint, proposal: Array | int) -> TrialStep:
        places, proposal = Places(self.state), _within_bounds(point, proposal)
        try:
            if not aim(self.state, self.move, proposal):
                return NO_STEP
            trial = self.line_step.try_out()
        finally:
            places.restore()
        return (
            trial if isinstance(proposal, int) else trial._replace(length=trial.length / abs(proposal).max())
        )

    def propose(self, point: PricingPoint, name: str, metric: str) -> Proposal:
        return self.built_in.named(name, metric)(point)


def _within_bounds(point: PricingPoint, p: Array | int) -> Array | int:
    """Without the rates that would leave a bound at once."""
    return p if isinstance(p, int) else np.where(np.isinf(np.where(p > 0, point._high, point._low)), 0.0, p)
