"""One solver on one case, in a process of its own with caps on time and memory.

The process is forked after the kernels are loaded, so it starts at once. Its peak memory includes what it
shares with the parent, some 200 MB.
"""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import psutil

import rgopt
from benchmarks.harness.results import Record
from benchmarks.measure import repeated

POLL = 0.02  # seconds between looks at the memory
GRACE, RUNS = 20.0, 3  # a process may take so many seconds to build its problem, and so many time limits


@dataclass(frozen=True)
class Outcome:
    status: str
    x: np.ndarray | None
    seconds: float
    iterations: int = 0
    note: str = ""  # for its cell of the table


Solver = Callable[[rgopt.Problem, float], Outcome]  # of a problem and a time limit


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[], rgopt.Problem]
    solvers: dict[str, Solver] = field(repr=False)
    series: str = ""  # the cases of one series make a scaling plot, over their sizes
    size: float = 0
    reference: float | None = None  # the optimum, where it is known


def violation(problem: rgopt.Problem, x: np.ndarray) -> float:
    """The largest excess of a row or bound, relative to its terms or to 1."""
    values, sizes = np.append(problem.A @ x, x), np.append(abs(problem.A) @ np.abs(x), np.abs(x))
    lower, upper = np.append(problem.row_lower, problem.lower), np.append(problem.row_upper, problem.upper)
    return float(np.max(np.maximum(lower - values, values - upper) / np.maximum(sizes, 1.0), initial=0.0))


def _measure(case: Case, solver: str, time_limit: float) -> dict:
    """The objective and the violation are computed here from x, whatever the solver says of them."""
    problem = case.build()
    seconds, outcome = repeated(lambda: ((run := case.solvers[solver](problem, time_limit)).seconds, run))
    found = {"status": outcome.status, "seconds": seconds, "iterations": int(outcome.iterations)}
    sense = -1 if problem.maximize else 1
    if outcome.status == "optimal" or outcome.note:
        found |= {"minimum": sense * problem.objective(outcome.x), "violation": violation(problem, outcome.x)}
    return found | {"note": outcome.note, "reference": case.reference and sense * case.reference}


def _child(case: Case, solver: str, time_limit: float, pipe: object) -> None:
    try:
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
    place = {"suite": suite, "case": case.name, "solver": solver, "series": case.series, "size": case.size}
    return Record(**place | {"seconds": time_limit, "megabytes": round(peak)} | found)
