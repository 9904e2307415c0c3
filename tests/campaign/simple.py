"""Trials of simple recourse with a random T, and of its value of perfect information."""

import rgopt
from tests.campaign.checks import TIME_LIMIT, assert_close, assert_no_other_verdict
from tests.campaign.units import Units
from tests.simple_problems import simple_case


def random_tenders(seed, rng):
    case = simple_case(seed)
    units, best = Units.drawn(rng, len(case.first.c)), case.optimum()[0]
    problem = case.problem(units.columns, units.factors(len(case.arguments["levels"])), units.cost)
    result = rgopt.solve(problem, x0=units.start(), details=["evpi"], time_limit=TIME_LIMIT)
    assert_no_other_verdict(result, "optimal")
    if result.success:
        assert_close(case.expected_cost(result.x * units.columns), best)
        foreseen = sum(chance * case.optimum([(1, T, h)])[0] for chance, T, h in case.scenarios)
        assert_close(best - result.evpi / units.cost, foreseen)
    return result.status
