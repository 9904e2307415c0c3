import math
import re
from collections import Counter
from zlib import crc32

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from rgopt import Problem, Smooth, solve
from rgopt.engine.objective.functions.differences import accurate_derivative
from rgopt.engine.objective.functions.neighbourhood import Neighbourhood
from rgopt.engine.objective.functions.noise import value_noise
from tests.noisy_weights import outcome

Z = np.array([0.3, -1.7, 2.2])


def wavy(z):
    return np.exp(z / 2).sum() + np.sin(z).sum()


def jitter(z):
    """Uniform between -1 and 1."""
    return crc32(z.tobytes()) / 2**31 - 1


def near(fun, z=Z):
    return Neighbourhood(fun, z, fun(z), np.full(len(z), -np.inf), np.full(len(z), np.inf), np.abs(z))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("fun", "deviation"),
    [
        (lambda z: wavy(z) + 1e-7 * jitter(z), 1e-7 / np.sqrt(3)),
        (lambda z: round(wavy(z), 3), 1e-3 / np.sqrt(12)),
        (lambda z: round(wavy(z), 9), 1e-9 / np.sqrt(12)),
        (lambda z: float(np.float32(wavy(z))), 2.0**-21 / np.sqrt(12)),
        (lambda z: round(wavy(z), 5) + z @ z, 1e-5 / np.sqrt(12)),
    ],
    ids=["random", "coarse", "fine", "single", "partly rounded"],
)
def test_noise_is_measured(fun, deviation, seed):
    assert deviation / 3 < value_noise(near(fun), np.random.default_rng(seed)) < 3 * deviation


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "fun",
    [
        wavy,
        lambda z: np.abs(z - Z - 1e-6).sum() + np.abs(z - Z + 3e-3).sum() + 5,
        lambda z: wavy(z) + 1e10 * (z[0] > 0.302),
        lambda z: wavy(z) + 1e10 * (np.abs(z - Z).sum() > 0.02) * (np.abs(z - Z).sum() < 0.6),
        lambda z: 5 + rosen(1e5 * (z - Z)),
    ],
    ids=["smooth", "kinks", "one jump", "two jumps", "steep"],
)
def test_kinks_curvature_and_penalties_are_no_noise(fun, seed):
    assert value_noise(near(fun), np.random.default_rng(seed)) < 1e-9


@pytest.mark.parametrize("first_step", [1e-12, 1e-5, 1.0])
@pytest.mark.parametrize("level", [1e-12, 1e-8, 1e-4])
def test_a_difference_finds_its_step_and_knows_its_error(level, first_step):
    found = accurate_derivative(
        near(lambda z: wavy(z) + level * jitter(z)), 1, first_step, level / np.sqrt(3)
    )
    assert abs(found.slope - np.exp(Z[1] / 2) / 2 - np.cos(Z[1])) < 4 * found.error < 10 * level ** (2 / 3)


def test_rounded_portfolios_and_blends_succeed_near_their_optimum():
    outcomes = Counter(outcome(seed) for seed in range(200))
    assert outcomes["near"] >= 190 and not outcomes["away"]


def test_the_message_says_how_accurate_an_optimum_is():
    problem = Problem(terms=[Smooth(lambda x: round(float(np.cosh(x - Z).sum()), 5))])
    result = solve(problem, x0=np.zeros(3))
    noise, error = map(float, re.findall(r"(?:scatter by|known to) ([0-9.e-]+)", result.message))
    assert result.success and 1e-6 <= noise <= 1e-5
    assert np.abs(np.sinh(result.x - Z)).max() < 2 * error < 1e-2


def test_an_exact_function_has_no_noise_to_speak_of():
    result = solve(Problem(terms=[Smooth(rosen)]), x0=np.zeros(3))
    assert result.success and "noise" not in result.message


