"""Trials of general recourse, against HiGHS on an extensive form of the tests' own."""

import numpy as np

import rgopt
from tests.campaign.checks import TIME_LIMIT, assert_close, assert_no_other_verdict
from tests.campaign.units import Units
from tests.two_stage_problems import random_two_stage, two_stage_with_ray

METHODS = ["auto", "l-shaped", "bundle", "glp"]


def two_stage(seed, rng):
    return _trial(random_two_stage(seed), rng)


def unbounded_recourse(seed, rng):
    return _trial(two_stage_with_ray(seed), rng)


def _trial(program, rng):
    units, optimum = Units.drawn(rng, len(program.first.c)), program.optimum()
    posed = units.two_stage(program).problem()
    result = rgopt.solve(posed, method=rng.choice(METHODS), threads=1, time_limit=TIME_LIMIT)
    assert_no_other_verdict(result, {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal"))
    if result.success:
        assert_close(result.fun / units.cost, optimum)
    return result.status
