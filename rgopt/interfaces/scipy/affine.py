"""Read the coefficients off a caller's function that ought to be affine, and test that it is.

It need be defined only around the start: it may come from code that also takes a logarithm or a ratio.
"""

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
MISFIT, SINGLE_MISFIT = 1e-11, 1e-6  # of a value's terms; more is not rounding, in double or single precision
RETREATS = 16.0 ** -np.arange(9)  # shares of a step that left the function's domain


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
        self._name, self._fun, self._has_jac, self._start = name, fun, jac is not None, region.start
        base, value = region.start, self._value(region.start)
        origin = np.clip(0.0, region.lower, region.upper)  # where the constant suffers least cancellation
        if (at_origin := self._value_if_defined(origin)) is not None:
            base, value = origin, at_origin
        self._reach = np.abs(origin) + np.abs(region.start)
        self._fixed_size = np.abs(base[region.lower == region.upper]).max(initial=0.0)
        self.matrix = self._differences(base, value, region) if jac is None else self._jacobian(jac, region)
        if self.matrix.shape != (len(value), len(base)):
            raise ValueError(
                f"the jac of {name} has shape {self.matrix.shape}, but needs {(len(value), len(base))}"
            )
        self.constant = value - self.matrix @ base
        samples = [found for end in region.probes() if (found := self._farthest(region.start, [end]))]
        with np.errstate(over="ignore"):
            is_single = np.all([value == value.astype(np.float32) for _, value in samples], axis=0)
        self._misfit = np.where(is_single, SINGLE_MISFIT, MISFIT)
        for sample in samples:
            self._compare(*sample)

    def without_constant(self, sides: Array) -> Array:
        """Bounds on `matrix x` from bounds on the function. One of fixed variables may miss by rounding."""
        shifted = sides - self.constant
        shifted[(np.diff(self.matrix.indptr) == 0) & (np.abs(shifted) <= MISFIT * self._fixed_size)] = 0.0
        return shifted

    def confirm(self, x: Array, is_solution: bool) -> None:
        """A solution must lie in the function's domain, or on its edge."""
        if (found := self._value_if_defined(x)) is not None:
            self._compare(x, found)
        elif is_solution:
            inside = x + RETREATS[-1] * (self._start - x)
            self._compare(inside, self._value(inside))

    def _compare(self, x: Array, found: Array) -> None:
        expected = self.matrix @ x + self.constant
        size = abs(self.matrix) @ (np.abs(x) + self._reach) + np.abs(self.constant)
        if (bad := np.abs(found - expected) > self._misfit * size).any():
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

    def _value_if_defined(self, x: Array) -> Array | None:
        try:
            return self._value(x)
        except ValueError:  # also that of a logarithm or a factorization in the caller's code
            return None

    def _farthest(self, base: Array, ends: list[Array]) -> tuple[Array, Array] | None:
        """A point on the way to one of the `ends` at which the function is defined, and its value."""
        for share in RETREATS:
            for end in ends:
                point = end if share == 1 else base + share * (end - base)
                if (value := self._value_if_defined(point)) is not None:
                    return point, value
        return None

    def _jacobian(self, jac: Callable[[Array], Any], region: Region) -> sp.csr_array:
        return sp.csr_array(checks.matrix(f"the jac of {self._name}", jac(region.start.copy())))

    def _differences(self, base: Array, value: Array, region: Region) -> sp.csr_array:
        up, down = region.moved(base, LONG_STEP), region.moved(base, -LONG_STEP)
        rows, entries = [np.zeros(0, dtype=np.int64)] * len(base), [np.zeros(0)] * len(base)
        for j in np.flatnonzero(up > down).tolist():  # a fixed variable is part of the constant
            column = self._column(j, base, value, [up[j], down[j]])
            if column is None:  # the origin may lie on the edge of the domain
                column = self._column(j, region.start, self._value(region.start), [up[j], down[j]])
            if column is None:
                raise self._refusal(region.start, f"it is undefined once x[{j}] moves")
            rows[j], entries[j] = np.flatnonzero(column), column[column != 0]
        parts = (np.concatenate(entries), np.concatenate(rows), np.cumsum([0, *map(len, rows)]))
        return sp.csc_array(parts, shape=(len(value), len(base))).tocsr()

    def _column(self, j: int, base: Array, value: Array, places: list[float]) -> Array | None:
        """By a difference towards the farther of two `places` for x[j], if that can be had."""
        ends = []
        for place in sorted(places, key=lambda place: -abs(place - base[j])):
            if abs(place - base[j]) > RETREATS[1] * np.ptp(places):
                ends.append(base.copy())
                ends[-1][j] = place
        found = self._farthest(base, ends)
        return None if found is None else (found[1] - value) / (found[0][j] - base[j])

    def _refusal(self, x: Array, finding: str) -> ValueError:
        point = np.array2string(x, threshold=8, precision=6)
        return ValueError(
            f"{self._name} is not linear: at x = {point}, {finding}. rgopt takes only linear constraints"
        )