def test_a_gradient_in_single_precision_is_no_wrong_gradient():
    term = Smooth(lambda x: rosen(x.astype(np.float32)), lambda x: rosen_der(x.astype(np.float32)))
    result = solve(Problem(A=[1, 1, 1], row_upper=2, terms=[term]), x0=np.zeros(3), check_gradient=True)
    exact = solve(Problem(A=[1, 1, 1], row_upper=2, terms=[Smooth(rosen, rosen_der)]), x0=np.zeros(3))
    assert result.success and result.x == pytest.approx(exact.x, abs=1e-4)


@pytest.mark.parametrize("constant", [0, 1, 1e3])
@pytest.mark.parametrize("seed", range(5))
def test_an_optimum_of_zero_by_cancellation_is_like_any_other(seed, constant):
    rng = np.random.default_rng(seed)
    cov, held = np.cov(rng.normal(size=(6, 50))), rng.dirichlet(np.ones(6))
    tracking = Smooth(lambda w: w @ cov @ w - 2 * w @ cov @ held + held @ cov @ held + constant)
    result = solve(Problem(A=np.ones(6), row_lower=1, row_upper=1, lower=0, terms=[tracking]), x0=1 / 6)
    assert result.success and result.nfev < 1000
    assert result.x == pytest.approx(held, abs=1e-6)


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize("start", [0, 1e-9, 1e-12])
@pytest.mark.parametrize("seed", range(5))
def test_a_start_on_a_wide_plateau_is_no_optimum(seed, start, with_jac):
    centre = np.random.default_rng(seed).normal(0, 2, 6)
    term = Smooth(
        lambda x: round(((x - centre) ** 2).sum(), 2), (lambda x: 2 * (x - centre)) if with_jac else None
    )
    result = solve(Problem(terms=[term]), x0=np.full(6, start))
    assert result.success and result.x == pytest.approx(centre, abs=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_noisy_values_with_an_exact_gradient_from_a_tiny_start(seed):
    rng = np.random.default_rng(seed)
    term = Smooth(lambda x: ((x - Z) ** 2).sum() + 1e-5 * rng.normal(), lambda x: 2 * (x - Z))
    result = solve(Problem(terms=[term]), x0=np.full(3, 1e-9))
    assert result.success and result.x == pytest.approx(Z, abs=1e-6)


def test_heavy_noise_does_not_hide_slopes_that_add_up():
    rng = np.random.default_rng(0)
    centre, weights = rng.normal(0, 2, 25), rng.uniform(0.5, 5, 25)
    term = Smooth(lambda x: weights @ np.hypot(1, x - centre) * (1 + 1e-3 * rng.normal()))
    result = solve(Problem(terms=[term]), x0=np.full(25, 10))
    assert result.success and weights @ np.hypot(1, result.x - centre) < 1.02 * weights.sum()


def test_a_distant_call_may_overflow():
    result = solve(Problem(terms=[Smooth(lambda x: 1 + (x[0] - 1) ** 2 * math.exp(x[1]))]), x0=[1, 1])
    assert result.success and result.fun == 1


@pytest.mark.parametrize("method", ["map", "bundle", "frank-wolfe"])
def test_a_method_with_a_master_takes_no_plateau_for_an_optimum(method):
    term = Smooth(lambda x: np.float32(1 + ((x - [0.8, 0.2]) ** 2).sum()))
    problem = Problem(A=[1, 1], row_lower=1, row_upper=1, lower=0, upper=1, terms=[term])
    result = solve(problem, x0=[0.5, 0.5], method=method, iteration_limit=200)
    assert not result.success or result.fun < 1 + 1e-5


@pytest.mark.parametrize("start", [1e-17, 1e-10])
def test_a_variable_that_starts_at_almost_zero_still_gets_long_differences(start):
    term = Smooth(lambda x: np.float32(((x - [1, 2]) ** 2).sum() + 1))
    result = solve(Problem(lower=[0, 0], terms=[term]), x0=[3, start])
    assert result.success and result.x == pytest.approx([1, 2], abs=1e-3)
