"""What all trials share: the limit on a solve, and the comparison of its answer with the truth."""

import numpy as np

import rgopt
from tests.campaign.units import Units
from tests.reference import assert_feasible, assert_proved

VERDICTS = ("optimal", "infeasible", "unbounded")
FALLING = "keeps falling"  # the right end for an unbounded problem whose ray no calls of an oracle can prove
ACCURACY = 1e-6
TIME_LIMIT = 30  # seconds; an iteration limit would turn the engine's shortcuts off


def settled(problem):
    """A result that stands for the truth, with its own proof checked."""
    truth = rgopt.solve(problem, time_limit=TIME_LIMIT)
    if truth.status in VERDICTS:
        assert_proved(problem, truth, tolerance=1e-5)
    return truth


def solve_in_units(problem, rng):
    units = Units.drawn(rng, len(problem.c))
    return rgopt.solve(units.problem(problem), x0=units.start(), time_limit=TIME_LIMIT), units


def assert_no_other_verdict(result, truth):
    assert result.status not in VERDICTS or result.status == truth, f"{result.status}, not {truth}"


def assert_close(value, optimum, allowance=0.0):
    assert abs(value - optimum) <= ACCURACY * (10 + abs(optimum)) + allowance, f"{value}, not {optimum}"


def feasible_point(problem, result, units):
    """The result's x in the units of `problem`, whose rows it must meet."""
    x = np.clip(result.x * units.columns, problem.lower, problem.upper)
    assert_feasible(problem, x, ACCURACY)
    return x


def assert_matches(problem, truth, result, units, allowance=0.0):
    """`truth` is a result for `problem`, and `result` one for the same problem in `units`."""
    # A solve that proved nothing still left a point, whose value an optimum must match.
    assert_no_other_verdict(result, truth.status if truth.status in VERDICTS else "optimal")
    if result.success:
        assert_close(problem.objective(feasible_point(problem, result, units)), truth.fun, allowance)
