"""Seeded problem families."""

import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy
from scipy.stats import norm

import rgopt


def _banded(rng: np.random.Generator, height: int, centres: np.ndarray, entries: int) -> sp.csc_array:
    """A column for each centre, with its entries at most ten rows away from it."""
    rows = np.add(centres[:, None], rng.integers(-10, 11, (len(centres), entries))) % height
    columns = np.indices(rows.shape)[0]
    sizes = rng.uniform(0.5, 2, rows.size)
    return sp.csc_array((sizes, (rows.ravel(), columns.ravel())), shape=(height, len(centres)))


def production_data(rows: int, levels: int, seed: int = 0) -> dict:
    """Three activities for each of `rows` lognormal demands, competing for half as many resources."""
    rng, activity = np.random.default_rng(seed), np.arange(3 * rows)
    A = _banded(rng, rows // 2, activity * (rows // 2) // len(activity), 3)
    T = _banded(rng, rows, activity // 3, 2)
    plan = rng.uniform(0, 10, len(activity))
    demands = rng.lognormal(0, 0.3, (rows, levels)) * np.maximum(T @ plan, 1)[:, None]
    demands.sort(axis=1)
    return {
        "A": A,
        "b": 0.8 * (A @ plan),
        "T": T,
        "levels": demands,
        "probabilities": np.full_like(demands, 1 / levels),
        "c": rng.uniform(1, 3, len(activity)),
        "shortage": rng.uniform(3, 10, rows),
        "surplus": rng.uniform(0.1, 1, rows),
    }


def recourse_problem(data: dict) -> rgopt.Problem:
    term = rgopt.SimpleRecourse(
        *(data[key] for key in ("T", "levels", "probabilities", "shortage", "surplus"))
    )
    return rgopt.Problem(c=data["c"], A=data["A"], row_upper=data["b"], lower=0, terms=[term])


def production(rows: int, levels: int, seed: int = 0) -> rgopt.Problem:
    return recourse_problem(production_data(rows, levels, seed))


def regression_data(rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, correlated regressors and heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    X[:, 0] = 1
    return X, X @ rng.normal(size=columns) + rng.standard_t(3, rows)


def entropy_transport(side: int, with_hessian: bool = True, seed: int = 0) -> rgopt.Problem:
    """Move one random distribution onto another at squared distance, plus 0.1 sum x log x."""
    rng = np.random.default_rng(seed)
    sources, sinks = rng.random((2, side, 2))
    masses = rng.dirichlet(np.full(side, 5.0), 2).ravel()
    ones, eye = np.ones((1, side)), sp.eye_array(side)
    entropy = rgopt.Smooth(
        lambda x: 0.1 * xlogy(x, x).sum(),
        lambda x: 0.1 * (1 + xlogy(1, x)),
        (lambda x: sp.diags_array(0.1 / x)) if with_hessian else None,
    )
    distances = ((sources[:, None] - sinks) ** 2).sum(axis=2).ravel()
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)])
    return rgopt.Problem(distances, A, masses, masses, lower=0, terms=[entropy])


def normal_production(rows: int, seed: int = 0) -> rgopt.Problem:
    """`production` with normal demands whose deviations are 30% of their means."""
    data = production_data(rows, 10, seed)
    mean = data["levels"].mean(axis=1)
    term = rgopt.ContinuousRecourse(data["T"], norm(mean, 0.3 * mean), data["shortage"], data["surplus"])
    return rgopt.Problem(c=data["c"], A=data["A"], row_upper=data["b"], lower=0, terms=[term])


def rebalancing(assets: int, seed: int = 0) -> rgopt.Problem:
    """A long-only portfolio with a dense 20-factor covariance and proportional costs of trading."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0, 0.04, (assets, 20))
    risk = rgopt.Quadratic(100 * (loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.1, assets))))
    trading = rgopt.Absolute(center=rng.dirichlet(np.ones(assets)), weights=0.003)
    return rgopt.Problem(
        -rng.normal(0.05, 0.01, assets), np.ones(assets), 1, 1, lower=0, terms=[risk, trading]
    )
