"""Continuous demands h, grouped by family so that each group is evaluated in one go.

A group gives E(t - h)+ and its two derivatives, the distribution function and the density.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgopt.model.checks import Array, Indices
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


def _histograms(histograms: Sequence[Any], rows: Indices) -> DemandGroup:
    """A density that is constant on bins makes the cost piecewise quadratic (2.5)."""
    edges = Ragged.parse("bins", [histogram._hbins for histogram in histograms])
    densities = np.concatenate([histogram._hpdf for histogram in histograms])
    surplus = QuadraticSpline.integrate(edges, densities, np.zeros(len(edges))).at
    bottom, top = edges.flat[edges.start[:-1]], edges.flat[edges.start[1:] - 1]
    return DemandGroup(rows, surplus, top - surplus(top)[0], (top - bottom) / 4)


def _by_quadrature(distribution: Any, count: int) -> Surplus:
    """Integrate the distribution function by Gauss's rule on panels between quantiles; whole ones once."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)

    def integral(start: Array, end: Array) -> Array:
        below = distribution.cdf(start + np.multiply.outer((nodes + 1) / 2, end - start))
        return np.asarray((end - start) * np.tensordot(weights / 2, below, axes=1))

    edges = quantiles(distribution, PANEL_QUANTILES[:, None]) + np.zeros(count)
    edges = np.sort(np.where(np.isfinite(edges), edges, np.nanmedian(edges, axis=0)), axis=0)
    before = np.vstack([np.zeros(count), np.cumsum(integral(edges[:-1], edges[1:]), axis=0)])

    def surplus(t: Array) -> tuple[Array, Array, Array]:
        panel = np.maximum(np.count_nonzero(edges <= t, axis=0) - 1, 0), np.arange(count)
        value = before[panel] + integral(np.minimum(edges[panel], t), t)
        with np.errstate(all="ignore"):  # a density may have a pole
            density = np.nan_to_num(distribution.pdf(t), posinf=0.0)
        return value, distribution.cdf(t), density

    return surplus


def quantiles(distribution: Any, levels: Array) -> Array:
    return np.asarray((getattr(distribution, "ppf", None) or distribution.icdf)(levels), dtype=np.float64)


def _parameters(frozen: Any) -> list[Any]:
    """The shapes, the location and the scale of a frozen distribution."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in names]


def _family(name: str, distribution: Any) -> Any:
    """What distributions that can be evaluated together have in common."""
    from scipy import stats

    if not all(hasattr(distribution, method) for method in ("pdf", "cdf", "mean")):
        raise ValueError(
            f"{name} must be a continuous scipy.stats distribution; see SimpleRecourse for others"
        )
    if isinstance(distribution, stats.rv_histogram):
        return "histogram"
    if getattr(distribution, "numargs", 0):
        raise ValueError(
            f"{name} lacks its parameters; pass, say, scipy.stats.gamma(2), not scipy.stats.gamma"
        )
    family: Any = getattr(distribution, "dist", None)
    is_scipys = family is not None and type(family) is type(getattr(stats, family.name, None))
    return family.name if is_scipys else id(distribution)


def _group(family: Any, members: Sequence[Any], rows: Indices | None) -> DemandGroup:
    """Without `rows`, there are as many as the parameters imply."""
    from scipy import stats

    joint = members[0]
    if family == "histogram":
        rows = np.arange(1) if rows is None else rows
        return _histograms(list(members) * (len(rows) // len(members)), rows)
    if isinstance(family, str):
        *shapes, loc, scale = (
            np.hstack(column).astype(float) for column in zip(*map(_parameters, members), strict=True)
        )
        joint = getattr(stats, family)(*shapes, loc=loc, scale=scale)
    with np.errstate(all="ignore"):  # bad parameters give NaN, which the caller reports
        mean, quartiles = joint.mean(), quantiles(joint, np.array([[0.25], [0.75]]))
    rows = np.arange(np.size(mean)) if rows is None else rows
    mean = mean + np.zeros(len(rows))
    if not np.isfinite(mean).all():
        raise ValueError(f"distributions[{rows[np.argmin(np.isfinite(mean))]}] has bad parameters or no mean")
    if family in CLOSED_FORMS:
        surplus = _placed(CLOSED_FORMS[family], shapes, loc, scale)
    else:
        surplus = _by_quadrature(joint, len(rows))
    return DemandGroup(rows, surplus, mean, (quartiles[1] - quartiles[0]) / 2 + np.zeros(len(rows)))


def group_demands(distributions: Any, count: int | None = None) -> list[DemandGroup]:
    """Group a sequence of `count` distributions, or take one that serves all rows."""
    if not isinstance(distributions, Sequence):
        every = None if count is None else np.arange(count)
        return [_group(_family("distributions", distributions), [distributions], every)]
    rows = defaultdict(list)
    for i, distribution in enumerate(distributions):
        rows[_family(f"distributions[{i}]", distribution)].append(i)
        if hasattr(distribution, "dist") and any(np.size(value) != 1 for value in _parameters(distribution)):
            raise ValueError(
                f"distributions[{i}] has arrays as parameters; pass such a one alone, not in a list"
            )
    return [_group(family, [distributions[i] for i in own], np.array(own)) for family, own in rows.items()]
