"""Seeded sequences of problems that differ only in their numbers."""

import numpy as np

import rgopt
from rgopt.families.parts import heavy_tailed_returns
from rgopt.families.planning import oscillator, regulator
from rgopt.families.portfolios import cvar_targets
from rgopt.families.regression import heteroscedastic_data


def backtest(assets: int, steps: int = 200, window: int = 250, seed: int = 0) -> list[rgopt.Problem]:
    """Long-only mean-variance on a window that moves by one day; the mean and the covariance both change."""
    R = heavy_tailed_returns(np.random.default_rng(seed), window + steps, assets)
    budget = dict(A=np.ones(assets), row_lower=1, row_upper=1, lower=0, upper=0.1)
    windows = (R[k : k + window] for k in range(steps))
    return [rgopt.Problem(c=-W.mean(axis=0), terms=[rgopt.Quadratic(np.cov(W.T))], **budget) for W in windows]


def mpc(states: int, inputs: int, horizon: int, steps: int = 200, seed: int = 0) -> list[rgopt.Problem]:
    """Linear-quadratic control with bounded inputs, from each state of a disturbed trajectory."""
    rng = np.random.default_rng(seed)
    F, B = oscillator(rng, states, inputs)
    at_rest = regulator(F, B, horizon)
    problems, x = [], rng.standard_normal(states)
    for _ in range(steps):
        b = np.append(F @ x, np.zeros((horizon - 1) * states))
        problems.append(at_rest.replace(row_lower=b, row_upper=b))
        x = F @ x + B @ np.clip(-B.T @ x, -0.5, 0.5) + 0.2 * rng.standard_normal(states)
    return problems


def cvar_frontier(scenarios: int, assets: int, points: int = 30, seed: int = 0) -> list[rgopt.Problem]:
    """`cvar_portfolio` for rising targets of the mean return."""
    problem, targets = cvar_targets(scenarios, assets, seed)
    return [problem.replace(row_lower=[1, target]) for target in np.linspace(*targets, points)]


def quantile_path(rows: int, columns: int, count: int = 19, seed: int = 0) -> list[rgopt.Problem]:
    """`quantile_tall` at evenly spaced quantiles."""
    X, y = heteroscedastic_data(rows, columns, seed)
    return [rgopt.Problem(terms=[rgopt.Quantile(X, y, k / (count + 1))]) for k in range(1, count + 1)]


def drifting_costs(problem: rgopt.Problem, steps: int = 10, seed: int = 1) -> list[rgopt.Problem]:
    """The problem, and then versions in which every entry of c is up to 1% off."""
    factors = np.random.default_rng(seed).uniform(0.99, 1.01, (steps, len(problem.c)))
    return [problem, *(problem.replace(c=problem.c * row) for row in factors)]
