"""Continuous demands h, grouped by family so that each group is evaluated in one go.

A group gives E(t - h)+ and its two derivatives, the distribution function and the density.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgopt.model.checks import Array, Indices
from rgopt.model.distributions import HISTOGRAM, Distribution, by_family
from rgopt.model.piecewise_quadratic import QuadraticSpline
from rgopt.model.ragged import Ragged

Surplus = Callable[[Array], tuple[Array, Array, Array]]

_TAIL = 10.0 ** -np.arange(16, 2, -0.25)
PANEL_QUANTILES = np.concatenate([_TAIL, np.linspace(0.01, 0.99, 99), 1 - _TAIL[:4:-1]])
GAUSS_POINTS = 10


@dataclass(frozen=True)
class DemandGroup:
    rows: Indices
    surplus: Surplus
    mean: Array
    spread: Array  # about half the interquartile range


def _normal(z: Array) -> tuple[Array, Array, Array]:
    from scipy.special import ndtr

    below, density = ndtr(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return z * below + density, below, density


def _uniform(z: Array) -> tuple[Array, Array, Array]:
    below = np.clip(z, 0.0, 1.0)
    return below * (z - below / 2), below, (below == z).astype(float)


def _exponential(z: Array) -> tuple[Array, Array, Array]:
    positive = np.maximum(z, 0.0)
    below = -np.expm1(-positive)
    return positive - below, below, (z >= 0) * (1 - below)


def _lognormal(z: Array, sigma: Array) -> tuple[Array, Array, Array]:
    from scipy.special import ndtr

    positive = np.where(z > 0, z, 1.0)
    score = np.log(positive) / sigma
    _, below, density = _normal(score)
    surplus = positive * below - np.exp(sigma * sigma / 2) * ndtr(score - sigma)
    return (z > 0) * surplus, (z > 0) * below, (z > 0) * density / (sigma * positive)


# For location 0 and scale 1, by SciPy's name.
CLOSED_FORMS: dict[str, Callable[..., tuple[Array, Array, Array]]] = {
    "norm": _normal,
    "uniform": _uniform,
    "expon": _exponential,
    "lognorm": _lognormal,
}


def _placed(standard: Callable[..., Any], shapes: Sequence[Array], loc: Array, scale: Array) -> Surplus:
    def surplus(t: Array) -> tuple[Array, Array, Array]:
        value, below, density = standard((t - loc) / scale, *shapes)
        return scale * value, below, density / scale

    return surplus


def _histograms(bins: Sequence[tuple[Array, Array]]) -> Surplus:
    """A density that is constant on bins makes the cost piecewise quadratic (2.5)."""
    edges, densities = zip(*bins, strict=True)
    spline = QuadraticSpline.integrate(Ragged.parse("bins", edges), np.hstack(densities), np.zeros(len(bins)))
    return spline.at


def _mixed(components: Sequence[tuple[float, Distribution]], count: int) -> Surplus:
    """By components, since a quadrature of the whole would miss the ends of their ranges."""
    parts = [(weight, surplus_of(component, count)) for weight, component in components]

    def surplus(t: Array) -> tuple[Array, Array, Array]:
        value, below, density = np.sum([weight * np.array(part(t)) for weight, part in parts], axis=0)
        return value, below, density

    return surplus


def _by_quadrature(distribution: Distribution, count: int) -> Surplus:
    """Integrate the distribution function by Gauss's rule on panels between quantiles; whole ones once."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)

    def integral(start: Array, end: Array) -> Array:
        below = distribution.below(start + np.multiply.outer((nodes + 1) / 2, end - start))
        return np.asarray((end - start) * np.tensordot(weights / 2, below, axes=1))

    edges = distribution.quantiles(PANEL_QUANTILES[:, None])
    edges = np.sort(np.where(np.isfinite(edges), edges, np.nanmedian(edges, axis=0)), axis=0)
    before = np.pad(np.cumsum(integral(edges[:-1], edges[1:]), axis=0), [(1, 0), (0, 0)])
    edges, before = (np.broadcast_to(table, (len(table), count)) for table in (edges, before))

    def surplus(t: Array) -> tuple[Array, Array, Array]:
        panel = np.maximum(np.count_nonzero(edges <= t, axis=0) - 1, 0), np.arange(count)
        value = before[panel] + integral(np.minimum(edges[panel], t), t)
        return value, distribution.below(t), distribution.density(t)

    return surplus


def surplus_of(distribution: Distribution, count: int) -> Surplus:
    """For vectors t of `count` entries."""
    if distribution.family in CLOSED_FORMS:
        *shapes, loc, scale = (np.asarray(value, dtype=np.float64) for value in distribution.parameters)
        return _placed(CLOSED_FORMS[distribution.family], shapes, loc, scale)
    if distribution.family == HISTOGRAM:
        return _histograms(distribution.bins(count))
    if components := distribution.components():
        return _mixed(components, count)
    return _by_quadrature(distribution, count)


def _group(rows: Indices, distribution: Distribution) -> DemandGroup:
    mean = np.ravel(distribution.mean()) + np.zeros(len(rows))
    low, high = distribution.quantiles(np.array([[0.25], [0.75]])) + np.zeros(len(rows))
    return DemandGroup(rows, surplus_of(distribution, len(rows)), mean, (high - low) / 2)


def _histogram_group(members: Sequence[tuple[Indices, Distribution]]) -> DemandGroup:
    """Histograms share one spline, whatever their bins."""
    bins = [row for rows, histogram in members for row in histogram.bins(len(rows))]
    rows, surplus = np.concatenate([rows for rows, _ in members]), _histograms(bins)
    bottom, top = np.array([edges[[0, -1]] for edges, _ in bins]).T
    return DemandGroup(rows, surplus, top - surplus(top)[0], (top - bottom) / 4)


def group_demands(distributions: Any, count: int) -> list[DemandGroup]:
    """Group a sequence of `count` distributions, or take one that serves all rows. Skip discrete ones."""
    families = [(rows, one) for rows, one in by_family(distributions, count) if not one.is_discrete()]
    groups = [_group(rows, member) for rows, member in families if member.family != HISTOGRAM]
    histograms = [(rows, member) for rows, member in families if member.family == HISTOGRAM]
    return [*groups, _histogram_group(histograms)] if histograms else groups
