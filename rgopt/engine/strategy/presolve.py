"""When presolve is tried, and what its reductions must achieve."""

from typing import TYPE_CHECKING

from rgopt.model.smooth import Quadratic
from rgopt.presolve.program import Thresholds

if TYPE_CHECKING:
    from rgopt.engine.form.standard import StandardForm

# A few piecewise-quadratic costs would save little, and cost a QP its exact steps and quick re-solves.
CURVED, CURVED_SHARE = 300, 0.1
# A start costs a second workspace, and a factorization of the stated problem.
FOR_A_START = Thresholds(
    removed=1000,
    removed_share=0.3,
    curved=CURVED,
    curved_share=CURVED_SHARE,
    rows=500,  # with fewer, the simplex steps saved are worth less than that
    entries=15,  # a matrix of data has nothing to eliminate
    size_left=0.85,
)
QUADRATIC_SIZE_LEFT = 0.3  # Newton steps gain little from eliminations, and a new Q must be checked anew
# A modelling layer's problem is solved as recovered, at no such cost.
FOR_A_MODEL = Thresholds(curved=CURVED, curved_share=CURVED_SHARE)


def thresholds_of_start(form: "StandardForm") -> Thresholds:
    return FOR_A_START._replace(size_left=QUADRATIC_SIZE_LEFT) if form.is_smooth else FOR_A_START


def may_presolve(form: "StandardForm") -> bool:
    """Whether this is an LP or QP in which enough might be found."""
    if form.size <= FOR_A_START.removed or len(form.M.dense):
        return False
    return all(isinstance(term, Quadratic) for term in form.problem.terms)
