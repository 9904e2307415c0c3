"""Seeded sequences of problems that differ only in their numbers."""

import numpy as np
import scipy.sparse as sp

import rgopt

FACTORS = 10


def heavy_tailed_returns(rng: np.random.Generator, periods: int, assets: int) -> np.ndarray:
    """In percent, from a market factor and nine others."""
    loadings = rng.normal(0, 0.3, (FACTORS, assets))
    loadings[0] = rng.normal(1, 0.3, assets)
    own = rng.standard_t(5, (periods, assets)) * rng.uniform(0.8, 2, assets)
    return rng.normal(0.05, 0.03, assets) + rng.standard_t(5, (periods, FACTORS)) @ loadings + own


def backtest(assets: int, steps: int = 200, window: int = 250, seed: int = 0) -> list[rgopt.Problem]:
    """Long-only mean-variance on a window that moves by one day; the mean and the covariance both change."""
    R = heavy_tailed_returns(np.random.default_rng(seed), window + steps, assets)
    budget = dict(A=np.ones(assets), row_lower=1, row_upper=1, lower=0, upper=0.1)
    windows = (R[k : k + window] for k in range(steps))
    return [rgopt.Problem(c=-W.mean(axis=0), terms=[rgopt.Quadratic(np.cov(W.T))], **budget) for W in windows]


def mpc(states: int, inputs: int, horizon: int, steps: int = 200, seed: int = 0) -> list[rgopt.Problem]:
    """Linear-quadratic control with bounded inputs, from each state of a disturbed trajectory."""
    rng = np.random.default_rng(seed)
    spin = rng.standard_normal((states, states)) * 0.1 / np.sqrt(states)
    F = 0.99 * np.linalg.solve(np.eye(states) - spin + spin.T, np.eye(states) + spin - spin.T)
    B, identity = 0.2 * rng.standard_normal((states, inputs)), sp.eye_array(horizon)
    A = sp.hstack(
        [sp.eye_array(horizon * states) - sp.kron(sp.eye_array(horizon, k=-1), F), -sp.kron(identity, B)]
    )
    sizes = [horizon * states, horizon * inputs]
    limit, cost = (
        np.repeat([np.inf, 0.5], sizes),
        rgopt.Quadratic(sp.diags_array(np.repeat([1.0, 0.1], sizes))),
    )
    problems, x = [], rng.standard_normal(states)
    for _ in range(steps):
        b = np.append(F @ x, np.zeros(sizes[0] - states))
        problems.append(rgopt.Problem(A=A, row_lower=b, row_upper=b, lower=-limit, upper=limit, terms=[cost]))
        x = F @ x + B @ np.clip(-B.T @ x, -0.5, 0.5) + 0.2 * rng.standard_normal(states)
    return problems


def drifting_costs(problem: rgopt.Problem, steps: int = 10, seed: int = 1) -> list[rgopt.Problem]:
    """The problem, and then versions in which every entry of c is up to 1% off."""
    factors = np.random.default_rng(seed).uniform(0.99, 1.01, (steps, len(problem.c)))
    return [problem, *(problem.replace(c=problem.c * row) for row in factors)]
