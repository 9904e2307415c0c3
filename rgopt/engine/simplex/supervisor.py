"""The end of a descent by simplex steps. They are exact, so the engine's tolerances tell when it comes."""

from collections.abc import Callable

from rgopt.engine.certificate.assessor import Assessor
from rgopt.engine.certificate.rays import unboundedness
from rgopt.engine.certificate.verdict import OPTIMAL_MESSAGE, Assessment, Findings, Verdict
from rgopt.engine.iterate.outcomes import ENDLESS
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.simplex.feasibility import Feasibility
from rgopt.engine.workspace import Workspace

USUAL_ROUNDS = 4  # after which the engine may be asking for more than the proof does


class SimplexSupervisor:
    max_rounds = 40

    def __init__(
        self, work: Workspace, findings: Findings, assessor: Assessor, feasibility: Feasibility
    ) -> None:
        self.work, self.findings, self.assessor, self.feasibility = work, findings, assessor, feasibility

    def is_ready_for_check(self, rounds: int) -> bool:
        violated = self.work.violated
        return not (violated.values or violated.prices) or (
            rounds > USUAL_ROUNDS and self.assess().is_optimal
        )

    def supervise(self, descend: Callable[[], int]) -> None:
        """An endless step gives a ray. If the data refute that, the step was too slight to matter."""
        work, s, n = self.work, self.work.state, self.work.form.columns
        outcome = descend()
        self.feasibility.choose_next_steps(outcome)
        if outcome == ENDLESS:
            direction = -s.direction * s.column.value[:n] * work.scaling.unit[:n]
            self.findings.ray = unboundedness(work.form, work.scaling, direction)
            if self.findings.ray is None and not work.lower_pivot_tolerance():
                s.price_tolerance[s.moving] = 2 * range_violations(s)[1][s.moving]

    def assess(self) -> Assessment:
        return self.assessor.assess()

    def stall_verdict(self, found: Assessment) -> Verdict | None:
        return None

    def optimal_message(self) -> str:
        return OPTIMAL_MESSAGE

    def tighten(self, found: Assessment) -> None:
        """The certifier's own changes are all that these steps need."""
