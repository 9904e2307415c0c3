"""The Hessian Q of a problem's quadratic terms, which must be semidefinite up to the rounding of its data."""

from itertools import starmap
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.hessian import Hessian
from rgopt.linalg.rounding import rounding_shift
from rgopt.linalg.semidefinite import (
    has_semidefinite_factors,
    is_plainly_semidefinite,
    is_semidefinite,
    least_eigenvalue,
    least_multiple,
)
from rgopt.model.checks import Array
from rgopt.model.internal import convex_signs, excused_curvature
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic

NEGLIGIBLE = 2e-10  # CVXPY admits eigenvalues down to -1e-10 in a matrix that is half the Hessian
SIGNIFICANT = 1e-3  # of the objective's largest coefficient: never negligible, however small the units
HELD_BACK = 0.1  # of the gain
MARGIN = 2.0  # on the least shift, which leaves Q singular


class QuadraticPart(NamedTuple):
    """x'Qx / 2 for the objective as a minimization."""

    Q: Hessian
    shift: Array | None = None  # of the diagonal; enough to make Q semidefinite, if it needs any
    remark: str = ""  # for the message of an optimum
    added: Array | None = None  # to the diagonal already

    def convexified(self) -> "QuadraticPart":
        """With no more of the shift than it needs."""
        assert self.shift is not None
        matrix, shift = self.Q.matrix, np.pad(self.shift, (0, self.Q.order - len(self.shift)))
        shift *= MARGIN * least_multiple(matrix, shift, 1.0)
        remark = f"Q is indefinite by its rounding, which up to {shift.max():.1g} on the diagonal has undone"
        return QuadraticPart(
            Hessian.of(sp.csr_array(matrix + sp.diags_array(shift)), len(shift)), None, remark, shift
        )

    def is_lost_in_rounding(self, x: Array) -> bool:
        """Whether x'Qx is no more than the rounding of Q could make it."""
        return self.shift is not None and bool(
            x @ (self.Q.matrix @ x) < self.shift @ x[: len(self.shift)] ** 2
        )

    def rests_on_shift(self, x: Array, objective: float) -> bool:
        """Whether the other costs in this objective at x are held back mainly by what was added to Q."""
        assert self.added is not None
        added, quadratic = float(self.added @ x**2), float(x @ (self.Q.matrix @ x)) / 2
        gain = quadratic - added / 2 - objective
        return gain > quadratic and added > HELD_BACK * gain


def quadratic_part(problem: Problem, columns: int) -> QuadraticPart:
    """Raises ValueError for negative curvature that rounding does not explain."""
    terms = _signed_terms(problem)
    if len(terms) == 1 and _is_plainly_convex(*terms[0]):
        sign, term = terms[0]
        return QuadraticPart(Hessian.of(term.Q if sign > 0 else -term.Q, columns))
    if not terms:
        return QuadraticPart(Hessian.of(np.zeros((0, 0)), columns))
    parts = [sign * sp.csr_array(term.Q) for sign, term in terms]
    total = sum(parts[1:], parts[0])
    if (shift := _shift_for_rounding(problem, parts, total)) is None:
        return QuadraticPart(Hessian.of(total, columns))
    return QuadraticPart(Hessian.of(total, columns), shift, "Q is semidefinite up to its rounding")


def require_convex(problem: Problem) -> None:
    """The same check alone."""
    if not all(starmap(_is_plainly_convex, _signed_terms(problem))):
        quadratic_part(problem, len(problem.c))


def convexity_depends_on_c(problem: Problem) -> bool:
    """Only a Q that is tiny as a whole is judged beside the linear costs."""
    for sign, term in _signed_terms(problem):
        if sign not in convex_signs(term) and term.Q.size and SIGNIFICANT * abs(term.Q).max() < NEGLIGIBLE:
            return True
    return False


def _signed_terms(problem: Problem) -> list[tuple[float, Quadratic]]:
    return [(problem.sense * term.sign, term) for term in problem.terms if isinstance(term, Quadratic)]


def _is_plainly_convex(sign: float, term: Quadratic) -> bool:
    """From an earlier solve, or by a quick test."""
    known, Q = convex_signs(term), term.Q
    if sign not in known and is_plainly_semidefinite(Q if sign > 0 else -Q):
        known.add(sign)
    return sign in known


def _shift_for_rounding(problem: Problem, parts: list[sp.csr_array], total: sp.csr_array) -> Array | None:
    """None if the sum of the parts is semidefinite as it is."""
    terms = _signed_terms(problem)
    if all(sign in convex_signs(term) for sign, term in terms):
        return None
    if len(terms) > 1 and is_semidefinite(total):
        return None
    if len(terms) == 1 and has_semidefinite_factors(total):  # it has failed the quick test already
        convex_signs(terms[0][1]).add(terms[0][0])
        return None
    top = np.abs(total.data).max()
    negligible = min(NEGLIGIBLE, SIGNIFICANT * max(top, np.abs(problem.c).max()))
    negligible += sum(excused_curvature(term) for _, term in terms)
    rounding = sum(rounding_shift(part) for part in parts if part.nnz)
    shift = np.maximum(rounding, negligible * (np.diff(total.indptr) > 0))
    if is_semidefinite(total, shift):
        return shift
    kind, least = "negative" if problem.maximize else "positive", problem.sense * least_eigenvalue(total)
    raise ValueError(
        f"Q is not {kind} semidefinite, so the problem is not convex: it has the eigenvalue {least:.3g} "
        f"beside entries up to {top:.3g}, which is more than their rounding explains"
    )
