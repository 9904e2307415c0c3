"""Unscaled directions against dense algebra written from the paper, for

minimize c'x + sum_i psi_i(chi_i)   subject to   Ax = b,   Tx - chi = 0,   x >= 0.
"""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import rgopt

ROWS, COLUMNS, TENDERS = 2, 7, 4
LITERAL = {"hold_kinks": False, "scaling": False, "safeguard": False, "iteration_limit": 1}


class Corner(NamedTuple):
    """A feasible x at which some columns are zero and some tenders are on a kink."""

    problem: rgopt.Problem
    x: np.ndarray
    A: np.ndarray
    T: np.ndarray
    below: np.ndarray  # v- and v+ of (4.10)
    above: np.ndarray


def corner(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-1, 1, COLUMNS)
    A, T = rng.normal(size=(ROWS, COLUMNS)) * units, rng.normal(size=(TENDERS, COLUMNS)) * units
    x = rng.uniform(1, 2, COLUMNS) / units * (rng.permutation(COLUMNS) >= seed % 3)
    slopes = np.sort(rng.normal(0, 2, (TENDERS, 2)))
    offsets = rng.choice([-1.0, 0.0, 0.0, 1.0], TENDERS)
    term = rgopt.PiecewiseLinear(T, (T @ x + offsets)[:, None], slopes)
    problem = rgopt.Problem(rng.normal(size=COLUMNS) * units, A, A @ x, A @ x, 0, 1e4, terms=[term])
    below, above = (np.where(is_left, *slopes.T) for is_left in (offsets >= 0, offsets > 0))
    return Corner(problem, x, A, T, below, above)


def null_space(at):
    """Z of (4.2) and (4.4) in (x, chi) for the engine's basis (4.9a), and the columns outside it."""
    seen = []
    rgopt.solve(at.problem, x0=at.x, pricing=lambda point: seen.append(point.basic), **LITERAL)
    is_basic = seen[0][:COLUMNS]
    assert seen[0][-TENDERS:].all()
    whole = np.block([[at.A, np.zeros((ROWS, TENDERS))], [at.T, -np.eye(TENDERS)]])
    basics = np.append(is_basic, np.ones(TENDERS, bool))
    Z = np.eye(COLUMNS + TENDERS)[:, ~basics]
    Z[basics] = -np.linalg.solve(whole[:, basics], whole[:, ~basics])
    return Z, ~is_basic


def assert_first_step(at, rule, direction):
    step = rgopt.solve(at.problem, x0=at.x, pricing=rule, **LITERAL).x - at.x
    assert step / np.linalg.norm(step) == pytest.approx(direction / np.linalg.norm(direction), abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_qp_takes_the_direction_of_4_10(seed):
    at = corner(seed)
    Z, _ = null_space(at)
    # A column at zero may add any multiple of its bound's normal to g.
    lower = np.append(np.where(at.x == 0, -np.inf, at.problem.c), at.below)
    upper = np.append(at.problem.c, at.above)
    g, is_free = upper.copy(), lower < upper
    if is_free.any():
        bounds = lower[is_free], upper[is_free]
        g[is_free] = lsq_linear(Z[is_free].T, -Z[~is_free].T @ g[~is_free], bounds, "bvls", tol=1e-14).x
    assert_first_step(at, "qp", -(Z @ Z.T @ g)[:COLUMNS])


@pytest.mark.parametrize("seed", range(40))
def test_the_heuristic_takes_the_direction_of_4_12_or_stalls_where_that_rises(seed):
    at = corner(seed)
    Z, is_outside = null_space(at)
    g_chi = np.where(at.below > 0, at.below, np.where(at.above < 0, at.above, 0.0))
    p = -Z.T @ np.append(at.problem.c, g_chi)
    direction = (Z @ np.where((at.x[is_outside] == 0) & (p < 0), 0.0, p))[:COLUMNS]
    rates = at.T @ direction
    if at.problem.c @ direction + np.where(rates > 0, at.above, at.below) @ rates < 0:
        assert_first_step(at, "heuristic", direction)
    else:
        assert rgopt.solve(at.problem, x0=at.x, pricing="heuristic", **LITERAL).status == "stalled"
