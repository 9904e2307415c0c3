"""Random data and difference matrices that several families share."""

import numpy as np
import scipy.sparse as sp

CORRELATION = 0.5  # of neighbouring columns of a design
FACTORS = 10


def correlated_design(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Each row is a stationary autoregressive series with unit variance."""
    X = rng.standard_normal((rows, columns))
    for previous, column in zip(X.T, X.T[1:], strict=False):
        column[:] = CORRELATION * previous + np.sqrt(1 - CORRELATION**2) * column
    return X


def documents(rng: np.random.Generator, rows: int, columns: int, entries: int) -> sp.csr_array:
    """Sparse rows of unit length, whose `entries` columns are drawn by Zipf's law."""
    popularity = 1 / np.arange(10, 10 + columns)
    words = rng.choice(columns, rows * entries, p=popularity / popularity.sum())
    owners = np.arange(len(words)) // entries
    X = sp.csr_array((rng.exponential(1, len(words)), (owners, words)), shape=(rows, columns))
    return sp.diags_array((X * X).sum(axis=1) ** -0.5) @ X


def sparse_signal(rng: np.random.Generator, size: int, nonzeros: int) -> np.ndarray:
    """The nonzeros have random signs, and sizes from 0.5 to 2."""
    signal, count = np.zeros(size), min(nonzeros, size)
    values = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count)
    signal[rng.choice(size, count, replace=False)] = values
    return signal


def heavy_tailed_returns(rng: np.random.Generator, periods: int, assets: int) -> np.ndarray:
    """In percent, from a market factor and nine others."""
    loadings = rng.normal(0, 0.3, (FACTORS, assets))
    loadings[0] = rng.normal(1, 0.3, assets)
    own = rng.standard_t(5, (periods, assets)) * rng.uniform(0.8, 2, assets)
    return rng.normal(0.05, 0.03, assets) + rng.standard_t(5, (periods, FACTORS)) @ loadings + own


def differences(size: int, order: int = 1) -> sp.csr_array:
    first = sp.csr_array(sp.eye_array(size - 1, size, k=1) - sp.eye_array(size - 1, size))
    return first if order == 1 else differences(size - 1, order - 1) @ first


def grid_differences(side: int) -> sp.csr_array:
    """A row for each edge of a square grid: first the vertical ones, then the horizontal ones."""
    along, across = differences(side), sp.eye_array(side)
    return sp.vstack([sp.kron(along, across, "csr"), sp.kron(across, along, "csr")], format="csr")
