"""rgopt. Its time includes the certificate, but not compilation."""

import math
import time
from collections.abc import Callable
from itertools import pairwise

import rgopt
from benchmarks.harness.runner import Outcome
from rgopt.model.checks import is_same

VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")


def _unseen(problem: rgopt.Problem) -> rgopt.Problem:
    """With copies of its Quadratic terms, so that no repeat finds a Q already proved convex."""

    def renewed(term: rgopt.Quadratic) -> rgopt.Quadratic:
        return rgopt.Quadratic(term.Q) if term.sign > 0 else -rgopt.Quadratic(term.Q)

    terms = [renewed(term) if isinstance(term, rgopt.Quadratic) else term for term in problem.terms]
    return problem.replace(terms=terms)


def ours(problem: rgopt.Problem, time_limit: float, **options: object) -> Outcome:
    problem = problem if "start" in options else _unseen(problem)
    started = time.perf_counter()
    result = rgopt.solve(problem, time_limit=time_limit, **{"threads": 1} | options)
    seconds = time.perf_counter() - started - result.timings["compile"]
    return Outcome(str(result.status), result.x, seconds, result.nit)


def updates(problems: list[rgopt.Problem]) -> list[dict]:
    """The arguments of `Solver.update` that lead from each problem to the next."""
    return [
        {name: getattr(new, name) for name in VECTORS if not is_same(getattr(new, name), getattr(old, name))}
        | ({} if old.terms == new.terms else {"terms": _unseen(new).terms})
        for old, new in pairwise(problems)
    ]


def updated(problem: rgopt.Problem, time_limit: float, before: Callable[[], rgopt.Problem]) -> Outcome:
    """The update and the solve of a live `Solver` that has solved another problem off the clock."""
    solver = rgopt.Solver(before(), time_limit=time_limit, threads=1)
    solver.solve()
    (changes,) = updates([solver.problem, problem])
    started = time.perf_counter()
    solver.update(**changes)
    result = solver.solve()
    seconds = time.perf_counter() - started - result.timings["compile"]
    return Outcome(str(result.status), result.x, seconds, result.nit)


def live(
    problems: list[rgopt.Problem], time_limit: float | None = None, counts_first: bool = True
) -> Outcome:
    """One `Solver` for a whole sequence."""
    first, steps = _unseen(problems[0]), updates(problems)
    started = time.perf_counter()
    solver = rgopt.Solver(first, time_limit=time_limit, threads=1)
    results = [solver.solve()]
    if not counts_first:
        started = time.perf_counter() - results[0].timings["compile"]
    for changes in steps:
        if not results[-1].success or time.perf_counter() - started > (time_limit or math.inf):
            break
        solver.update(**changes)
        results.append(solver.solve())
    seconds = time.perf_counter() - started - sum(result.timings["compile"] for result in results)
    is_cut_short = results[-1].success and len(results) < len(problems)
    status = "time_limit" if is_cut_short else str(results[-1].status)
    return Outcome(status, [result.x for result in results], seconds, sum(result.nit for result in results))
