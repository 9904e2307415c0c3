"""Prove the verdict that the steps suggest, or else change the tolerances of the variables at fault."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from rgopt.engine.certificate.assessor import Assessor
from rgopt.engine.certificate.optimality import typical_entry
from rgopt.engine.certificate.verdict import Assessment, Findings, Verdict
from rgopt.engine.iterate.state import TOLERANCE
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.monitor import Stopped
from rgopt.engine.workspace import Workspace
from rgopt.linalg.lu.elimination import SAFEST_THRESHOLD
from rgopt.model.result import Status

PATIENT_ROUNDS = 9  # after which rows that seem to disagree are widened, even if by too little for a proof
ILL_POSED = "no point meets all rows and bounds; some nearly do, but their misses decide the cost"
NEAR_MISS = 1e-5  # relative; the message of a smaller infeasibility points to rounding


class Supervisor(Protocol):
    """What differs between piecewise-linear and smooth objectives, in a descent and in its verdict."""

    max_rounds: int

    def is_ready_for_check(self, rounds: int) -> bool:
        """Whether the steps have done what they can."""

    def supervise(self, descend: Callable[[], int]) -> None:
        """Let the steps run from a feasible point, and act on how they end."""

    def assess(self) -> Assessment: ...

    def stall_verdict(self, found: Assessment) -> Verdict | None:
        """The end of a solve that can be neither proved nor improved."""

    def optimal_message(self) -> str: ...

    def tighten(self, found: Assessment) -> None: ...


class Certifier:
    def __init__(
        self, work: Workspace, findings: Findings, assessor: Assessor, supervisor: Supervisor
    ) -> None:
        self.work, self.findings, self.assessor, self.supervisor = work, findings, assessor, supervisor
        self.rows, self.rounds = assessor.rows, 0
        self._refused: Assessment | None = None

    def begin_round(self) -> bool:
        """Restore the true data. False if the rounds are used up."""
        if self.rounds == self.supervisor.max_rounds:
            return False
        self.rounds += 1
        if self.rounds > PATIENT_ROUNDS:
            self._allow_for_rounding()
        form = self.work.form
        self.work.restore(
            with_prices=not (form.is_smooth and form.is_quadratic)
        )  # a QP prices anew in any case
        if self.work.violated.not_finite and not self._seems_infeasible():
            raise Stopped(Status.NUMERICAL_ERROR, "the iterate overflowed")
        return True

    def _seems_infeasible(self) -> bool:
        findings = self.findings
        return findings.has_farkas_proof and (findings.is_clearly_infeasible or self.rounds > PATIENT_ROUNDS)

    def has_candidate(self) -> bool:
        """Whether the steps suggest a verdict."""
        if self._seems_infeasible() or (self.findings.ray is not None and not self.work.violated.bounds):
            return True
        return self.supervisor.is_ready_for_check(self.rounds)

    def certify(self) -> Verdict | None:
        findings, self._refused = self.findings, None
        if self._seems_infeasible():
            return self._infeasible_unless_widened()
        is_unbounded = findings.ray is not None and not self.work.violated.bounds
        found = self._refused = self.assessor.assess() if is_unbounded else self.supervisor.assess()
        if is_unbounded and self.assessor.rows_hold(np.inf):
            return Verdict(Status.UNBOUNDED, "the objective improves without end", found, ray=findings.ray)
        if findings.has_farkas_proof and not found.is_feasible:
            return self._infeasible_unless_widened()
        if is_unbounded:
            return None
        return self.supervisor.stall_verdict(found) or (self._optimal(found) if found.is_optimal else None)

    def certify_as_it_stands(self) -> Verdict | None:
        """The values and prices that a start has left, which may be better than any that its basis gives."""
        found = self.assessor.assess(keeps_prices=True)
        return self.supervisor.stall_verdict(found) or self._optimal(found) if found.is_optimal else None

    def tighten(self) -> None:
        """After a refusal, stop tolerating the violations that take part in a failed row or column."""
        if (found := self._refused) is None:
            return
        self.supervisor.tighten(found)
        s, M = self.work.state, self.work.form.M
        rows, columns = found.conditions.primal.failed != 0, found.conditions.dual.failed != 0
        in_rows = np.append(M.transposed_times(rows.astype(float), sizes=True) > 0, rows)
        in_columns = np.append(columns, M.times(columns.astype(float), sizes=True) > 0)
        values, prices = range_violations(s)
        for tolerance, violation, solution in (
            (s.value_tolerance, values * in_rows, s.value),
            (s.price_tolerance, prices * in_columns, s.price),
        ):
            np.minimum(tolerance, 0.1 * violation, out=tolerance, where=violation > 0)
            # The data may have suggested far larger units than the solution has.
            np.minimum(tolerance, TOLERANCE * typical_entry(solution), out=tolerance)
        s.basis.elimination.threshold = SAFEST_THRESHOLD
        if not found.is_feasible:
            if self.rows.is_wide:
                self.rows.refit()
            self._allow_for_rounding()

    def give_up(self) -> Verdict:
        """When the rounds are used up."""
        if self.findings.farkas is None:
            return self.stop(
                Stopped(Status.NUMERICAL_ERROR, "no verdict could be proved within the tolerances")
            )
        self.work.restore()
        return self._infeasible()

    def stop(self, cause: Stopped) -> Verdict:
        self.work.restore()
        return Verdict(cause.status, cause.message, self.assessor.assess(with_gradient=False), cause=cause)

    def _allow_for_rounding(self) -> None:
        findings = self.findings
        if findings.has_refused_multipliers and not findings.has_farkas_proof:
            self.rows.allow_rounding()
            findings.has_refused_multipliers = False

    def _optimal(self, found: Assessment) -> Verdict:
        if self.rows.decides_optimum(found.conditions):
            return self._infeasible()._replace(message=ILL_POSED)
        form, remarks = self.work.form, [self.supervisor.optimal_message()]
        if form.has_quadratic and form.quadratic.remark:
            remarks.append(form.quadratic.remark)
        if self.rows.share:
            remarks.append(
                f"the rows disagree, and are met to {found.conditions.primal.largest:.1g} of their terms"
            )
        return Verdict(Status.OPTIMAL, "; ".join(remarks), found)

    def _infeasible_unless_widened(self) -> Verdict | None:
        assert self.findings.farkas is not None
        if not self.rows.close_gap(self.findings.farkas):
            return self._infeasible()
        self.findings.has_farkas_proof = False
        return None

    def _infeasible(self) -> Verdict:
        farkas, message = self.findings.farkas, "no point meets all rows and bounds"
        assert farkas is not None
        if farkas.margin < NEAR_MISS:
            message += (
                f"; the conflict found is only {farkas.margin:.1g} of its terms, "
                "so if the data are rounded, raise feasibility_tolerance"
            )
        found = self.assessor.assess(with_gradient=not self.work.violated.bounds)
        return Verdict(Status.INFEASIBLE, message, found, farkas.y)
