"""Seeded problem families."""

import numpy as np
import scipy.sparse as sp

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
