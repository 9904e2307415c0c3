"""Seeded models in CVXPY, as skfolio and users of control write them."""

import cvxpy as cp
import numpy as np

from rgopt.families.parts import heavy_tailed_returns


def least_risk(measure: str, days: int = 0, assets: int = 0, seed: int = 0) -> cp.Problem:
    """skfolio's long-only portfolio of least risk; without a size, on its 20 stocks of the S&P 500.

    skfolio takes solvers by name only, so its model is kept from a fit by its default solver.
    """
    from skfolio import RiskMeasure
    from skfolio.datasets import load_sp500_dataset
    from skfolio.optimization import MeanRisk

    if days:
        returns = heavy_tailed_returns(np.random.default_rng(seed), days, assets) / 100
    else:
        returns = load_sp500_dataset().pct_change().dropna().to_numpy()
    return MeanRisk(risk_measure=RiskMeasure[measure], save_problem=True).fit(returns).problem_


def pendulum(steps: int) -> cp.Problem:
    """Balance a pole on a cart. Left alone, the linearized pole leans a quarter further with every step."""
    rates = np.array([[0, 1, 0, 0], [0, -0.1, -1, 0], [0, 0, 0, 1], [0, 0.2, 22, 0]])
    push, interval = np.array([[0], [1], [0], [-2]]), 0.05
    state, force = cp.Variable((4, steps + 1)), cp.Variable((1, steps))
    motion = state[:, 1:] == (np.eye(4) + interval * rates) @ state[:, :-1] + interval * push @ force
    effort = cp.sum_squares(state) + 0.1 * cp.sum_squares(force)
    return cp.Problem(cp.Minimize(effort), [state[:, 0] == [1, 0, 0.15, 0], motion, cp.abs(force) <= 100])


def soft_limits(states: int, inputs: int, steps: int, price: float = 1e6, seed: int = 3) -> cp.Problem:
    """Control from beyond the limits on the states, whose excess and its square both have this price."""
    rng = np.random.default_rng(seed)
    F, B = np.eye(states) + rng.normal(0, 0.03, (states, states)), rng.standard_normal((states, inputs))
    path, moves = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    later, excess = path[:, 1:], cp.Variable((states, steps), nonneg=True)
    motion = [path[:, 0] == rng.normal(0, 2, states), later == F @ path[:, :-1] + B @ moves]
    penalty = price * cp.sum(excess) + price * cp.sum_squares(excess)
    cost = cp.sum_squares(later) + cp.sum_squares(moves) + penalty
    return cp.Problem(cp.Minimize(cost), [*motion, cp.abs(moves) <= 1, cp.abs(later) <= 2 + excess])
