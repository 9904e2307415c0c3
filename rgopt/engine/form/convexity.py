"""The Hessian Q of a problem's quadratic terms, which must be semidefinite up to the rounding of its data."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.rounding import rounding_shift
from rgopt.linalg.semidefinite import is_semidefinite, least_eigenvalue, least_multiple
from rgopt.model.checks import Array
from rgopt.model.internal import convex_signs, excused_curvature
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic

NEGLIGIBLE = 2e-10  # CVXPY admits eigenvalues down to -1e-10 in a matrix that is half the Hessian
SIGNIFICANT = 1e-3  # of the objective's largest coefficient: never negligible, however small the units
HELD_BACK = 0.1  # of the gain
MARGIN = 2.0  # on the least shift, which leaves Q singular


@dataclass(frozen=True)
class Hessian:
    matrix: sp.csr_array  # of the objective as a minimization
    shift: Array | None = None  # of the diagonal; enough to make it semidefinite, if it needs any
    remark: str = ""  # for the message of an optimum
    added: Array | None = None  # to the diagonal already

    def convexified(self) -> "Hessian":
        """With no more of the shift than it needs."""
        assert self.shift is not None
        shift = np.pad(self.shift, (0, self.matrix.shape[0] - len(self.shift)))
        shift *= MARGIN * least_multiple(self.matrix, shift, 1.0)
        remark = f"Q is indefinite by its rounding, which up to {shift.max():.1g} on the diagonal has undone"
        return Hessian(sp.csr_array(self.matrix + sp.diags_array(shift)), None, remark, shift)

    def is_lost_in_rounding(self, x: Array) -> bool:
        """Whether x'Qx is no more than the rounding of Q could make it."""
        return self.shift is not None and bool(x @ (self.matrix @ x) < self.shift @ x[: len(self.shift)] ** 2)

    def rests_on_shift(self, x: Array, gain: float) -> bool:
        """Whether the other costs, which `gain` so much at x, are held back mainly by what was added."""
        assert self.added is not None
        added = float(self.added @ x**2)
        return gain > x @ (self.matrix @ x) / 2 and added > HELD_BACK * gain


def convex_hessian(problem: Problem) -> Hessian:
    """Raises ValueError for negative curvature that rounding does not explain."""
    terms = [(problem.sense * t.sign, t) for t in problem.terms if isinstance(t, Quadratic)]
    if not terms:
        return Hessian(sp.csr_array((len(problem.c), len(problem.c))))
    parts = [sign * sp.csr_array(term.Q) for sign, term in terms]
    total = sum(parts[1:], parts[0])
    if all(sign in convex_signs(term) for sign, term in terms):
        return Hessian(total)
    if is_semidefinite(total):
        if len(terms) == 1:
            convex_signs(terms[0][1]).add(terms[0][0])
        return Hessian(total)
    top = np.abs(total.data).max()
    negligible = min(NEGLIGIBLE, SIGNIFICANT * max(top, np.abs(problem.c).max()))
    negligible += sum(excused_curvature(term) for _, term in terms)
    rounding = sum(rounding_shift(part) for part in parts if part.nnz)
    shift = np.maximum(rounding, negligible * (np.diff(total.indptr) > 0))
    if is_semidefinite(total, shift):
        return Hessian(total, shift, "Q is semidefinite up to its rounding")
    kind, least = "negative" if problem.maximize else "positive", problem.sense * least_eigenvalue(total)
    raise ValueError(
        f"Q is not {kind} semidefinite, so the problem is not convex: it has the eigenvalue {least:.3g} "
        f"beside entries up to {top:.3g}, which is more than their rounding explains"
    )
