"""Trials of the terms that the engine takes directly."""

import rgopt
from tests import random_problems as draw
from tests.campaign.checks import TIME_LIMIT, assert_matches, settled, solve_in_units
from tests.reference import assert_agrees_with_highs


def linear(seed, rng):
    return _piecewise_linear(draw.random_problem(seed, _largest(seed), with_terms=False), rng)


def kinks(seed, rng):
    return _piecewise_linear(draw.random_problem(seed, _largest(seed)), rng)


def maxima(seed, rng):
    return _piecewise_linear(draw.random_minimax_problem(seed, _largest(seed)), rng)


def smooth(kinds, seed, rng):
    problem = draw.random_smooth_problem(seed, kinds, _largest(seed))
    return _in_other_units(problem, settled(problem), rng)


def two_smooth(seed, rng):
    return smooth(draw.Draw(seed).rng.choice(draw.SMOOTH_KINDS, 2), seed, rng)


def _largest(seed):
    return 12 if seed % 5 else 40


def _piecewise_linear(problem, rng):
    truth = rgopt.solve(problem, time_limit=TIME_LIMIT)
    assert_agrees_with_highs(problem, truth)
    return _in_other_units(problem, truth, rng)


def _in_other_units(problem, truth, rng):
    result, units = solve_in_units(problem, rng)
    assert_matches(problem, truth, result, units)
    return result.status
