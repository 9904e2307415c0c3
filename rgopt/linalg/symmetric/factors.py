"""What all kinds of symmetric factors offer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Table = NDArray[np.float64]
Heed = Callable[[], None]  # is called now and then during long work, which it may end by an exception


class Breakdown(ArithmeticError):
    """A pivot was zero, or had the wrong sign."""


class SymmetricFactors(Protocol):
    """They read the matrix that they were made for, whose entries may change between factorizations."""

    def factorize(self) -> None:
        """A breakdown may go unnoticed, and then shows in the residuals and in `positive_pivots`."""

    def solve(self, b: Vector) -> Vector: ...

    def positive_pivots(self) -> int:
        """The number of positive eigenvalues. Raises Breakdown if a pivot was zero."""


def carry_on() -> None:
    """The `Heed` of a caller without limits."""
