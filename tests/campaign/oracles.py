"""Trials of problems of which one term, a sum of maxima or a smooth function, is known by calls alone.

Calls cannot prove a function unbounded below. An unbounded problem must therefore get its verdict only if
it has a ray that moves no argument of the oracle. Otherwise it must end as `FALLING`, far down.
"""

import numpy as np

import rgopt
from tests import random_problems as draw
from tests.campaign.checks import FALLING, TIME_LIMIT, VERDICTS, assert_matches, feasible_point
from tests.campaign.units import Units
from tests.reference import assert_agrees_with_highs, assert_proved

FAR_DOWN = 1e6  # for an objective whose data are near 1


def oracle(seed, rng):
    is_smooth = rng.random() < 0.25
    problem, seen = _with_smooth_term(seed) if is_smooth else _with_maxima(seed, rng)
    truth = rgopt.solve(problem, time_limit=TIME_LIMIT)
    if not is_smooth:
        assert_agrees_with_highs(problem, truth)
    elif truth.status in VERDICTS:
        assert_proved(problem, truth, tolerance=1e-5)  # as for the smooth kinds, whose problems these are
    units = Units.drawn(rng, len(problem.c))
    result = rgopt.solve(_hidden(units.problem(problem), seen), x0=units.start(), time_limit=TIME_LIMIT)
    assert_matches(problem, truth, result, units)
    if truth.status == "unbounded" and FALLING in result.message and not _has_ray(problem, seen, truth.x):
        value = problem.objective(feasible_point(problem, result, units))
        assert result.status == "stalled" and (value if problem.maximize else -value) > FAR_DOWN, value
        return FALLING
    return result.status


def _with_smooth_term(seed):
    """The problem, and which variables its last term depends on."""
    problem = draw.random_smooth_problem(seed, ["jac"])
    return problem, np.isin(np.arange(len(problem.c)), problem.terms[-1].variables)


def _with_maxima(seed, rng):
    problem = draw.random_minimax_problem(seed)
    *others, term = problem.terms
    seen = rng.random(len(problem.c)) < rng.choice([0.5, 1, 1])
    seen[0] = True
    term = rgopt.MaxAffine(term.G * seen, term.b, term.groups)
    return problem.replace(terms=[*others, -term if problem.maximize else term]), seen


def _hidden(problem, seen):
    *others, term = problem.terms

    def answer(z):
        x = np.zeros(len(seen))
        x[seen] = z
        if isinstance(term, rgopt.MaxAffine):
            return term._value(x), term._subgradient(x)[seen]
        return term._value(x), term.jac(x[term.variables])[np.argsort(term.variables)]

    hidden = rgopt.Oracle(answer, variables=seen)
    return problem.replace(terms=[*others, -hidden if problem.maximize else hidden])


def _has_ray(problem, held, x):
    """Whether it is still unbounded with these variables held at the feasible x."""
    lower, upper = np.where(held, x, problem.lower), np.where(held, x, problem.upper)
    return (
        rgopt.solve(problem.replace(lower=lower, upper=upper, terms=problem.terms[:-1])).status == "unbounded"
    )
