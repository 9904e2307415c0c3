"""Single-point linearization (3.1): the methods of Frank and Wolfe, and of Griffith and Stewart.

Both replace the smooth terms by their tangent at x, and keep piecewise-linear ones exact. The minimum of that
problem is a lower bound. Frank-Wolfe searches the segment towards its minimizer; approximate programming
takes the minimizer within a box around x, which shrinks when the tangent predicts poorly.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine.monitor import Monitor
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import Search, require_optimal
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.internal import cost_rows
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.model.smooth import Quadratic, Smooth
from rgopt.model.term import Term

DEFAULT_LIMIT = 2000  # iterations; neither method need ever close the gap
GOLDEN, SEARCH_ACCURACY, SHORTEST_STEP = (3 - 5**0.5) / 2, 1e-3, 1e-14
POOR_RATIO, GOOD_RATIO = 0.25, 0.75
CHECK_INTERVAL = 10  # iterations between lower bounds of approximate programming


def is_smooth(term: Term, variables: int) -> bool:
    return isinstance(term, Quadratic | Smooth) or cost_rows(term, variables).curve is not None


def run_linearization(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    exact = [term for term in problem.terms if not is_smooth(term, len(problem.c))]
    search = Search(problem, monitor, start, exact, DEFAULT_LIMIT)
    with open_sources(search) as sources:
        method = Linearization(search, OuterModel.of(sources, search))
        return search.run(method.frank_wolfe if monitor.options.method == "frank-wolfe" else method.map)


class Linearization:
    """Both methods, which share the linearized problem at the best point."""

    def __init__(self, search: Search, model: OuterModel) -> None:
        self.search, self.model = search, model
        self.last_master: Result | None = None

    def _value(self, x: Array) -> float:
        """The objective at x, which becomes the best point if it is lower."""
        search, evaluation = self.search, self.model.evaluate(self.model.matrix @ x, None)
        value = search.sense * search.exact.objective(x) + evaluation.cost
        search.update_upper(x, value, self.last_master, evaluation.size)
        return value

    def _start(self) -> None:
        search = self.search
        CuttingPlanes(search, self.model, None, np.ones(len(search.x))).find_feasible_point(search.x)

    def _tangent(self) -> Problem:
        search, exact = self.search, self.search.exact
        evaluation = self.model.evaluate(z := self.model.matrix @ search.x, None)
        return exact.replace(
            c=exact.c + search.sense * (self.model.matrix.T @ evaluation.slopes),
            offset=exact.offset + search.sense * (evaluation.cost - evaluation.slopes @ z),
        )

    def _minimize(self, tangent: Problem) -> Result:
        self.last_master = self.search.solve(tangent, self.last_master)
        return self.last_master

    def _proves_optimal(self, master: Result) -> bool:
        """Whether this tangent's minimum proves the point optimal."""
        if master.success:
            self.search.update_lower(self.search.sense * master.fun, master)
        return master.success and self.search.closes_gap(self.search.sense * master.fun)

    def frank_wolfe(self) -> None:
        search, length = self.search, 1.0
        self._start()
        while not self._proves_optimal(vertex := self._minimize(self._tangent())):
            if vertex.ray is not None:
                raise search.stall("the linearized problem is unbounded; use method='map' or 'auto'")
            search.stop_if_due()
            x, end, before = search.x, require_optimal(vertex).x, search.upper

            def along(t: float, x: Array = x, end: Array = end) -> float:
                return self._value(np.clip((1 - t) * x + t * end, search.problem.lower, search.problem.upper))

            length = _line_minimum(along, before, length)
            search.count_iteration("frank-wolfe")
            if not search.upper < before:
                raise search.stall("no step towards the vertex lowers the objective")

    def map(self) -> None:
        search, problem = self.search, self.search.problem
        self._start()
        width = np.full(len(search.x), float(np.abs(search.x).max(initial=0.0)) or 1.0)
        while True:
            x, before, tangent = search.x, search.upper, self._tangent()
            box = {
                "lower": np.maximum(problem.lower, x - width),
                "upper": np.minimum(problem.upper, x + width),
            }
            trial = require_optimal(self._minimize(tangent.replace(**box)))
            predicted = before - search.sense * trial.fun
            is_due = predicted <= search.allowed_gap or search.nit % CHECK_INTERVAL == 0
            if is_due and self._proves_optimal(search.solve(tangent, trial)):
                return
            if not predicted > SHORTEST_STEP * search.scale:
                raise search.stall("the box has shrunk to nothing")
            search.stop_if_due()
            ratio = (before - self._value(trial.x)) / predicted
            width *= 0.5 if ratio < POOR_RATIO else 2.0 if ratio > GOOD_RATIO else 1.0
            search.count_iteration("map")
            search.require_bounded(np.ones(len(x)))


def _line_minimum(value: Callable[[float], float], at_zero: float, guess: float) -> float:
    """Golden section on [0, 1], from a bracket around the last step."""
    low, middle, at_middle = 0.0, guess, value(guess)
    high = middle
    while at_middle >= at_zero and middle > SHORTEST_STEP:
        high, middle = middle, GOLDEN * middle
        at_middle = value(middle)
    while high == middle < 1:
        high = min(middle / GOLDEN, 1.0)
        if (at_high := value(high)) < at_middle:
            low, middle, at_middle = middle, high, at_high
    while high - low > SEARCH_ACCURACY * middle > 0:
        t = middle + GOLDEN * (high - middle if high - middle > middle - low else low - middle)
        if (at_t := value(t)) < at_middle:
            low, high = (middle, high) if t > middle else (low, middle)
            middle, at_middle = t, at_t
        else:
            low, high = (low, t) if t > middle else (t, high)
    return middle
