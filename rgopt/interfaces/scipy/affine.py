"""Read the coefficients off a caller's function that ought to be affine, and test that it is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.interfaces.scipy import arguments
from rgopt.model import checks
from rgopt.model.checks import Array

LONG_STEP = 2.0**20  # a difference of an affine function has only rounding error, so longer is better
PROBE_DISTANCES = (1e-2, 1.0, 1e2, LONG_STEP)
MISFIT = 1e-11  # of a value's terms; more is not rounding


@dataclass(frozen=True)
class Region:
    """The variable bounds, outside which the function is never called, and the start within them."""

    lower: Array
    upper: Array
    start: Array

    def moved(self, point: Array, steps: Array | float) -> Array:
        return np.clip(point + steps * np.maximum(np.abs(self.start), 1.0), self.lower, self.upper)

    def probes(self) -> Iterator[Array]:
        """Near and far on both sides of the start, and inside the bounds however close they are."""
        yield self.start
        random = np.random.default_rng(0)
        for distance in PROBE_DISTANCES:
            steps = distance * random.standard_normal(len(self.start))
            for end in (self.moved(self.start, steps), self.moved(self.start, -steps)):
                yield self.start + random.uniform(0.5, 0.99, len(end)) * (end - self.start)


class AffineFunction:
    """fun(x) = matrix x + constant, or a ValueError."""

    def __init__(
        self, name: str, fun: Callable[[Array], Any], jac: Callable[[Array], Any] | None, region: Region
    ) -> None:
        self._name, self._fun, self._has_jac = name, fun, jac is not None
        base = np.clip(0.0, region.lower, region.upper)  # where the constant suffers least cancellation
        self._reach = np.abs(base) + np.abs(region.start)
        self._fixed_size = np.abs(base[region.lower == region.upper]).max(initial=0.0)
        value = self._value(base)
        self.matrix = self._differences(base, value, region) if jac is None else self._jacobian(jac, region)
        if self.matrix.shape != (len(value), len(base)):
            raise ValueError(
                f"the jac of {name} has shape {self.matrix.shape}, but needs {(len(value), len(base))}"
            )
        self.constant = value - self.matrix @ base
        for point in region.probes():
            self.confirm(point)

    def without_constant(self, sides: Array) -> Array:
        """Bounds on `matrix x` from bounds on the function. One of fixed variables may miss by rounding."""
        shifted = sides - self.constant
        shifted[(np.diff(self.matrix.indptr) == 0) & (np.abs(shifted) <= MISFIT * self._fixed_size)] = 0.0
        return shifted

    def confirm(self, x: Array) -> None:
        found, expected = self._value(x), self.matrix @ x + self.constant
        size = abs(self.matrix) @ (np.abs(x) + self._reach) + np.abs(self.constant)
        if (bad := np.abs(found - expected) > MISFIT * size).any():
            i = np.argmax(bad)
            doubt = ", or its jac is wrong" if self._has_jac else ""
            raise self._refusal(x, f"entry {i} is {found[i]:.12g} instead of {expected[i]:.12g}{doubt}")

    def _value(self, x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                answer = self._fun(x.copy())
        except ArithmeticError as error:
            raise self._refusal(x, f"it raises {error!r}") from error
        value = arguments.numbers(f"the value of {self._name}", answer).ravel()
        if not np.isfinite(value).all():
            raise self._refusal(x, "it is not finite")
        return value

    def _jacobian(self, jac: Callable[[Array], Any], region: Region) -> sp.csr_array:
        return sp.csr_array(checks.matrix(f"the jac of {self._name}", jac(region.start.copy())))

    def _differences(self, base: Array, value: Array, region: Region) -> sp.csr_array:
        up, down = region.moved(base, LONG_STEP), region.moved(base, -LONG_STEP)
        ends = np.where(up - base >= base - down, up, down)
        rows, entries = [np.zeros(0, dtype=np.int64)] * len(base), [np.zeros(0)] * len(base)
        for j in np.flatnonzero(ends != base):  # a fixed variable is part of the constant
            point = base.copy()
            point[j] = ends[j]
            column = (self._value(point) - value) / (ends[j] - base[j])
            rows[j], entries[j] = np.flatnonzero(column), column[column != 0]
        parts = (np.concatenate(entries), np.concatenate(rows), np.cumsum([0, *map(len, rows)]))
        return sp.csc_array(parts, shape=(len(value), len(base))).tocsr()

    def _refusal(self, x: Array, finding: str) -> ValueError:
        point = np.array2string(x, threshold=8, precision=6)
        return ValueError(
            f"{self._name} is not linear: at x = {point}, {finding}. rgopt takes only linear constraints"
        )
