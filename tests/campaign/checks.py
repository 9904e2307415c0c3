"""What all trials share: the limit on a solve, and the comparison of its answer with the truth."""

import numpy as np

from tests.reference import assert_feasible

VERDICTS = ("optimal", "infeasible", "unbounded")
FALLING = "keeps falling"  # the right end for an unbounded problem whose ray no calls of an oracle can prove
ACCURACY = 1e-6
TIME_LIMIT = 30  # seconds; an iteration limit would turn the engine's shortcuts off


def assert_no_other_verdict(result, truth):
    assert result.status not in VERDICTS or result.status == truth, f"{result.status}, not {truth}"


def assert_close(value, optimum):
    assert abs(value - optimum) <= ACCURACY * (10 + abs(optimum)), f"{value}, not {optimum}"


def feasible_point(problem, result, units):
    """The result's x in the units of `problem`, whose rows it must meet."""
    x = np.clip(result.x * units.columns, problem.lower, problem.upper)
    assert_feasible(problem, x, ACCURACY)
    return x


def assert_matches(problem, truth, result, units):
    """`truth` is a result for `problem`, and `result` one for the same problem in `units`."""
    # A solve that proved nothing still left a point, whose value an optimum must match.
    assert_no_other_verdict(result, truth.status if truth.status in VERDICTS else "optimal")
    if result.success:
        assert_close(problem.objective(feasible_point(problem, result, units)), truth.fun)
