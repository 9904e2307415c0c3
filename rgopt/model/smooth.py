"""Smooth terms that couple variables."""

from typing import Any

from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.term import Term


class Quadratic(Term):
    """x'Qx / 2 for a symmetric matrix `Q`, dense or sparse."""

    convex = False

    def __init__(self, Q: Any) -> None:
        self.Q = checks.matrix("Q", Q)
        self.size = self.Q.shape[1]

    def _value(self, x: Array) -> float:
        return 0.5 * float(x @ (self.Q @ x))
