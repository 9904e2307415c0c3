"""Rounds in which a pricing rule chooses the directions, whether or not the objective has a smooth part."""

from rgopt.engine.certificate.first_order import SmoothDriver
from rgopt.engine.iterate.state import CONVERGED, GAVE_UP, HANDED_OVER, STUCK
from rgopt.engine.monitor import Stopped
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.pricing.rule_steps import RuleDescent
from rgopt.model.max_affine import MaxAffine
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Status


def needs_rule(problem: Problem, options: Options) -> bool:
    """False if the compiled steps of the other drivers already do what the options ask."""
    if options.pricing not in ("auto", "kink") or options.line_search == "smooth" or not options.hold_kinks:
        return True
    has_maxima = any(isinstance(term, MaxAffine) for term in problem.terms)
    return has_maxima and options.pricing == "kink" and options.line_search == "exact"


class RuleDriver(SmoothDriver):
    def __init__(self, engine: SmoothEngine, origin: str) -> None:
        super().__init__(engine, origin)
        self.descent = RuleDescent(engine)

    def _run_steps(self) -> int:
        move = self.engine.move
        while (outcome := self.descent.run()) == HANDED_OVER:
            move.is_confined = True  # (RG1) proper: quasi-Newton steps that release nothing
            outcome = super()._run_steps()
            move.is_confined, self.descent.subspace_is_done = False, True
            if outcome not in (CONVERGED, STUCK):
                break
        if outcome == GAVE_UP:
            raise Stopped(Status.STALLED, "the pricing rule finds no descent, and the safeguard is off")
        return outcome
