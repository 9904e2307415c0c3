"""Trials of piecewise-linear problems of which one term is known by calls alone."""

import rgopt
from tests import random_problems as draw
from tests.campaign.checks import FALLING, TIME_LIMIT, assert_matches, feasible_point
from tests.campaign.units import Units
from tests.reference import assert_agrees_with_highs

FAR_DOWN = 1e6  # for an objective whose data are near 1


def oracle(seed, rng):
    problem = draw.random_minimax_problem(seed)
    truth = rgopt.solve(problem, time_limit=TIME_LIMIT)
    assert_agrees_with_highs(problem, truth)
    units = Units.drawn(rng, len(problem.c))
    result = rgopt.solve(_with_oracle(units.problem(problem)), x0=units.start(), time_limit=TIME_LIMIT)
    assert_matches(problem, truth, result, units)
    if truth.status == "unbounded" and result.status == "stalled" and FALLING in result.message:
        value = problem.objective(feasible_point(problem, result, units))
        assert (value if problem.maximize else -value) > FAR_DOWN, f"{value} is not far down"
        return FALLING
    return result.status


def _with_oracle(problem):
    term, *others = problem.terms
    hidden = rgopt.Oracle(lambda x: (term._value(x), term._subgradient(x)))
    return problem.replace(terms=[-hidden if problem.maximize else hidden, *others])
