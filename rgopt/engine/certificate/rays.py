"""Proofs on the caller's own data: a ray of multipliers for infeasible, and of columns for unbounded."""

from dataclasses import dataclass

import numpy as np

from rgopt.engine.certificate.duality import DualBound, admit_multipliers, bound_columns
from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.model.checks import Array

RAY_ROUNDING = 1e-11  # of its terms: an entry of a ray that counts as zero
RAY_DOMINANCE = 100.0  # the gain must be this many times what the entries counted as zero could be worth
RAY_MARGIN = 1e-12  # of its terms: the least gain that a ray must show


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
    b = DualBound(form.data, form.rows, form.columns)
    b.y[:], b.y_size[:] = y, _ray_sizes(y, scaling.price_unit[form.columns :])
    admit_multipliers(b)
    if not bound_columns(b, False, RAY_ROUNDING):
        return None
    y, best, reduced = b.y, b.best, np.append(b.reduced, b.y)
    vanishes = np.append(np.abs(b.reduced) <= RAY_ROUNDING * b.size, y == 0)
    size = np.append(form.M.transposed_times(np.abs(y), sizes=True), np.abs(y)) @ np.abs(best)
    gap = float(reduced @ best)
    ignored = np.max(np.abs(reduced) * scaling.unit * vanishes, initial=0.0)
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
    if form.has_quadratic:
        Q = form.quadratic.Q.matrix
        if not (np.abs(Q @ ray[:n]) <= RAY_ROUNDING * (abs(Q) @ sizes)).all():
            return None
    final_slope = form.slopes_at(np.copysign(np.inf, ray))[0]
    moves = np.abs(ray) > np.append(RAY_ROUNDING * sizes, noise)
    if form.has_squares and form.squares.weight[moves].any():
        return None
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
