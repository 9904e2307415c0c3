"""The iteration behind the L-shaped and the bundle method: solve a master, evaluate its answer, add cuts.

Until some point has a finite cost, the master only looks for the point nearest to a guess. From then on it is
regularized. When that master promises next to nothing, the plain one is solved: its value is the lower bound.
If the plain master has a ray, the recourse is evaluated along it, which cuts the ray off or proves it real.
"""

from contextlib import suppress

import numpy as np

from rgopt.engine.certificate.optimality import NOISE
from rgopt.engine.monitor import Stopped
from rgopt.methods.cutting_planes.regularization import Polygon, Proximal, Regularization
from rgopt.methods.shared.outer import OuterModel, Visit
from rgopt.methods.shared.search import Search, require_optimal
from rgopt.methods.shared.sources import RecourseSource
from rgopt.model.chance import ChanceConstraint
from rgopt.model.checks import Array
from rgopt.model.piecewise import Absolute
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.stochastic.evaluation import UnboundedRecourse

PATIENCE = 8  # masters for which a cut may be idle, and one more for each null step in a row
WIDENING, MAX_WIDENINGS = 10.0, 6
RETREAT = 0.25  # of the reach, after a point without a value
FIRST_CHECK = 6  # the plain master is also solved at this iteration and its doubles, in case it has a ray
MAX_IDLE = 100  # iterations without progress, and three more for each variable in the cuts


