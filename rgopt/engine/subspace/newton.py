"""Newton steps in the full space, by sparse factors of the KKT matrix.

For the free variables, solve  (H + D) d - [M -I]'y = -g  and  [M -I] d = -residual,  with D diagonal.
Row activities are eliminated, which leaves the quasi-definite matrix

    [ H + D    M'     ]
    [ M       -1/D_r  ]        (zero where the activity is not free).

Both diagonals are regularized. Refinement takes the lower one out again; the upper one stays as a
proximal term, and grows until the matrix has the inertia of a convex problem.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.linalg.symmetric import Breakdown, factorizer
from rgopt.model.checks import Array, Mask

REGULARIZATION = 1e-10  # relative to the typical curvature
REGULARIZATION_GROWTH, MAX_ATTEMPTS = 100.0, 10
MAX_DUAL_REGULARIZATION = 1e-6
MAX_REFINEMENTS, REFINED = 6, 1e-13


class NewtonSystem:
    """For one Hessian pattern and one set of free variables."""

    def __init__(self, M: sp.csc_array, hessian: sp.csr_array, is_free: Mask) -> None:
        rows, n = M.shape
        self.M, self.hessian, self.is_free = M, hessian, is_free
        self.columns = np.flatnonzero(is_free[:n])
        whole = len(self.columns) == n
        block, edge = (hessian, M) if whole else (hessian[self.columns][:, self.columns], M[:, self.columns])
        self._own = np.append(block.diagonal(), np.zeros(rows))
        # An infinite diagonal marks its places in the pattern; `factorize` fills them.
        corner = sp.csc_array(block + sp.diags_array(np.full(len(self.columns), np.inf)))
        blocks = [[corner, sp.csc_array(edge.T)], [edge, sp.diags_array(np.full(rows, np.inf), format="csc")]]
        self.kkt = sp.block_array(blocks, format="csc") if rows else corner
        self.kkt.sort_indices()
        self._diagonal_at = np.flatnonzero(np.isinf(self.kkt.data))
        self._factorizer = factorizer(self.kkt)
        self._regularization, self.is_factorized = REGULARIZATION, False

    def factorize(self, diagonal: Array, typical: float) -> None:
        """`typical` is the size of the curvatures. Raises Breakdown if no regularization helps."""
        n, free = self.M.shape[1], len(self.columns)
        self._typical, self.is_factorized = typical, False
        for _ in range(MAX_ATTEMPTS):
            proximal = self._regularization * typical
            self._slack = min(self._regularization, MAX_DUAL_REGULARIZATION) / typical
            self._softness = self.is_free[n:] / (diagonal[n:] + proximal)
            added = np.append(diagonal[self.columns] + proximal, -self._softness - self._slack)
            self.kkt.data[self._diagonal_at] = self._own + added
            try:
                self._solve, positive = self._factorizer.factorize(self.kkt)
                if positive == free:
                    self.is_factorized = True
                    return
            except Breakdown:
                pass
            self._regularization *= REGULARIZATION_GROWTH
        raise Breakdown

    @property
    def is_damped(self) -> bool:
        return self._regularization > REGULARIZATION

    def damp(self) -> bool:
        """Regularize more from the next factorization on, after a bad step; False at the limit."""
        self._regularization *= REGULARIZATION_GROWTH
        self.is_factorized = False
        return self._regularization <= 1

    def solve(self, gradient: Array, residual: Array | float = 0.0) -> tuple[Array, Array]:
        """The step of all variables, and the multipliers y."""
        n, free = self.M.shape[1], len(self.columns)
        rhs = np.append(-gradient[self.columns], -residual - self._softness * gradient[n:])
        solution, error = self._solve(rhs), np.inf
        weight = np.append(np.ones(free), 1 / np.maximum(self._softness, 1.0))
        enough = REFINED * np.abs(weight * rhs).max(initial=0.0)
        for _ in range(MAX_REFINEMENTS):
            left = rhs - self.kkt @ solution
            left[free:] -= self._slack * solution[free:]
            last, error = error, np.abs(weight * left).max(initial=0.0)
            if not enough < error < 0.8 * last:
                break
            solution += self._solve(left)
        step = np.zeros(len(gradient))
        step[self.columns] = solution[:free]
        # Either equation gives an activity's step; take the one that does not magnify errors.
        by_row, by_price = self.M @ step[:n] + residual, self._softness * (solution[free:] - gradient[n:])
        step[n:] = np.where(self._softness * self._typical > 1, by_row, by_price)
        return step, -solution[free:]
