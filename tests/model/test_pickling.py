import pickle

import numpy as np
import pytest

import rgopt
from rgopt.model.options import METHODS as ALL_METHODS
from rgopt.model.term import Term
from tests.every_method import CASES, GENERAL, METHODS, TERMS, problem_with


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def test_the_cases_cover_every_term_and_method():
    public = [getattr(rgopt, name) for name in rgopt.__all__]
    assert {kind for kind in public if isinstance(kind, type) and issubclass(kind, Term)} == set(
        map(type, TERMS)
    )
    assert {"auto", *METHODS} == set(ALL_METHODS)


@pytest.mark.parametrize(("problem", "options"), CASES)
def test_problems_and_results_survive(problem, options):
    result = rgopt.solve(problem, trace=True, **options)
    other_problem, other_result = copied((problem, result))
    for one, other in ((problem, other_problem), (result, other_result), (result.trace, other_result.trace)):
        assert repr(one) == repr(other) and "\n" not in repr(one) and len(repr(one)) < 200
    assert other_result.status is result.status and not other_problem.c.flags.writeable
    resumed = rgopt.solve(problem, start=result, **options)
    other_resumed = rgopt.solve(other_problem, start=other_result, **options)
    assert other_resumed.nit == resumed.nit and np.array_equal(other_resumed.x, resumed.x)


def test_a_result_holds_none_of_the_callers_functions():
    for term in (rgopt.Smooth(lambda x: x @ x), rgopt.Oracle(lambda x: (x @ x, 2 * x))):
        assert copied(rgopt.solve(problem_with(term))).success


def test_details_and_analyses_survive():
    assert copied(rgopt.solve(problem_with(GENERAL), details="scenarios,evpi")).scenarios.costs.shape == (6,)
    lp = problem_with()
    result, broken = rgopt.solve(lp), lp.replace(upper=0.1)
    for found in (rgopt.report(lp, result), rgopt.ranging(lp, result), rgopt.conflict(broken)):
        assert str(copied(found)) == str(found)
