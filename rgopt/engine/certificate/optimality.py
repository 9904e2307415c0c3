"""Check a verdict on the caller's own data. Nothing here trusts the engine's tables or factors.

Errors are componentwise: each row or column is compared with the sum of the sizes of its own terms, so
no choice of units can hide one. Sizes get a small floor, because a computed zero is only nearly zero.
docs/results.md states the tests for users.
"""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.form.scaling import Scaling, typical_size
from rgopt.engine.form.standard import StandardForm
from rgopt.model.checks import Array, Mask

ROUNDING = 1e-13  # of a sum's terms: what no solver can avoid
FLOOR = 1e-4  # of the typical entry of a solution
CANCELLATION = 1e-3  # of its terms: the size of an objective in which they cancel
SPILL = 1e-7  # of the largest gradient, whose rounding reaches every multiplier
MOSTLY = 0.5  # of a gradient's terms
NOISE = 1e-11  # of the largest entry: below it, an entry does not count as typical
RAY_ROUNDING = 1e-11  # of its terms: an entry of a ray that counts as zero
RAY_DOMINANCE = 100.0  # the gain must be this many times what the entries counted as zero could be worth
RAY_MARGIN = 1e-12  # of its terms: the least gain that a ray must show
TINY = float(np.finfo(float).smallest_subnormal)


def clip(values: Array | float, low: Array, high: Array) -> Array:
    """`np.clip` without its microseconds of overhead."""
    return np.minimum(np.maximum(values, low), high)


@dataclass(frozen=True)
class Residual:
    """The errors of some equations, the sizes of their terms, and which errors are too large."""

    error: Array
    size: Array
    failed: Mask

    @classmethod
    def judge(
        cls, error: Array, size: Array, effect: Array, tolerance: float, cap: float = 1.0
    ) -> "Residual":
        """An error must be small against its terms, against `cap`, and in its `effect`.

        `effect` is the relative change of the objective per unit of error. The errors that exceed
        rounding share the tolerance, so together they bound the duality gap.
        """
        real = ~(error <= ROUNDING * size)
        if not (count := np.count_nonzero(real)):
            return cls(error, size, real)
        small = error <= tolerance * np.minimum(size, cap)
        share = error * effect * real
        is_costly = (share * count > tolerance) & (share.sum() > tolerance)
        return cls(error, size, real & (~small | is_costly))

    @property
    def holds(self) -> bool:
        return not np.count_nonzero(self.failed)

    @property
    def largest(self) -> float:
        return float((self.error / np.maximum(self.size, self.error + TINY)).max(initial=0.0))


def typical_entry(scaled: Array) -> float:
    return typical_size(scaled, NOISE)


def value_sizes(values: Array, unit: Array) -> Array:
    return np.abs(values) + np.minimum(FLOOR * typical_entry(values / unit) * unit, 1.0)


def row_sizes(form: StandardForm, scaling: Scaling, v: Array) -> Array:
    """Of each row's terms. Rounding errors reach no further than the rows connect, and nor does the floor."""
    component, n = form.M.components, form.columns
    largest = np.zeros(len(v))
    np.maximum.at(largest, component, np.abs(v) / scaling.unit)
    within = np.abs(v) + FLOOR * largest[component] * scaling.unit
    return form.M.times(np.minimum(value_sizes(v, scaling.unit), within)[:n], sizes=True)


def dual_sizes(
    form: StandardForm, scaling: Scaling, own: Array, held: Array, y: Array, is_solved: Mask
) -> Array:
    """For each column, its `own` size and the sizes of the multipliers and row costs that act on it.

    A multiplier `is_solved` for, and so carries rounding errors, where its row is at a kink. Those errors
    come from no column that is in no row, or whose gradient is mostly `held` by a bound.
    """
    n, unit = form.columns, scaling.price_unit
    if not form.is_smooth:
        return own[:n] + form.M.transposed_times(value_sizes(y, unit[n:]), sizes=True)
    reaching = own / unit  # all multipliers may vanish together with the gradient
    reaching[:n] *= form.is_tied & (held[:n] <= MOSTLY * own[:n])
    floor = max(FLOOR * typical_entry(reaching), SPILL * reaching.max(initial=0.0))
    return own[:n] + form.M.transposed_times(np.abs(y) + own[n:] + floor * unit[n:] * is_solved, sizes=True)