class CuttingPlanes:
    def __init__(
        self, search: Search, model: OuterModel, kind: type[Regularization] | None, unit: Array
    ) -> None:
        self.search, self.exact, self.model, self.kind, self.unit = search, search.exact, model, kind, unit
        self.near: Regularization | None = None
        self.centre_value = np.inf
        self.last: Result | None = None  # the basis to start from
        self.null_steps, self.next_check = 0, FIRST_CHECK
        self.is_leading = False  # or it only finds a start and a proof for another method
        self.has_held_functions = False

    def run(self, guess: Array, step: float) -> Result:
        """`step` is the likely distance from the guess to the optimum, relative to the size of either."""
        self.is_leading = True
        return self.search.run(lambda: self._iterate(guess, step), self.last_bound)

    def _iterate(self, guess: Array, step: float) -> None:
        search, visit = self.search, self.find_feasible_point(guess)
        search.step("cuts")
        if self.kind is not None:
            slopes = self.model.matrix.T @ visit.slopes + search.sense * self.exact.c
            self.near = self.kind(self.model.columns, self.unit, search.x, slopes, step)
            self.centre_value = search.upper
        while (x := self._next_point()) is not None:
            search.stop_if_due()
            self._try(x)

    def _solve(self, problem: Problem, with_costs: bool = True) -> Result:
        self.last = self.search.solve(self.model.master(problem, with_costs), self.last)
        return self.last

    def _x(self, master: Result) -> Array:
        return master.x[: len(self.exact.c)]

    def _value(self, x: Array, cost: float) -> float:
        return self.search.sense * self.exact.objective(x) + cost

    def visit(self, z: Array, sizes: Array | None = None) -> Visit:
        if self.is_leading:
            return self.model.visit(z, PATIENCE + self.null_steps, sizes=sizes)
        self.model.bundle.weigh(np.zeros(len(self.model.bundle)))  # without masters, the oldest cuts go
        return self.model.visit(z, np.inf, sizes=sizes)

    def evaluate(self, x: Array) -> tuple[Visit, float]:
        """At a point that meets the rows and bounds."""
        visit = self.visit(*self.model.tender(x))
        is_cut_off_again = visit.cost == np.inf and visit.is_known and not visit.new_cuts
        if is_cut_off_again and (tidy := self.with_exact_zeros(x)) is not None:
            return self.evaluate(tidy)
        value = self._value(x, visit.cost) if visit.cost < np.inf else np.inf
        self.search.offer(x, value, self.last, visit.size)
        return visit, value

    def with_exact_zeros(self, x: Array) -> Array | None:
        """A master's computed zero is only nearly zero, which a scenario's row with no other term refuses.

        None if x has no such entry, or if a row of A needs it.
        """
        exact, scaled = self.exact, np.abs(x / self.unit)
        tidy = np.clip(np.where(scaled <= NOISE * scaled.max(initial=1.0), 0.0, x), exact.lower, exact.upper)
        before, after = (
            np.abs(rows - np.clip(rows, exact.row_lower, exact.row_upper))
            for rows in (exact.A @ x, exact.A @ tidy)
        )
        is_harmless = (after <= before + NOISE * (abs(exact.A) @ np.abs(x))).all()
        return tidy if is_harmless and (tidy != x).any() else None

    def nearest_point(self, x: Array) -> Array:
        """Within the rows, the bounds and the feasibility cuts."""
        constraints = [term for term in self.exact.terms if isinstance(term, ChanceConstraint)]
        terms = [*constraints, Absolute(None, x, 1 / self.unit)]
        master = self._solve(self.exact.replace(c=0.0, terms=terms, maximize=False), with_costs=False)
        if master.status is Status.INFEASIBLE:
            raise self.search.infeasible(master)
        return self._x(require_optimal(master))

    def find_feasible_point(self, guess: Array) -> Visit:
        search, is_bottomless = self.search, False
        while True:
            search.x = self.nearest_point(guess)
            search.stop_if_due()
            try:
                visit, value = self.evaluate(search.x)
            except UnboundedRecourse:
                is_bottomless = True
                for source in self.model.sources:
                    if isinstance(source, RecourseSource):
                        source.wants_costs = False
                continue
            if value < np.inf and is_bottomless:
                search.upper = -np.inf
                raise search.unbounded(np.zeros(len(guess)))  # the ray lies in a scenario
            if value < np.inf:
                self.last = None
                return visit
            if not visit.is_known or visit.cost < np.inf:
                raise Stopped(
                    Status.NUMERICAL_ERROR, "the objective is not finite here; give an x0 where it is"
                )
            search.step("feasibility")
            if not visit.new_cuts:
                raise search.stall("a scenario misses its recourse by less than the master can see")

    def _promise(self, x: Array) -> float:
        return self.centre_value - self._value(x, self.model.cost(x))

    def _regularized_point(self) -> Array | None:
        """None unless it promises more than the gap that is allowed."""
        if self.near is None:
            return None
        master = self.last = self.search.solve(self.near.applied(self.model.master(self.exact)), self.last)
        if not master.success and isinstance(self.near, Proximal) and not isinstance(self.near, Polygon):
            self.near = Polygon.like(self.near)  # a degenerate QP may defeat primal steps; dual ones cope
            return self._regularized_point()
        if not master.success:
            return None
        self.model.weigh(master)
        return self._x(master) if self._promise(self._x(master)) > self.search.allowed_gap / 2 else None

    def _next_point(self) -> Array | None:
        """None if the gap is closed."""
        search, x = self.search, self._regularized_point()
        if x is not None and search.nit < self.next_check:
            return x
        self.next_check, regularized = max(self.next_check, 2 * search.nit), self.last
        plain = self._plain_master()
        if search.closes(search.lower):
            return None
        if self.near is not None:
            self.last = regularized
            for _ in range(MAX_WIDENINGS if x is None else 0):
                self.near.widen(WIDENING)
                if (x := self._regularized_point()) is not None:
                    break
        if x is not None:
            return x
        self.last = plain
        if plain.status is not Status.UNBOUNDED:
            self.model.weigh(require_optimal(plain))
        return self.point_of(plain)

    def point_of(self, plain: Result) -> Array:
        """The plain master's minimizer, or a point far out on its ray."""
        if plain.success:
            return self._x(plain)
        x, ray = self.search.x, self._ray(plain)
        size = max(np.abs(x / self.unit).max(), 1)
        return x + ray * WIDENING * size / np.abs(ray / self.unit).max()

    def _ray(self, master: Result) -> Array:
        assert master.ray is not None
        ray = master.ray[: len(self.exact.c)]
        return ray / (np.abs(ray).max() or 1.0)

    def _plain_master(self) -> Result:
        search, plain = self.search, self._without_false_rays(self.exact)
        if plain.success:
            search.bound(search.sense * plain.fun, plain)
        elif plain.status is Status.UNBOUNDED and not self.has_held_functions:
            self._seek_ray_beside_functions()
            self.last = plain
        return plain

    def _without_false_rays(self, problem: Problem) -> Result:
        """Solve its master, and cut off the rays as far as the sources can. A true ray ends the search."""
        search = self.search
        while (master := self._solve(problem)).status is Status.UNBOUNDED:
            z, sizes = self.model.tender(self._ray(master))
            visit = self.model.visit(z, np.inf, is_direction=True, sizes=sizes)
            if visit.cost < np.inf and not visit.new_cuts:
                raise search.unbounded(self._ray(master))
            if not visit.new_cuts:
                break
            search.step("rays")
            search.stop_if_due()
        return master

    def _seek_ray_beside_functions(self) -> None:
        """Calls prove no ray that moves a function's arguments, but another ray may leave them alone.

        That does not depend on where they are held, so one look is enough.
        """
        self.has_held_functions = True
        exact, x, held = self.exact, self.search.x, self.model.function_arguments()
        if held.any() and not held.all():
            lower, upper = np.where(held, x, exact.lower), np.where(held, x, exact.upper)
            self._without_false_rays(exact.replace(lower=lower, upper=upper))

    def _try(self, x: Array) -> None:
        search, near = self.search, self.near
        promise, best = self._promise(x), search.upper
        visit, value = self.evaluate(x)
        self.null_steps += 1
        if near is not None and not visit.is_known:
            near.widen(RETREAT)
        elif near is not None and value < np.inf and promise > 0:
            tangent = visit.cost + float(visit.slopes @ (self.model.matrix @ (near.centre - x)))
            error = self.centre_value - self._value(near.centre, tangent)
            near.learn(x, (self.centre_value - value) / promise, error / promise)
            if near.centre is x:
                self.centre_value, self.null_steps = value, 0
        search.step("cuts", self._glance)
        if not visit.new_cuts and not value < best and (visit.is_known or near is None):
            search.progress_at -= MAX_IDLE // 4  # nothing has changed, except perhaps the reach
        search.require_bounded(self.unit)
        search.require_progress(MAX_IDLE + 3 * len(self.model.columns))

    def is_proved(self) -> bool:
        """Whether the cuts close the gap."""
        if (plain := self._plain_master()).success:
            self.model.weigh(plain)
        return self.search.closes(self.search.lower)

    def _glance(self) -> None:
        """A lower bound for the log, which leaves the iteration as it is."""
        if self.search.upper < np.inf and self.search.trusts_cuts:
            plain = self.search.solve(self.model.master(self.exact), self.last)
            if plain.success:
                self.search.bound(self.search.sense * plain.fun, plain)

    def last_bound(self) -> None:
        with suppress(Stopped), self.search.monitor.overtime():
            self._glance()
