"""Go on where a caller's function f has a kink: (4.8) on an epsilon-subdifferential.

At the best point x, the tangent with the slopes g_i from a point y_i misses f(x) by the error e_i. The master

    minimize  max_i (g_i'd - |e_i|) + |d / size|^2 / (2 reach)  +  the other terms at x + d

over the feasible set has a dual that is (4.8): the shortest convex combination of the g_i, with the errors as
its cost. A step that lowers the objective moves x; any other adds a tangent that changes the next master.

Two tests without the square end it. All tangents must promise no real decrease within a box of the variables'
own size, which settles the matter if f is convex. Otherwise distant tangents mean nothing, so the tangents
from within a small box alone must then promise none in that box.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.functions.neighbourhood import EPSILON
from rgopt.engine.journal import trace_of
from rgopt.engine.monitor import Stopped
from rgopt.engine.recovery.domain import Solve
from rgopt.engine.recovery.tangents import Tangent, finest_displacement, tangent_near
from rgopt.engine.smooth.engine import SmoothEngine
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.options import TOLERANCE_RANGE
from rgopt.model.result import Partition, Result, Status, bounds_of
from rgopt.model.smooth import Quadratic, Smooth

WIDE, NEAR, SMALLEST = 1.0, 1e-3, 1e-5  # half-widths of the box, relative to the variables' sizes
FIRST_STEP = 1e-2  # relative too
SERIOUS, GOOD, CUT_OFF = 0.1, 0.5, 0.5  # shares of the promised decrease
TANGENT_SHARE = 0.1  # of the promised decrease: by so much a new tangent may miss the function
ROUNDING = 1e-11  # of the objective's rise: a decrease that the masters cannot resolve
NOISE_DEVIATIONS = 10.0
KINKED_BLUR = 10.0  # times that of a smooth function, since kinks keep the differences short
REAL_PROGRESS = 10.0  # allowed gaps, after which the test in the wide box is due again
MASTER_SHARE, MASTER_STEPS = 1e-2, 30  # of the tolerance; steps for each variable and row
WIDENING, RETREAT = 10.0, 0.25
SPARE_TANGENTS, PATIENCE = 20, 200  # and 3, and 30 more for each variable
LEAST_EFFECT, LARGEST_SIZE = 0.1, 1e6  # of an even share of the rise; times a usual size
FAR_OUT = 1e15  # times the first sizes
EXACT_TERMS = "Absolute, Hinge, MaxAffine or PiecewiseLinear"


class NearbyGradients:
    """Values are those of a minimization."""

    def __init__(self, engine: SmoothEngine, solve: Solve) -> None:
        self.engine, self.solve, self.functions = engine, solve, engine.smooth.functions
        self.problem = problem = engine.form.problem
        self.others = problem.replace(terms=[term for term in problem.terms if not isinstance(term, Smooth)])
        self.x = engine.point()
        self.f = self._function(self.x)
        self.least_size = engine.smooth.modest_sizes()[engine.form.x]
        self.is_argument = engine.smooth.in_functions[engine.form.x]  # the others need no box
        self.tangents: list[Tangent] = []
        self.weights = np.zeros(0)  # of the tangents, in the last master
        self.newest = 0  # the place of that tangent
        self.rise = self.reach = 0.0  # the former of the objective, over the sizes
        self.radius, self.streak = WIDE, 0  # serious steps in a row; negative for null steps
        self.is_local = False  # distant tangents are left out
        self.last: Result | None = None  # of the masters

    @property
    def size(self) -> Array:
        return np.maximum(np.abs(self.x), self.least_size)

    def _distance(self, y: Array) -> float:
        return float(np.max((np.abs(y - self.x) / self.size)[self.is_argument]))

    def _enlarge_sizes(self) -> bool:
        """A box proves nothing about a variable that it keeps from having any effect. True if one grew."""
        smooth, own = self.engine.smooth, self.engine.form.x
        slopes = np.abs(self._cuts()[0]).max(axis=0) + np.abs(self.problem.c)
        effect = LEAST_EFFECT * self.rise / np.count_nonzero(self.is_argument)
        wanted = np.divide(effect, slopes, out=smooth.usual_sizes()[own], where=slopes > 0)
        wanted = np.minimum(wanted, smooth.usual_sizes(LARGEST_SIZE)[own])
        grows = self.is_argument & (wanted > WIDENING * self.size)
        self.least_size[grows] = wanted[grows]
        return bool(grows.any())

    def _function(self, x: Array) -> float:
        v = np.zeros(self.engine.form.size)
        v[: len(x)] = x
        return sum(function.value(z) for function, z, _ in self.engine.smooth.arguments(v))

    def _other_terms(self, x: Array) -> float:
        return self.problem._sense * (self.others.objective(x) - self.problem.offset)

    @property
    def value(self) -> float:
        return self.f + self._other_terms(self.x)

    @property
    def _blur(self) -> float:
        """The decrease that differences of noisy values cannot show, in the best of cases."""
        noise = sum(function.noise for function in self.functions if function.term.jac is None)
        return float(np.cbrt(noise**2 * self.rise))

    @property
    def allowed_gap(self) -> float:
        tolerance, noise = self.engine.monitor.options.optimality_tolerance, self.engine.smooth.noise
        unresolved = ROUNDING * self.rise + NOISE_DEVIATIONS * noise + self._blur
        return tolerance * min(abs(self.value), self.rise) + unresolved

    def run(self, stalled: Result) -> Result:
        names = " and ".join(function.name for function in self.engine.kinked)
        try:
            self._descend()
            status = Status.OPTIMAL
            message = (
                f"gradients within a relative distance of {self.radius:.1g} "
                f"show no decrease of more than {self.allowed_gap + KINKED_BLUR * self._blur:.1g}"
            )
            message += self.engine.noise_remark()
        except Stopped as stopped:
            status, message = stopped.status, stopped.message
        if names:
            message += f"; a kink was met in {names}, which the terms {EXACT_TERMS} would treat exactly"
        return self._result(stalled, status, message)

    def _descend(self) -> None:
        first_size, v = (
            np.maximum(self.size, self.engine.smooth.usual_sizes()[self.engine.form.x]),
            self.engine.state.value * self.engine.scaling.unit,
        )
        self.rise = self.engine.smooth.rise_around(v) or self.engine.scaling.cost_unit
        self.reach = FIRST_STEP / self.rise
        self._add_tangent(self.x, self.rise)
        tested = record = self.value
        idle, patience = 0, PATIENCE + 30 * len(self.x)
        while True:
            if (y := self._next_point()) is not None:
                self.engine.monitor.stop_if_due(self.engine.state.iterations)
                self._try(y)
            elif self._enlarge_sizes():
                self.is_local, self.reach = False, FIRST_STEP / self.rise
            elif self.is_local:
                return
            else:
                self.is_local, self.radius, tested = True, min(self.radius, self._near_radius()), self.value
            if self.value < record - self.allowed_gap:
                record, idle = self.value, 0
            if self.is_local and self.value < tested - REAL_PROGRESS * self.allowed_gap:
                self.is_local = False
            if (idle := idle + 1) > patience or self.radius < SMALLEST or self.reach * self.rise < EPSILON:
                raise Stopped(Status.STALLED, "no step makes progress, yet the point is not stationary")
            if (np.abs(self.x) > FAR_OUT * first_size).any():
                raise Stopped(Status.STALLED, "the objective keeps falling; the problem may be unbounded")

    def _near_radius(self) -> float:
        return min(max(NEAR, 10 * finest_displacement(self.engine.smooth.noise, self.rise)), WIDE)

    def _next_point(self) -> Array | None:
        """None if the tangents promise no real decrease within the box."""
        y = self._master(self.reach)
        if y is not None and self._promise(y) > self.allowed_gap / 2:
            return y
        if (plain := self._master(np.inf)) is None:
            raise Stopped(Status.NUMERICAL_ERROR, "an inner problem failed")
        if self._promise(plain) <= self.allowed_gap:
            return None
        for _ in range(3 if y is not None else 0):
            self.reach *= WIDENING
            if (y := self._master(self.reach)) is not None and self._promise(y) > self.allowed_gap / 2:
                return y
        return plain

    def _in_use(self) -> Array:
        if not self.is_local:
            return np.ones(len(self.tangents), dtype=bool)
        return np.array([self._distance(tangent.x) <= 2 * self.radius for tangent in self.tangents])

    def _cuts(self) -> tuple[Array, Array]:
        """The slopes and errors of all tangents. One that is not in use gets an infinite error."""
        errors = np.abs([self.f - tangent.at(self.x) for tangent in self.tangents])
        return np.array([tangent.slopes for tangent in self.tangents]), np.where(
            self._in_use(), errors, np.inf
        )

    def _promise(self, y: Array) -> float:
        slopes, errors = self._cuts()
        return (
            self._other_terms(self.x) - self._other_terms(y) - float(np.max(slopes @ (y - self.x) - errors))
        )

    def _master(self, reach: float) -> Array | None:
        """Its minimizer, unless it fails."""
        if not self._in_use().any():
            self._add_tangent(self.x, self.allowed_gap)
        problem, x, size, sense = self.others, self.x, self.size, self.problem._sense
        slopes, errors = self._cuts()
        terms, c = list(problem.terms), problem.c
        if reach < np.inf:
            weights = sense * self.is_argument / (reach * size**2)
            terms.append(Quadratic(sp.diags_array(weights)))
            c = c - weights * x
        room = np.where(self.is_argument, self.radius * size, np.inf)
        boxed = problem.replace(
            c=c, lower=np.maximum(problem.lower, x - room), upper=np.minimum(problem.upper, x + room)
        )
        epigraph = Extension(
            np.ones(1), -np.inf, np.inf, -slopes, np.ones((len(errors), 1)), -errors - slopes @ x, np.inf
        )
        master = extended(boxed, [epigraph], terms)
        tolerance = max(MASTER_SHARE * self.engine.monitor.options.optimality_tolerance, TOLERANCE_RANGE[0])
        for start in [None] if self.last is None else [self.last, None]:
            monitor = self.engine.monitor.for_subproblem(
                optimality_tolerance=tolerance,
                iteration_limit=MASTER_STEPS * (self.engine.form.size + len(errors) + 100),
            )
            result = self.solve(master, monitor, start)
            self.engine.monitor.stop_if_out_of_time()
            if result.success:
                self.last, self.weights = result, np.abs(result.row_duals[len(problem.row_lower) :])
                return result.x[: len(x)]
        return None

    def _try(self, y: Array) -> None:
        promise, f = self._promise(y), self._function(y)
        ratio = (self.value - f - self._other_terms(y)) / promise
        if not np.isfinite(ratio) or not self._add_tangent(y, promise):
            self._retreat(y)
        elif ratio >= SERIOUS:
            if self._distance(y) > self.radius / 2 and not self.is_local:
                self.radius = min(self.radius / RETREAT, WIDE)
            self.x, self.f, self.streak = y, f, max(self.streak, 0) + 1
            if ratio >= GOOD:
                self.reach /= np.clip(2 * (1 - ratio), 0.1, 1.0)
            self.rise = float(self.weights @ np.abs(self._cuts()[0]) @ self.size) or self.rise
        elif self._promise(y) > CUT_OFF * promise:  # f is not convex between x and y
            self._retreat(y)
        else:
            self.streak = min(self.streak, 0) - 1
            if self.streak < -3 and self._cuts()[1][self.newest] > 10 * promise:
                self.reach, self.streak = self.reach / np.clip(2 * (1 - ratio), 1.0, 10.0), -1
        self._count_step()

    def _retreat(self, y: Array) -> None:
        self.reach *= RETREAT
        if self._distance(y) > RETREAT * self.radius:
            self.radius *= RETREAT

    def _add_tangent(self, y: Array, promise: float) -> bool:
        """It takes the place of the idle one with the largest error, so that the last basis still fits."""
        tangent = tangent_near(self.functions, y, self.size, TANGENT_SHARE * promise, self.rise)
        if not np.isfinite(tangent.value + tangent.slopes.sum()):
            return False
        self.newest = len(self.tangents)
        if self.newest < SPARE_TANGENTS + 3 * len(y):
            self.tangents.append(tangent)
            self.weights = np.append(self.weights, 0.0)
        else:
            self.newest = int(np.argmax(np.where(self.weights > 0, -1.0, self._cuts()[1])))
            self.tangents[self.newest], self.weights[self.newest] = tangent, 0.0
        return True

    def _count_step(self) -> None:
        engine = self.engine
        engine.state.value[engine.form.x] = self.x / engine.scaling.unit[engine.form.x]
        engine.count_step("bundle")

    def _with_proof(self, stalled: Result) -> Result:
        """The last master's duals. Those of the box are what is left of the conditions' errors."""
        problem, master, (m, n) = self.problem, self.last, self.problem.A.shape
        assert master is not None
        y, z, slopes = master.row_duals[:m], master.reduced_costs[:n], self._cuts()[0]
        bound = np.where(problem._sense * z > 0, problem.lower, problem.upper)
        in_box = self.is_argument & (z != 0) & (np.abs(bound - self.x) > self.radius * self.size)
        subgradient = master.subgradient[:n] + problem._sense * self.weights @ slopes
        terms = np.abs(master.subgradient[:n]) + self.weights @ np.abs(slopes) + abs(problem.A.T) @ np.abs(y)
        term_slopes, roles = list(stalled.term_slopes), list(stalled.partition.terms)
        exact = [k for k, term in enumerate(self.engine.form.problem.terms) if not isinstance(term, Smooth)]
        for place, k in enumerate(exact):
            term_slopes[k], roles[k] = master.term_slopes[place], master.partition.terms[place]
        columns = np.where(in_box, "superbasic", master.partition.columns[:n])
        return replace(
            stalled,
            row_duals=y,
            reduced_costs=np.where(in_box, 0.0, z),
            subgradient=subgradient,
            term_slopes=tuple(term_slopes),
            dual_residual=float(np.abs(z * in_box) @ self.size / (terms @ self.size or 1.0)),
            partition=Partition(columns, master.partition.rows[:m], tuple(roles)),
        )

    def _result(self, stalled: Result, status: Status, message: str) -> Result:
        engine = self.engine
        fun, counters = self.problem._sense * self.value + self.problem.offset, engine.counters()
        upper = self.problem._sense * fun
        bounds = bounds_of(upper if status is Status.OPTIMAL else -np.inf, upper, self.problem.maximize)
        engine.log(str(status))
        return replace(
            self._with_proof(stalled) if status is Status.OPTIMAL else stalled,
            status=status,
            message=message,
            x=self.x + 0.0,
            fun=fun,
            lower_bound=bounds[0],
            upper_bound=bounds[1],
            nit=engine.state.iterations,
            nfev=counters.pop("function_calls"),
            counters=counters,
            timings=engine.monitor.timings(stalled.timings["setup"], engine.journal.qp_seconds),
            trace=trace_of(engine.journal.rows) if engine.monitor.options.trace else None,
            _restart=None,
        )
