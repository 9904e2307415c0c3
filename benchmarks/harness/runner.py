"""One solver on one case, in a process of its own with caps on time and memory.

The process is forked after the kernels are loaded, so it starts at once. Its peak memory includes what it
shares with the parent, some 200 MB.
"""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import rgopt
from benchmarks.harness.results import Record
from benchmarks.measure import REPEAT_FOR, TOLERANCE, agrees, repeated

POLL = 0.02  # seconds between looks at the memory
GRACE, RUNS = 20.0, 3  # a process may take so many seconds to build its problem, and so many time limits


@dataclass(frozen=True)
class Outcome:
    status: str
    x: np.ndarray | list[np.ndarray] | None  # a list for a sequence
    seconds: float
    iterations: int = 0
    note: str = ""  # for its cell of the table


Task = rgopt.Problem | list[rgopt.Problem]  # a sequence counts as one case, with the sum of its objectives
Solver = Callable[[Task, float], Outcome]  # of a task and a time limit


@dataclass(frozen=True)
class Ladder:
    """A peer that is timed at the loosest of these tolerances at which it meets the case's reference."""

    solver: Callable[..., Outcome]  # also takes `tolerance`
    tolerances: tuple[float, ...]

    def __call__(self, task: Task, time_limit: float) -> Outcome:
        return self.solver(task, time_limit, tolerance=self.tolerances[-1])


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[], Task]
    solvers: dict[str, Solver] = field(repr=False)
    series: str = ""  # the cases of one series make a scaling plot, over their sizes
    size: float = 0
    reference: float | None = None  # the optimum, where it is known


def violation(problem: rgopt.Problem, x: np.ndarray) -> float:
    """The largest excess of a row or bound, relative to its terms or to 1."""
    values, sizes = np.append(problem.A @ x, x), np.append(abs(problem.A) @ np.abs(x), np.abs(x))
    lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    return float(np.max(np.maximum(lower - values, values - upper) / np.maximum(sizes, 1.0), initial=0.0))


def problems_of(task: Task) -> list[rgopt.Problem]:
    return task if isinstance(task, list) else [task]


def assess(task: Task, outcome: Outcome) -> dict:
    """The objective and the violation are computed here from x, whatever the solver says of them."""
    pairs = list(zip(task, outcome.x, strict=True)) if isinstance(task, list) else [(task, outcome.x)]
    return {
        "minimum": sum(problem.sense * problem.objective(x) for problem, x in pairs),
        "violation": max(violation(problem, x) for problem, x in pairs),
    }


def _climb(ladder: Ladder, task: Task, time_limit: float, reference: float) -> tuple[float, Outcome]:
    """The first tolerance that gives a right answer or none, or else the last; and the outcome there."""
    for tolerance in ladder.tolerances:
        outcome = ladder.solver(task, time_limit, tolerance=tolerance)
        if outcome.status != "optimal":
            break
        found = assess(task, outcome)
        if found["violation"] <= TOLERANCE and agrees(found["minimum"], reference, TOLERANCE):
            break
    return tolerance, outcome


def _measure(case: Case, name: str, time_limit: float) -> dict:
    task, solver, outcome = case.build(), case.solvers[name], None
    found = {"reference": case.reference and problems_of(task)[0].sense * case.reference}
    if isinstance(solver, Ladder) and case.reference is not None:
        found["tolerance"], outcome = _climb(solver, task, time_limit, found["reference"])
        solver = partial(solver.solver, tolerance=found["tolerance"])
    if outcome is None or outcome.seconds < REPEAT_FOR:
        seconds, outcome = repeated(lambda: ((run := solver(task, time_limit)).seconds, run))
    else:
        seconds = outcome.seconds
    if outcome.status == "optimal" or outcome.note:
        found |= assess(task, outcome)
    counts = {"iterations": int(outcome.iterations), "note": outcome.note}
    return found | counts | {"status": outcome.status, "seconds": seconds}


def _child(case: Case, solver: str, time_limit: float, pipe: object) -> None:
    try:
        with threadpool_limits(1):  # for libraries that were loaded before the package set its variables
            pipe.send(_measure(case, solver, time_limit))
    except ImportError as error:
        pipe.send({"status": f"missing: {error.name}"})
    except KeyboardInterrupt:
        pass
    except Exception as error:
        pipe.send({"status": f"error: {error}"})


def run(suite: str, case: Case, solver: str, time_limit: float, megabytes: float) -> Record:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(case, solver, time_limit, sender))
    child.start()
    sender.close()
    deadline, peak, found = time.monotonic() + GRACE + RUNS * time_limit, 0.0, None
    try:
        while found is None:
            peak = max(peak, psutil.Process(child.pid).memory_info().rss / 2**20)
            if receiver.poll(POLL):
                found = receiver.recv()
            elif peak > megabytes or time.monotonic() > deadline:
                found = {"status": "memory_limit" if peak > megabytes else "time_limit"}
    except EOFError:
        found = {"status": "crashed"}
    finally:
        child.kill()
        child.join()
    spent = {"seconds": time_limit, "megabytes": round(peak), "place": list(case.solvers).index(solver)}
    return Record(suite, case.name, solver, case.series, case.size, **spent | found)
