"""Robust, quantile and minimax regression."""

import numpy as np
import scipy.sparse as sp

import rgopt
from rgopt.families.parts import correlated_design, sparse_signal


def regression_data(rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, correlated regressors and heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    X[:, 0] = 1
    return X, X @ rng.normal(size=columns) + rng.standard_t(3, rows)


def median(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """Median regression."""
    return rgopt.Problem(terms=[rgopt.Quantile(*regression_data(rows, columns, seed))])


def worst_of_twenty(groups: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """The sum over groups of ten observations of their largest absolute residual."""
    X, y = regression_data(10 * groups, columns, seed)
    labels = np.arange(20 * groups) % groups
    return rgopt.Problem(terms=[rgopt.MaxAffine(np.vstack([X, -X]), np.append(-y, y), labels)])


def heteroscedastic_data(rows: int, columns: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """An intercept, and heavy-tailed noise that grows with the first regressor."""
    rng = np.random.default_rng(seed)
    X = correlated_design(rng, rows, columns)
    X[:, 0] = 1
    fit, spread = X @ rng.standard_normal(columns), 1 + 0.5 * np.abs(X[:, 1])
    return X, fit + spread * rng.standard_t(3, rows)


def quantile_tall(rows: int, columns: int, tau: float = 0.9, seed: int = 0) -> rgopt.Problem:
    """Quantile regression, with noise that grows with the first regressor."""
    return rgopt.Problem(terms=[rgopt.Quantile(*heteroscedastic_data(rows, columns, seed), tau)])


def huber(rows: int, columns: int, delta: float = 1.345, seed: int = 0) -> rgopt.Problem:
    """Huber regression on the data of `quantile_tall`."""
    return rgopt.Problem(terms=[rgopt.Huber(*heteroscedastic_data(rows, columns, seed), delta=delta)])


def _with_outliers(rows: int, columns: int, seed: int) -> tuple[np.ndarray, np.ndarray, rgopt.Absolute]:
    """Twenty regressors matter. The L1 penalty suits a loss whose slopes are about 1/2."""
    rng = np.random.default_rng(seed)
    X = correlated_design(rng, rows, columns)
    y = X @ sparse_signal(rng, columns, 20) + rng.standard_t(3, rows)
    return X, y, rgopt.Absolute(weights=np.full(columns, np.sqrt(2 * rows * np.log(columns)) / 4))


def quantile_lasso(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """Median regression with an L1 penalty."""
    X, y, penalty = _with_outliers(rows, columns, seed)
    return rgopt.Problem(terms=[rgopt.Quantile(X, y), penalty])


def huber_lasso(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """Huber regression with an L1 penalty."""
    X, y, penalty = _with_outliers(rows, columns, seed)
    return rgopt.Problem(terms=[rgopt.Huber(X, y), penalty])


def fixed_effects(units: int, periods: int, columns: int = 10, seed: int = 0) -> rgopt.Problem:
    """Regression of the upper quartile on a panel, with a dummy for each unit and each period."""
    rng, (unit, period) = np.random.default_rng(seed), np.divmod(np.arange(units * periods), periods)
    dummies = [sp.eye_array(units, format="csr")[unit], sp.eye_array(periods, format="csr")[period][:, 1:]]
    X = sp.hstack([sp.csr_array(correlated_design(rng, len(unit), columns)), *dummies], format="csr")
    y = X @ rng.standard_normal(X.shape[1]) + rng.standard_t(3, len(unit))
    return rgopt.Problem(terms=[rgopt.Quantile(X, y, 0.75)])


def chebyshev_fit(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """Minimize the largest absolute residual, under uniform noise."""
    rng = np.random.default_rng(seed)
    X = correlated_design(rng, rows, columns)
    y = X @ rng.standard_normal(columns) + rng.uniform(-1, 1, rows)
    return rgopt.Problem(terms=[rgopt.MaxAffine(np.vstack([X, -X]), np.append(-y, y))])


def basis_pursuit(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """Recover a sparse signal from five Gaussian measurements for each nonzero, by the least L1 norm."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns)) / np.sqrt(rows)
    measured = A @ sparse_signal(rng, columns, rows // 5)
    return rgopt.Problem(A=A, row_lower=measured, row_upper=measured, terms=[rgopt.Absolute()])
