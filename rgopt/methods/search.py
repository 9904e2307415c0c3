"""What all methods share: the best point, the bounds on the optimum, the log, and the way to a `Result`.

Values here are those of a minimization. A method is `optimal` only when a lower bound that the engine has
proved on some relaxation meets the objective at a feasible point.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rgopt.engine.certificate import CANCELLATION, FLOOR
from rgopt.engine.journal import trace_of
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.run import run_engine
from rgopt.model.checks import Array
from rgopt.model.options import TOLERANCE_RANGE
from rgopt.model.problem import Problem
from rgopt.model.result import Partition, Progress, Result, Status, bounds_of
from rgopt.model.term import Term

LOG_HEADER = "iteration  phase                lower bound       upper bound       gap  seconds"
LOG_LINE = "{:9d}  {:<14} {:17.10g} {:17.10g} {:9.2e} {:8.2f}"
MASTER_SHARE = 0.1  # of the optimality tolerance
STEPS_PER_VARIABLE = 200  # beyond which a master is given up
LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED)
VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


class Search:
    def __init__(self, problem: Problem, monitor: Monitor, start: Result | Array | None) -> None:
        self.problem, self.monitor, self.options = problem, monitor, monitor.options
        self.sense = -1.0 if problem.maximize else 1.0
        point = start.x if isinstance(start, Result) else start
        self.x0 = point if point is not None and len(point) == len(problem.c) else None
        self.x = np.clip(0.0 if self.x0 is None else self.x0, problem.lower, problem.upper)
        self.lower, self.upper = -np.inf, np.inf  # the latter is the objective at x
        self.source: Result | None = None  # the master that gave x, and the one that gave `lower`
        self.proof: Result | None = None
        self.ray: Array | None = None
        self.nit = self.nfev = 0
        self.counts: Counter[str] = Counter(qp_solves=0, fallbacks=0)
        self.master_seconds = 0.0
        self._size, self._first_sizes = 0.0, list[float]()
        self._rows: list[tuple[Any, ...]] = []
        self._last_x = self.x

    def solve(self, master: Problem, start: Result | Array | None = None, **options: Any) -> Result:
        """Solve on the engine. The duals of the result are those of `master`."""
        tolerance = max(MASTER_SHARE * self.options.optimality_tolerance, TOLERANCE_RANGE[0])
        limit = STEPS_PER_VARIABLE * (sum(master.A.shape) + 100)
        options = {"optimality_tolerance": tolerance, "iteration_limit": limit} | options
        result = run_engine(master, self.monitor.for_subproblem(**options), start)
        self.count(result)
        self.master_seconds += result.timings["total"] - result.timings["compile"]
        if result.status not in VERDICTS and start is not None:  # the old basis may be to blame
            return self.solve(master, None, **options)
        return result

    def count(self, result: Result) -> None:
        """Take over the work of an inner solve, and end this one if a limit has ended that."""
        self.counts.update(result.counters | {"masters": result.counters.get("masters", 1)})
        self.counts["superbasics"] = result.counters.get("superbasics", 0)
        self.nfev += result.nfev
        if result.status in LIMITS:
            raise Stopped(result.status, result.message)

    def offer(self, x: Array, value: float, source: Result | None = None, size: float = 0.0) -> None:
        """A feasible point and its objective, whose terms have this total `size`."""
        size += float(np.abs(self.problem.c) @ np.abs(x))
        varying = abs(value - self.sense * self.problem.offset) + size
        if len(self._first_sizes) < 2 and 0 < varying < np.inf:
            self._first_sizes.append(varying)
        if value < self.upper:
            self.x, self.upper, self.source, self._size = x, value, source, size

    def bound(self, lower: float, proof: Result | None = None) -> None:
        if lower >= self.lower or self.closes(lower):
            self.lower, self.proof = lower, proof

    @property
    def scale(self) -> float:
        """What a gap is relative to. An optimum of zero is judged by its terms and by the first values."""
        varying = min(abs(self.upper), abs(self.upper - self.sense * self.problem.offset))
        return varying + CANCELLATION * self._size + min(FLOOR * max(self._first_sizes, default=0.0), 1.0)

    @property
    def allowed_gap(self) -> float:
        return self.options.optimality_tolerance * self.scale

    def closes(self, lower: float) -> bool:
        return self.upper < np.inf and self.upper - lower <= self.allowed_gap

    @property
    def gap(self) -> float:
        width = max(self.upper - self.lower, 0.0) if self.upper > -np.inf else 0.0
        return width / self.scale if 0 < width < np.inf and self.scale else width

    def _bounds(self) -> tuple[float, float]:
        return bounds_of(min(self.lower, self.upper), self.upper, self.problem.maximize)

    def log(self, phase: str, refresh: Callable[[], Any] = lambda: None) -> None:
        """`refresh` may improve the lower bound; it is called only if a line is due."""

        def line() -> str:
            refresh()
            return LOG_LINE.format(self.nit, phase, *self._bounds(), self.gap, self.monitor.seconds)

        self.monitor.log(phase, LOG_HEADER, line)

    def step(self, phase: str, refresh: Callable[[], Any] = lambda: None) -> None:
        """Count an iteration, and show it."""
        self.nit += 1
        objective = self.sense * self.upper if self.upper < np.inf else np.nan
        if self.options.trace:
            length, self._last_x = np.abs(self.x - self._last_x).max(initial=0.0), self.x
            self._rows.append((self.nit, phase, self.monitor.seconds, objective, length, 0, 0, 0, 0.0))
        if self.options.callback and self.upper < np.inf:
            self.monitor.call_back(Progress(self.x.copy(), objective, self.nit))
        self.log(phase, refresh)

    def stop_if_due(self) -> None:
        self.monitor.stop_if_due(self.nit)

    def stall(self, reason: str) -> Stopped:
        return Stopped(Status.STALLED, reason)

    def run(self, iterate: Callable[[], None], at_the_end: Callable[[], Any] = lambda: None) -> Result:
        """`iterate` returns when the gap is closed, and raises `Stopped` for any other end."""
        try:
            iterate()
            assert self.closes(self.lower)
            status, message = Status.OPTIMAL, "the lower and upper bounds meet"
        except Stopped as stopped:
            status, message = stopped.status, stopped.message
            if status not in VERDICTS:
                at_the_end()
                message += f"; the relative gap is {self.gap:.2g}" if self.gap < np.inf else ""
        if status is not Status.OPTIMAL and status in VERDICTS:
            self.lower = np.inf if status is Status.INFEASIBLE else -np.inf
        self.log(str(status))
        return self._result(status, message)

    def _result(self, status: Status, message: str) -> Result:
        problem, monitor, (m, n) = self.problem, self.monitor, self.problem.A.shape
        duals, source = self.proof or self.source, self.source or self.proof
        activity = problem.A @ self.x
        violation = np.maximum(np.maximum(problem.row_lower - activity, activity - problem.row_upper), 0.0)
        sizes = np.maximum(abs(problem.A) @ np.abs(self.x), violation)
        row_duals = duals.row_duals[:m] if duals else np.zeros(m)
        reduced_costs = duals.reduced_costs[:n] if duals else np.zeros(n)
        roles = source.partition if source else Partition(np.full(n, "superbasic"), np.full(m, "basic"), ())
        lower, upper = self._bounds() if status is not Status.UNBOUNDED else (-self.sense * np.inf,) * 2
        return Result(
            status=status,
            message=message,
            x=self.x + 0.0,
            fun=self.sense * self.upper,
            lower_bound=lower,
            upper_bound=upper,
            row_duals=row_duals,
            reduced_costs=reduced_costs,
            subgradient=problem.A.T @ row_duals + reduced_costs,
            term_slopes=duals.term_slopes if duals else (),
            farkas=duals.farkas if duals and status is Status.INFEASIBLE else None,
            ray=self.ray if status is Status.UNBOUNDED else None,
            primal_residual=float(np.max(violation[violation > 0] / sizes[violation > 0], initial=0.0)),
            dual_residual=self.proof.dual_residual if self.proof else np.inf,
            nit=self.nit,
            nfev=self.nfev,
            partition=Partition(roles.columns[:n], roles.rows[:m], roles.terms),
            counters=dict(self.counts),
            timings=monitor.timings(0.0, 0.0) | {"masters": self.master_seconds},
            trace=trace_of(self._rows) if self.options.trace else None,
        )


def with_all_terms(result: Result, problem: Problem, exact: list[Term]) -> Result:
    """Give empty slopes and roles to the terms that the master did not hold, and trim the Farkas vector."""

    def spread(known: tuple[Any, ...], empty: Any) -> tuple[Any, ...]:
        items = iter(known)
        return tuple(next(items, empty) if any(term is e for e in exact) else empty for term in problem.terms)

    rows, farkas = problem.A.shape[0], result.farkas
    return replace(
        result,
        term_slopes=spread(result.term_slopes, np.zeros(0)),
        partition=replace(result.partition, terms=spread(result.partition.terms, np.zeros(0, dtype=str))),
        farkas=None if farkas is None or farkas[rows:].any() else farkas[:rows],
    )
