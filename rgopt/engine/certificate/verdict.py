"""What a solve ends with, and the proofs that it gathers on the way."""

from typing import NamedTuple

from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.certificate.rays import Farkas, infeasibility
from rgopt.engine.monitor import Stopped
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.result import Status

OPTIMAL_MESSAGE = "the optimality conditions hold"


class Assessment(NamedTuple):
    """The iterate against the caller's problem. The next assessment overwrites `conditions`."""

    conditions: Optimality
    x: Array
    objective: float

    @property
    def is_feasible(self) -> bool:
        return self.conditions.primal.holds

    @property
    def is_stationary(self) -> bool:
        return self.conditions.dual.holds

    @property
    def is_optimal(self) -> bool:
        return self.is_feasible and self.is_stationary


class Verdict(NamedTuple):
    status: Status
    message: str
    assessment: Assessment
    farkas: Array | None = None
    ray: Array | None = None
    cause: Stopped | None = None  # of an end without a proof; some causes have a remedy in `recovery/`


class Findings:
    """Rays that the steps have met, once the caller's data have borne them out."""

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.farkas: Farkas | None = None  # perhaps for a gap below the tolerance
        self.has_farkas_proof = False  # by a proof that no point meets the present rows, widened or not
        self.has_refused_multipliers = False
        self.ray: Array | None = None  # a feasible point must join it

    @property
    def is_clearly_infeasible(self) -> bool:
        tolerance = self.work.monitor.options.feasibility_tolerance
        return self.has_farkas_proof and self.farkas is not None and self.farkas.margin > tolerance

    def offer_multipliers(self, scaled: Array) -> bool:
        """Whether they show that the rows cannot be met to within the tolerance."""
        form, scaling = self.work.form, self.work.scaling
        farkas = infeasibility(form, scaling, scaled / scaling.unit[form.columns :])
        if farkas is None:
            self.has_refused_multipliers = True
        else:
            self.farkas, self.has_farkas_proof = farkas, True
        return self.is_clearly_infeasible
