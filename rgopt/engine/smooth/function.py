"""The caller's `Smooth` function: checked answers, counted calls, and differences inside the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.smooth import Smooth

EPSILON = float(np.finfo(float).eps)
FORWARD_STEP, CENTRAL_STEP = EPSILON ** (1 / 2), EPSILON ** (1 / 3)  # relative to the variable's size
SHORTEST_STEP = 1e-11
RESOLVED = 1e4 * EPSILON  # a relative change of f that stands clear of rounding
BENT = 1e-7  # a second difference of this share of f is more than a derivative needs
STEP_GROWTH, MAX_GROWTHS = 100.0, 6
MISMATCH = 1e-4  # relative; beyond this and the differences' own error, a derivative is wrong


class UserFunction:
    """Its argument z is x[variables]. The last value and gradient are remembered."""

    def __init__(
        self,
        term: Smooth,
        name: str,
        sense: float,
        lower: Array,
        upper: Array,
        before_call: Callable[[], None],
    ) -> None:
        """`before_call` runs before each call for a difference, and may stop the solve."""
        self.before_call = before_call
        self.term, self.name, self.sign = term, name, sense * term.sign
        self.variables = term._seen(len(lower))
        self.lower, self.upper = lower[self.variables], upper[self.variables]
        self.values = self.gradients = self.hessians = 0  # calls
        self.is_rough = term.jac is None  # forward differences serve until they stop making progress
        self.gradient_error = np.zeros(len(self.variables))
        self._z, self._value = np.full(len(self.variables), np.nan), np.nan
        self._gradient: Array | None = None

    def _vector(self, what: str, answer: Any) -> Array:
        vector = checks.floats(f"the result of {self.name}.{what}", answer).ravel()
        if len(vector) != len(self.variables):
            raise ValueError(
                f"{self.name}.{what} gave {len(vector)} entries for {len(self.variables)} variables"
            )
        return self.sign * vector

    def _call(self, z: Array) -> tuple[float, Array | None]:
        self.values += 1
        answer, gradient = self.term.fun(z.copy()), None
        if self.term.jac is True:
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise ValueError(f"with jac=True, {self.name}.fun must return (value, gradient)")
            answer, gradient = answer[0], self._vector("fun's gradient", answer[1])
        value = checks.floats(f"the result of {self.name}.fun", answer)
        if value.size != 1:
            raise ValueError(f"{self.name}.fun must return one number, not an array of shape {value.shape}")
        return self.sign * value.item(), gradient

    def value(self, z: Array) -> float:
        if not np.array_equal(z, self._z):
            (self._value, self._gradient), self._z = self._call(z), z
        return self._value

    def gradient(self, z: Array, sizes: Array) -> Array:
        """`sizes` are the variables' typical magnitudes, which set the steps of finite differences."""
        self.value(z)
        if self._gradient is None and self.term.jac is None:
            rule = self._forward if self.is_rough else self._central
            self._gradient, self.gradient_error = np.array([rule(j, size) for j, size in enumerate(sizes)]).T
        elif self._gradient is None:
            self.gradients += 1
            self._gradient = self._vector("jac", self.term.jac(z.copy()))
        assert self._gradient is not None
        return self._gradient

    def sharpen(self) -> None:
        if self.is_rough:
            self.is_rough, self._gradient = False, None

    def hessian(self, z: Array) -> sp.coo_array:
        assert self.term.hess is not None
        self.hessians += 1
        answer, size = self.term.hess(z.copy()), len(z)
        name = f"the result of {self.name}.hess"
        matrix = sp.coo_array(answer if sp.issparse(answer) else np.atleast_2d(checks.floats(name, answer)))
        if matrix.shape != (size, size):
            raise ValueError(f"{self.name}.hess gave the shape {matrix.shape} for {size} variables")
        entries = np.nan_to_num(self.sign * matrix.data, posinf=0.0, neginf=0.0)  # it only guides the steps
        return sp.coo_array((entries, (matrix.row, matrix.col)), shape=matrix.shape)

    def hessian_times(self, z: Array, p: Array) -> Array:
        assert self.term.hessp is not None
        self.hessians += 1
        return self._vector("hessp", self.term.hessp(z.copy(), p))

    def _change(self, j: int, step: float) -> tuple[float, float]:
        """The step in z[j] as the bounds and rounding allow it, and the change of f."""
        self.before_call()
        z = self._z.copy()
        z[j] = min(max(z[j] + step, self.lower[j]), self.upper[j])
        return z[j] - self._z[j], self._call(z)[0] - self._value

    def _room(self, j: int) -> tuple[float, float]:
        return self._z[j] - self.lower[j], self.upper[j] - self._z[j]

    def _forward(self, j: int, size: float) -> tuple[float, float]:
        """A derivative and its likely error. A fixed variable has no room, and gets zero."""
        (below, above), length = self._room(j), FORWARD_STEP * size
        if below == above == 0:
            return 0.0, 0.0
        sign = 1.0 if above >= min(length, below) else -1.0
        step, change = self._change(j, sign * length)
        if not np.isfinite(change) and min(below, above) > 0:
            step, change = self._change(j, -sign * length)
        return change / step, (2 * EPSILON * abs(self._value) + FORWARD_STEP * abs(change)) / abs(step)

    def _central(self, j: int, size: float) -> tuple[float, float]:
        """The slope of a parabola through three points.

        The step grows until f visibly changes, and shrinks once if the parabola bends too much.
        """
        (below, above), length, may_shrink = self._room(j), CENTRAL_STEP * size, True
        longest = max(below, above) / 2
        if longest <= 4 * EPSILON * abs(self._z[j]):
            return 0.0, 0.0
        for _ in range(MAX_GROWTHS + 1):
            length = min(length, longest)
            first = length if above >= below else -length
            second = -first if min(below, above) >= length else 2 * first
            (a, at_a), (b, at_b) = self._change(j, first), self._change(j, second)
            if not np.isfinite(at_a + at_b):
                return self._forward(j, size)
            bend = abs((at_a / a - at_b / b) * a)
            if may_shrink and bend > BENT * abs(self._value):
                length *= max(np.sqrt(BENT * abs(self._value) / bend) / 10, SHORTEST_STEP / CENTRAL_STEP)
            elif abs(at_a) + abs(at_b) > RESOLVED * abs(self._value) or length == longest:
                break
            else:
                length *= STEP_GROWTH
            may_shrink = False
        return (at_a * b / a - at_b * a / b) / (b - a), 4 * EPSILON * abs(self._value) / abs(a)

    def wrong_derivative(self, z: Array, sizes: Array) -> str | None:
        """A description of the entry of `jac` that differences contradict most, if they contradict any."""
        if self.term.jac is None:
            return None
        given = self.gradient(z, sizes)
        fine, error = np.array([self._central(j, size) for j, size in enumerate(sizes)]).T
        coarse = np.array([self._central(j, 4 * size)[0] for j, size in enumerate(sizes)])
        allowed = MISMATCH * np.maximum(np.abs(given), np.abs(fine)) + 10 * (error + np.abs(fine - coarse))
        excess = np.where((self.lower < self.upper) & (allowed > 0), np.abs(given - fine), 0.0)
        excess = np.nan_to_num(excess / np.where(allowed > 0, allowed, 1.0))
        j = int(np.argmax(excess))
        if excess[j] <= 1:
            return None
        return (
            f"{self.name}.jac gives {self.sign * given[j]:.8g} for component {j} (x[{self.variables[j]}]), "
            f"but finite differences give {self.sign * fine[j]:.8g}"
        )