class Optimality:
    """The conditions [M -I] v = 0 and  [M -I]'y - gradient in the subdifferential at v.

    v is first moved inside its bounds, and y inside the subdifferentials of the rows. What is left to
    check are the rows of the first equation (`primal`) and the columns of the second (`dual`).
    """

    def __init__(
        self,
        form: StandardForm,
        scaling: Scaling,
        v: Array,
        y: Array,
        gradient: Array,
        gradient_size: Array | float = 0.0,
    ) -> None:
        self.form, self.scaling, n = form, scaling, form.columns
        self.v = v = clip(v, form.lower, form.upper)
        self.x = v[form.x]  # as it is reported
        self.left, self.right = form.slopes_at(v)
        low, high = np.where(v > form.lower, self.left, -np.inf), np.where(v < form.upper, self.right, np.inf)
        self.at_kink = (low < high)[n:]
        row_price = clip(-y - gradient[n:], low[n:], high[n:])
        self.y = -row_price - gradient[n:]
        self.gradient, self.price = (
            gradient,
            np.concatenate([form.M.transposed_times(self.y) - gradient[:n], row_price]),
        )
        self.admitted = clip(self.price, low, high)
        self.slopes = clip(self.price, self.left, self.right)  # the bounds' share left out
        self.sizes, self.gradient_size = value_sizes(v, scaling.unit), gradient_size

    def _per_objective(self, objective: float) -> float:
        return 1 / (abs(objective) + min(FLOOR * self.scaling.cost_unit, 1.0))

    def primal(self, objective: float, tolerance: float) -> Residual:
        form, n = self.form, self.form.columns
        error = np.abs(form.M.times(self.v[:n]) - self.v[n:])
        steepest = np.maximum(np.abs(self.y), np.maximum(-self.left[n:], self.right[n:]))
        effect = steepest * self._per_objective(objective)
        found = Residual.judge(error, form.M.times(self.sizes[:n], sizes=True), effect, tolerance)
        if found.holds and np.count_nonzero(error > tolerance * form.M.times(np.abs(self.v[:n]), sizes=True)):
            return Residual.judge(error, row_sizes(form, self.scaling, self.v), effect, tolerance)
        return found  # the floor made no difference, which saves finding the components

    def dual(self, objective: float, tolerance: float) -> Residual:
        form, n = self.form, self.form.columns
        error = np.abs(self.price - self.admitted)[:n]
        size = dual_sizes(
            form,
            self.scaling,
            np.abs(form.cost) + np.abs(self.slopes) + self.gradient_size,
            np.abs(self.admitted - self.slopes),
            self.y,
            self.at_kink,
        )
        if not form.is_quadratic:
            return Residual(error, size, ~(error <= tolerance * size))  # no step is exact, and f may be 0
        effect = np.abs(self.v[:n])
        effect *= self._per_objective(abs(objective) + CANCELLATION * float(size @ effect))
        return Residual.judge(error, size, effect, tolerance, cap=np.inf if form.is_smooth else 1.0)


def _ray_sizes(values: Array, unit: Array) -> Array:
    """Rounding in a solve is relative to its largest entry, wherever the solve reached."""
    return np.abs(values) + 0.1 * (values != 0) * unit * np.max(np.abs(values) / unit, initial=0.0)


@dataclass(frozen=True)
class Farkas:
    """A proof: y'[M -I] v  is at most -gap for every v within the bounds, yet would have to be zero."""

    y: Array
    gap: float
    margin: float  # the gap relative to its terms


def infeasibility(form: StandardForm, scaling: Scaling, y: Array) -> Farkas | None:
    """The tidied multipliers, if they prove it."""
    n = form.columns
    noise = RAY_ROUNDING * form.M.transposed_times(_ray_sizes(y, scaling.price_unit[n:]), sizes=True)
    y = np.where(np.isinf(np.where(y > 0, form.lower[n:], form.upper[n:])), 0.0, y)
    weight = np.append(form.M.transposed_times(y), -y)
    best = np.where(weight > 0, form.upper, form.lower)
    vanishes = np.append(np.abs(weight[:n]) <= noise, y == 0)
    best[vanishes] = clip(0.0, form.lower, form.upper)[vanishes]
    if np.isinf(best).any():
        return None
    size = np.append(form.M.transposed_times(np.abs(y), sizes=True), np.abs(y)) @ np.abs(best)
    gap = -float(weight @ best)
    ignored = np.max(np.abs(weight) * scaling.unit * vanishes, initial=0.0)
    least = RAY_MARGIN * size + RAY_DOMINANCE * ignored * np.max(
        np.abs(best) / scaling.unit * ~vanishes, initial=0.0
    )
    return Farkas(y, gap, float(gap / size)) if gap > least else None


def unboundedness(form: StandardForm, scaling: Scaling, direction: Array) -> Array | None:
    """The tidied direction of the columns if no bound ever stops it and the cost keeps falling."""
    n = form.columns
    sizes = _ray_sizes(direction, scaling.unit[:n])
    noise = RAY_ROUNDING * form.M.times(sizes, sizes=True)
    ray = form.with_rows(np.where(_blocked(direction, form.lower[:n], form.upper[:n]), 0.0, direction))
    excess = np.abs(ray[n:]) * _blocked(ray[n:], form.lower[n:], form.upper[n:])
    if not (excess <= noise).all():
        return None
    if not (np.abs(form.quadratic @ ray[:n]) <= RAY_ROUNDING * (abs(form.quadratic) @ sizes)).all():
        return None
    final_slope = form.slopes_at(np.copysign(np.inf, ray))[0]
    moves = np.abs(ray) > np.append(RAY_ROUNDING * sizes, noise)
    for variables, curve in form.curves:
        outer = np.where(ray[variables] > 0, curve.last_slope, curve.first_slope)
        final_slope[variables] += np.where(moves[variables], outer, 0.0)
    gain, size = -(form.cost + final_slope) @ ray, (np.abs(form.cost) + np.abs(final_slope)) @ np.abs(ray)
    dearest = np.max(np.abs(form.cost + final_slope) * scaling.unit * (ray != 0), initial=0.0)
    return (
        ray[:n]
        if gain > RAY_MARGIN * size + RAY_DOMINANCE * dearest * np.max(excess / scaling.unit[n:], initial=0.0)
        else None
    )


def _blocked(direction: Array, lower: Array, upper: Array) -> Array:
    return np.isfinite(np.where(direction > 0, upper, lower))
