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


def _with_demands(
    rng: np.random.Generator,
    c: np.ndarray,
    A: object,
    b: np.ndarray,
    T: object,
    mean: np.ndarray,
    levels: int,
) -> rgopt.Problem:
    """Gamma demands with unequal probabilities, and shortages that cost more than any supply."""
    rows = len(mean)
    demands, chances = (
        mean[:, None] * rng.gamma(8, 1 / 8, (rows, levels)),
        rng.dirichlet(np.full(levels, 3.0), rows),
    )
    term = rgopt.SimpleRecourse(T, demands, chances, rng.uniform(3, 8, rows), rng.uniform(0, 0.5, rows))
    return rgopt.Problem(c=c, A=A, row_upper=b, lower=0, terms=[term])


def transport(rows: int, levels: int, seed: int = 0) -> rgopt.Problem:
    """Ship to `rows` markets with random demands, each from the nearest five of a fifth as many plants."""
    rng, plants, routes = np.random.default_rng(seed), max(rows // 5, 5), np.arange(5 * rows)
    distances = np.linalg.norm(rng.random((rows, 1, 2)) - rng.random((plants, 2)), axis=2)
    plant, market, mean = np.argsort(distances, axis=1)[:, :5].ravel(), routes // 5, rng.uniform(5, 50, rows)
    A, T = (
        sp.csr_array((np.ones(len(routes)), (end, routes)), (count, len(routes)))
        for end, count in [(plant, plants), (market, rows)]
    )
    capacities = 0.9 * mean.sum() * rng.dirichlet(np.full(plants, 5.0))
    return _with_demands(rng, 1 + 5 * distances[market, plant], A, capacities, T, mean, levels)


def blending(rows: int, levels: int, seed: int = 0) -> rgopt.Problem:
    """Ten processes for each of `rows` products; each yields some of all, and uses all of ten resources."""
    rng = np.random.default_rng(seed)
    T, A, plan = rng.gamma(0.3, 1, (rows, 10 * rows)), rng.random((10, 10 * rows)), rng.random(10 * rows)
    return _with_demands(
        rng, T.sum(axis=0) * rng.uniform(1, 2, len(plan)), A, 0.7 * (A @ plan), T, T @ plan, levels
    )


def least_cvar(scenarios: int, assets: int, seed: int = 0) -> rgopt.Problem:
    """A long-only budget, with heavy-tailed returns that share five factors."""
    rng = np.random.default_rng(seed)
    common = rng.standard_t(4, (scenarios, 5)) @ rng.normal(0.003, 0.004, (5, assets))
    returns = (
        rng.normal(5e-4, 3e-4, assets)
        + common
        + rng.standard_t(4, common.shape) * rng.uniform(0.005, 0.02, assets)
    )
    return rgopt.Problem(A=np.ones(assets), row_lower=1, row_upper=1, lower=0, terms=[rgopt.CVaR(-returns)])


def regression_data(rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, correlated regressors and heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    X[:, 0] = 1
    return X, X @ rng.normal(size=columns) + rng.standard_t(3, rows)


def median(rows: int, columns: int) -> rgopt.Problem:
    return rgopt.Problem(terms=[rgopt.Quantile(*regression_data(rows, columns))])


def median_epigraphs(rows: int, columns: int) -> rgopt.Problem:
    """Median regression as an LP, with t >= |y - Xb| in two rows."""
    (X, y), t = regression_data(rows, columns), sp.eye_array(rows)
    c = np.append(np.zeros(X.shape[1]), np.ones(rows))
    return rgopt.Problem(c, sp.block_array([[X, t], [-X, t]]), np.append(y, -y))


def cvar_epigraphs(scenarios: int, assets: int) -> rgopt.Problem:
    """Rockafellar and Uryasev's LP for `least_cvar`, with the excess losses kept positive by rows."""
    native, excess = least_cvar(scenarios, assets), sp.eye_array(scenarios)
    (term,), free = native.terms, np.full(1 + scenarios, np.inf)
    return rgopt.Problem(
        np.concatenate([native.c, [1.0], np.full(scenarios, 1 / (scenarios * (1 - term.alpha)))]),
        sp.block_array(
            [[native.A, None, None], [-term.T, np.ones((scenarios, 1)), excess], [None, None, excess]]
        ),
        np.append(native.row_lower, np.zeros(2 * scenarios)),
        np.append(native.row_upper, np.full(2 * scenarios, np.inf)),
        np.append(native.lower, -free),
        np.append(native.upper, free),
    )


def svm_epigraphs(rows: int, columns: int) -> rgopt.Problem:
    """A support vector machine as a QP, with a column and a row for each hinge."""
    X, y = regression_data(rows, columns)
    is_loss = np.arange(X.shape[1] + rows) >= X.shape[1]
    return rgopt.Problem(
        1.0 * is_loss,
        sp.hstack([np.sign(y - np.median(y))[:, None] * X, sp.eye_array(rows)]),
        1.0,
        lower=np.where(is_loss, 0.0, -np.inf),
        terms=[rgopt.Quadratic(sp.diags_array(1.0 * ~is_loss))],
    )


def worst_of_twenty(groups: int, columns: int) -> rgopt.Problem:
    """The sum over groups of ten observations of their largest absolute residual."""
    X, y = regression_data(10 * groups, columns)
    labels = np.arange(20 * groups) % groups
    return rgopt.Problem(terms=[rgopt.MaxAffine(np.vstack([X, -X]), np.append(-y, y), labels)])


def packing(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    rng = np.random.default_rng(seed)
    A = rng.random((rows, columns))
    return rgopt.Problem(c=-rng.random(columns), A=A, row_upper=A.sum(axis=1), lower=0)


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
