"""A limit, a callback or a trace sees every step of a fast start, and changes none."""

import pytest

import rgopt
from benchmarks import families

PROBLEMS = {
    "folding": lambda: rgopt.reformulate.linear(families.production(30, 60)),
    "sifting": lambda: families.median(8000, 4),
    "folding, then sifting": lambda: rgopt.reformulate.linear(families.median(8000, 4)),
    "epigraphs": lambda: families.cvar_epigraphs(1500, 6),
    "epigraphs of a QP": lambda: families.svm_epigraphs(1500, 6),
    "kink path": lambda: families.production(700, 3),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def solved(request):
    problem = PROBLEMS[request.param]()
    return problem, rgopt.solve(problem)


def test_watching_changes_no_step(solved):
    (problem, plain), seen = solved, []
    result = rgopt.solve(problem, iteration_limit=plain.nit, trace=True, callback=seen.append)
    assert result.success and result.counters == plain.counters
    counts = list(range(1, plain.nit + 1))
    assert result.trace.iteration.tolist() == [progress.nit for progress in seen] == counts
    for progress in seen[:: len(seen) // 5]:
        assert progress.fun == pytest.approx(problem.objective(progress.x))
    assert result.nit != rgopt.solve(problem, method="dual").nit


def test_a_limit_inside_the_start_is_exact_and_the_solve_can_be_resumed(solved):
    problem, plain = solved
    for limit in (1, plain.nit // 2, plain.nit - 1):
        stopped = rgopt.solve(problem, iteration_limit=limit)
        assert (stopped.status, stopped.nit) == ("iteration_limit", limit)
        assert rgopt.solve(problem, start=stopped).fun == pytest.approx(plain.fun, rel=1e-9)
    called_off = rgopt.solve(problem, callback=lambda progress: progress.nit == 2)
    assert (called_off.status, called_off.nit) == ("interrupted", 2)


def test_a_solve_that_is_resumed_in_small_parts_ends():
    solver = rgopt.Solver(families.median(8000, 4), iteration_limit=2)
    assert any(solver.solve().success for _ in range(100))
