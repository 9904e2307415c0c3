"""Random vectors from SciPy's multivariate distributions, whose scenarios can only be drawn.

A normal one is  mean + F e  with F F' its covariance and e standard normal, so a Latin hypercube can stratify
each entry of e. F comes from the eigenvectors of the correlations, which admits singular covariances and
entries in any units. Any other distribution is asked for independent draws.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.distributions import is_distribution, is_multivariate_normal


@dataclass(frozen=True, eq=False)
class Multivariate:
    """Entries with a joint distribution."""

    centre: Array
    factor: Array  # F; it has no columns unless the distribution is normal
    distribution: Any = None  # unless it is normal
    total = 1.0

    @property
    def width(self) -> int:
        return len(self.centre)

    @property
    def dimension(self) -> int:
        """The levels in (0, 1) that an outcome takes."""
        return int(self.factor.shape[1])

    def mean(self) -> Array:
        return self.centre

    def drawn(self, levels: Array, rng: np.random.Generator) -> Array:
        """An outcome for each row of `levels`."""
        from scipy.special import ndtri

        if self.distribution is None:
            return np.asarray(self.centre + ndtri(levels) @ self.factor.T)
        outcomes = self.distribution.rvs(size=len(levels), random_state=rng)
        return checks.finite("the sample", outcomes).reshape(len(levels), self.width)


def is_random(given: Any) -> bool:
    """Whether this is a distribution of any dimension, rather than data."""
    return is_distribution(given) or hasattr(given, "rvs")


def read_multivariate(given: Any, name: str) -> Multivariate:
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        raise ValueError(f"{name} is a univariate distribution; pass rgopt.Independent([...]) for all rows")
    if callable(given):
        raise ValueError(
            f"{name} lacks its parameters; pass, say, scipy.stats.multivariate_normal(mean, cov)"
        )
    mean = getattr(given, "mean", None)
    if mean is None and getattr(given, "df", 0) > 1:  # Student's
        mean = getattr(given, "loc", None)
    mean = mean() if callable(mean) else mean
    if mean is None or np.ndim(mean) != 1 or not hasattr(given, "rvs"):
        raise ValueError(f"{name} must be the distribution of one vector, with a mean and a method rvs")
    centre = checks.finite(f"the mean of {name}", mean)
    if not is_multivariate_normal(given):
        return Multivariate(centre, np.zeros((len(centre), 0)), given)
    covariance = checks.finite(f"the covariance of {name}", given.cov)
    covariance = np.tril(covariance) + np.tril(covariance, -1).T  # SciPy reads the lower triangle
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    unit = np.where(deviation > 0, deviation, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    kept = variances > len(centre) * np.finfo(float).eps * variances[-1]
    return Multivariate(centre, deviation[:, None] * axes[:, kept] * np.sqrt(variances[kept]))
