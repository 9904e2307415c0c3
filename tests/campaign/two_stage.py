"""Trials of general recourse, against HiGHS on an extensive form of the tests' own."""

import numpy as np

import rgopt
from tests.campaign.checks import TIME_LIMIT, assert_close, assert_no_other_verdict
from tests.campaign.units import Units
from tests.risk_problems import risky_optimum, risky_problem
from tests.two_stage_problems import random_two_stage, two_stage_with_ray

METHODS = ["auto", "l-shaped", "bundle", "glp"]


def two_stage(seed, rng):
    return _trial(random_two_stage(seed), rng)


def unbounded_recourse(seed, rng):
    return _trial(two_stage_with_ray(seed), rng)


def risky(kind, seed, rng):
    program = random_two_stage(seed) if seed % 4 else two_stage_with_ray(seed)
    units, measure = Units.drawn(rng, len(program.first.c)), kind.drawn(rng, program.probabilities)
    posed = risky_problem(program, measure, units=units)
    result = _checked(posed, rng.choice(METHODS[:3]), units, risky_optimum(program, measure))
    if result.success:
        assert measure.as_set(program.probabilities).holds(*result.worst_probabilities)
        assert_close(posed.objective(result.x) / units.cost, result.fun / units.cost)
    return result.status


def _trial(program, rng):
    units, optimum = Units.drawn(rng, len(program.first.c)), program.optimum()
    return _checked(units.two_stage(program).problem(), rng.choice(METHODS), units, optimum).status


def _checked(posed, method, units, optimum):
    result = rgopt.solve(posed, method=method, threads=1, time_limit=TIME_LIMIT)
    assert_no_other_verdict(result, {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal"))
    if result.success:
        assert_close(result.fun / units.cost, optimum)
    return result
