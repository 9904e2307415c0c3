"""Go on where a caller's function f has a kink: (4.8) on an epsilon-subdifferential.

With the model of `tangent_model.py` at the best point x, the master

    minimize  max_i (g_i'd - e_i) + |d / size|^2 / (2 reach)  +  the other terms at x + d

over the feasible set has a dual that is (4.8): the shortest convex combination of the g_i, with the errors as
its cost. A step that lowers the objective moves x; any other adds a tangent that changes the next master.

Two tests without the square end it. All tangents must promise no real decrease within a box of the variables'
own size, which settles the matter if f is convex. Otherwise distant tangents mean nothing, so the tangents
from within a small box alone must then promise none in that box.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.engine import Engine
from rgopt.engine.journal import trace_of
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.objective.functions.neighbourhood import EPSILON, Neighbourhood
from rgopt.engine.objective.functions.sizes import size_with_effect, typical_effect
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.progress import count_single_step, log
from rgopt.engine.subspace.supervisor import KEEPS_FALLING, NO_PROGRESS
from rgopt.methods.cutting_planes.tangent_model import TangentModel
from rgopt.methods.cutting_planes.tangents import finest_displacement, tangent_near
from rgopt.methods.shared.masters import Masters
from rgopt.methods.shared.translation import borrowed_fields, with_all_terms
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.internal import with_restart
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status, bounds_of
from rgopt.model.smooth import Quadratic, Smooth

WIDE, NEAR, SMALLEST = 1.0, 1e-3, 1e-5  # half-widths of the box, relative to the variables' sizes
FIRST_STEP = 1e-2  # relative too
STEEPEST = 100.0  # times the rise that values show; slopes beside a pole suggest far more
FAR_OUT = 1e15  # times the first sizes

SERIOUS, GOOD, CUT_OFF = 0.1, 0.5, 0.5  # shares of the promised decrease
TANGENT_SHARE = 0.1  # of the same: by so much a new tangent may miss the function
WIDENING, RETREAT, TRIES = 10.0, 0.25, 3  # the last of widenings, and of null steps before the reach shrinks

ROUNDING = 1e-11  # of the function's rise: a decrease that the masters cannot resolve
NOISE_DEVIATIONS = 10.0
KINKED_BLUR = 10.0  # times that of a smooth function, since kinks keep the differences short
REAL_PROGRESS = 10.0  # allowed gaps, after which the test in the wide box is due again
PATIENCE, PATIENCE_PER_VARIABLE = 200, 30  # steps without progress
MASTER_SHARE = 1e-2  # of the tolerance
KINK_REMARK = (
    "; a kink was met in {}, which Absolute, Hinge, MaxAffine or PiecewiseLinear would treat exactly"
)


def run_past_kinks(
    problem: Problem, monitor: Monitor, start: Result | Array | None, engine: Engine | None = None
) -> Result:
    """Solve with the engine, and go on from nearby gradients if it stalls at a kink of a `Smooth` term."""
    engine = engine or Engine()
    result = engine.solve(problem, monitor, start)
    return result if engine.kink is None else NearbyGradients(engine.kink.smooth).run(result)


class NearbyGradients:
    """Values are those of a minimization, without the offset."""

    def __init__(self, smooth: Linearization) -> None:
        self.smooth, self.functions = smooth, smooth.f.functions
        self.masters = Masters(smooth.work.monitor, MASTER_SHARE)
        self.engine = Engine(recovers=False, solves_masters=True)
        problem, own = smooth.work.form.problem, smooth.work.form.x
        self.exact = problem.replace(
            terms=[t for t in problem.terms if not isinstance(t, Smooth)], offset=0.0
        )
        self.is_argument = smooth.f.in_functions[own]  # the other variables need no box
        self.model = TangentModel(self.is_argument)
        self.x = smooth.work.point()
        self.f = self.smooth.f.functions_at(self.x)
        self.least_size = smooth.f.sizes(self._padded(self.x), 1.0)[own]
        self.effect = 0.0  # that each argument has on the function at its least size
        self.rise = self.reach = 0.0  # the former of the function, over the sizes
        self.radius, self.null_steps = WIDE, 0  # in a row
        self.is_local = False  # distant tangents are left out
        self.master: Result | None = None  # the last one

    @property
    def size(self) -> Array:
        return np.maximum(np.abs(self.x), self.least_size)

    @property
    def value(self) -> float:
        return self.f + self._exact_terms(self.x)

    @property
    def _blur(self) -> float:
        """The decrease that differences of noisy values cannot show, in the best of cases."""
        noise = sum(function.noise for function in self.functions if function.term.jac is None)
        return float(np.cbrt(noise**2 * self.rise))

    @property
    def allowed_gap(self) -> float:
        tolerance, noise = self.smooth.work.monitor.options.optimality_tolerance, self.smooth.f.noise
        unresolved = ROUNDING * self.rise + NOISE_DEVIATIONS * noise + self._blur
        return tolerance * min(abs(self.value), self.rise) + unresolved

    def run(self, stalled: Result) -> Result:
        smooth = self.smooth
        try:
            self._descend()
        except Stopped as stopped:
            result, status, message = stalled, stopped.status, stopped.message
        else:
            result = self._with_master_duals(stalled)
            status = Status.OPTIMAL
            message = self._optimal_message()
        if smooth.kinked:
            message += KINK_REMARK.format(" and ".join(function.name for function in smooth.kinked))
        log(smooth.work, str(status))
        return self._at_best_point(result, status, message)

    def _with_master_duals(self, result: Result) -> Result:
        """The weighted tangents add up to the functions' subgradient. The duals of the box are its error."""
        problem, master, n = self.smooth.work.form.problem, self.master, len(self.x)
        assert master is not None
        slopes, z = self.model.weights[:, None] * self.model.slopes, master.reduced_costs[:n]
        in_box = (z != 0) & (master.x[:n] != np.where(problem.sense * z > 0, problem.lower, problem.upper))
        fields = borrowed_fields(problem, self.x, master, master)
        terms = (
            np.abs(master.subgradient[:n])
            + np.abs(slopes).sum(axis=0)
            + abs(problem.A.T) @ np.abs(fields["row_duals"])
        )
        roles = fields["partition"]
        fields.update(
            reduced_costs=np.where(in_box, 0.0, z),
            subgradient=master.subgradient[:n] + problem.sense * slopes.sum(axis=0),
            dual_residual=float(np.abs(z * in_box) @ self.size / (terms @ self.size or 1.0)),
            partition=replace(roles, columns=np.where(in_box, "superbasic", roles.columns)),
        )
        return with_all_terms(replace(result, **fields), problem, self.exact.terms)

    def _at_best_point(self, result: Result, status: Status, message: str) -> Result:
        """No basis fits that point, so a restart takes the point itself."""
        work = self.smooth.work
        problem, counters = work.form.problem, work.journal.counters(work.state, True)
        fun = problem.sense * self.value + problem.offset
        least = problem.sense * fun if status is Status.OPTIMAL else -np.inf
        lower, upper = bounds_of(least, problem.sense * fun, problem.maximize)
        return replace(
            with_restart(result, None),
            status=status,
            message=message,
            x=self.x + 0.0,
            fun=fun,
            lower_bound=lower,
            upper_bound=upper,
            nit=work.state.iterations,
            nfev=counters.pop("function_calls"),
            counters=counters,
            timings=work.monitor.timings(result.timings["setup"], work.journal.qp_seconds),
            trace=trace_of(work.journal.rows) if work.monitor.options.trace else None,
        )

    def _optimal_message(self) -> str:
        return (
            f"gradients within a relative distance of {self.radius:.1g} show no decrease of more than "
            f"{self.allowed_gap + KINKED_BLUR * self._blur:.1g}{self.smooth.noise_remark()}"
        )

    def _descend(self) -> None:
        smooth = self.smooth
        self._balance_sizes()
        far_out = FAR_OUT * self.size
        self.rise = self.effect * np.count_nonzero(self.is_argument)
        self.reach = FIRST_STEP / self.rise
        tested = record = self.value
        idle, patience = 0, PATIENCE + PATIENCE_PER_VARIABLE * len(self.x)
        while True:
            if (y := self._next_point()) is not None:
                smooth.work.monitor.stop_if_due(smooth.state.iterations)
                self._try(y)
            elif self.is_local:
                return
            elif self._balance_sizes():
                self.reach = FIRST_STEP / self.rise
            else:
                near = max(NEAR, WIDENING * finest_displacement(smooth.f.noise, self.rise))
                self.is_local, self.radius, tested = True, min(self.radius, near), self.value
            if self.value < record - self.allowed_gap:
                record, idle = self.value, 0
            if self.is_local and self.value < tested - REAL_PROGRESS * self.allowed_gap:
                self.is_local = False
            if (idle := idle + 1) > patience or self.radius < SMALLEST or self.reach * self.rise < EPSILON:
                raise Stopped(Status.STALLED, NO_PROGRESS)
            if (np.abs(self.x) > far_out).any():
                raise Stopped(Status.STALLED, KEEPS_FALLING)

    def _next_point(self) -> Array | None:
        """None if the tangents promise no real decrease within the box."""
        if not np.isfinite(self._errors()).any() and not self._add_tangent(self.x, self.allowed_gap):
            raise Stopped(Status.STALLED, "the gradient is not finite near the last point")
        y = self._solve_master(self.reach)
        if y is not None and self._promise(y) > self.allowed_gap / 2:
            return y
        if (plain := self._solve_master(np.inf)) is None:
            raise Stopped(Status.STALLED, "no step could be found from nearby gradients")
        if self._promise(plain) <= self.allowed_gap:
            return None
        for _ in range(TRIES if y is not None else 0):
            self.reach *= WIDENING
            if (y := self._solve_master(self.reach)) is not None and self._promise(y) > self.allowed_gap / 2:
                return y
        return plain

    def _try(self, y: Array) -> None:
        promise, f = self._promise(y), self.smooth.f.functions_at(y)
        ratio = (self.value - f - self._exact_terms(y)) / promise
        overshoot = 2 * (1 - ratio)  # of the step, by a parabola
        if not np.isfinite(ratio) or not self._add_tangent(y, promise):
            self._retreat(y)
        elif ratio >= SERIOUS:
            if self._distance(y) > self.radius / 2 and not self.is_local:
                self.radius = min(self.radius / RETREAT, WIDE)
            self.x, self.f, self.null_steps = y, f, 0
            if ratio >= GOOD:
                self.reach /= max(overshoot, 1 / WIDENING)
            by_slopes = float(self.model.weights @ np.abs(self.model.slopes) @ self.size)
            self.rise = min(by_slopes, STEEPEST * self.effect * len(self.x)) or self.rise
        elif self._promise(y) > CUT_OFF * promise:  # f is not convex between x and y
            self._retreat(y)
        else:
            self.null_steps += 1
            if self.null_steps > TRIES and self._errors()[self.model.newest] > WIDENING * promise:
                self.reach, self.null_steps = self.reach / min(overshoot, WIDENING), 1
        own = self.smooth.work.form.x
        self.smooth.state.value[own] = self.x / self.smooth.work.scaling.unit[own]
        count_single_step(self.smooth.work, "bundle")

    def _retreat(self, y: Array) -> None:
        self.reach *= RETREAT
        if self._distance(y) > RETREAT * self.radius:
            self.radius *= RETREAT

    def _balance_sizes(self) -> bool:
        """A box proves nothing about a variable that it keeps from having any effect. True if a size grew."""
        problem, before, arguments = self.exact, self.size, np.flatnonzero(self.is_argument).tolist()

        def with_costs(x: Array) -> float:
            self.smooth.work.monitor.stop_if_out_of_time()
            return self.smooth.f.functions_at(x) + problem.sense * float(problem.c @ (x - self.x))

        self.smooth.f.measure_noise(self._padded(self.x), has_failed=True)
        near = Neighbourhood(with_costs, self.x, self.f, problem.lower, problem.upper, before)
        self.effect = max(self.effect, typical_effect(near, arguments)) or self.smooth.work.scaling.cost_unit
        self.least_size[arguments] = [size_with_effect(near, j, self.effect) for j in arguments]
        return bool((self.size > WIDENING * before).any())

    def _add_tangent(self, y: Array, promise: float) -> bool:
        tangent = tangent_near(self.functions, y, self.size, TANGENT_SHARE * promise, self.rise)
        if not np.isfinite(tangent.value + tangent.slopes.sum()):
            return False
        self.model.observe_concavity(tangent, self.size, self.allowed_gap)
        self.model.add(tangent, self._errors())
        return True

    def _solve_master(self, reach: float) -> Array | None:
        """Its minimizer, unless it fails."""
        result = self.masters.by_engine(self.engine.solve, self._master(reach), self.master)
        if not result.success:
            return None
        self.master, self.model.weights = result, np.abs(result.row_duals[self.exact.A.shape[0] :])
        return result.x[: len(self.x)]

    def _master(self, reach: float) -> Problem:
        problem, x, slopes = self.exact, self.x, self.model.slopes
        weights = problem.sense * self.is_argument / (reach * self.size**2)
        square = [Quadratic(sp.diags_array(weights))] if reach < np.inf else []
        room = np.where(self.is_argument, self.radius * self.size, np.inf)
        lower, upper = np.maximum(problem.lower, x - room), np.minimum(problem.upper, x + room)
        on_own, least = np.ones((len(slopes), 1)), -self._errors() - slopes @ x
        epigraph = Extension(np.ones(1), -np.inf, np.inf, -slopes, on_own, least, np.inf)
        boxed = problem.replace(c=problem.c - weights * x, lower=lower, upper=upper)
        return extended(boxed, [epigraph], [*problem.terms, *square])

    def _errors(self) -> Array:
        radius = 2 * self.radius if self.is_local else np.inf
        return self.model.errors(self.x, self.f, self.size, radius)

    def _promise(self, y: Array) -> float:
        rise = float(np.max(self.model.slopes @ (y - self.x) - self._errors()))
        return self._exact_terms(self.x) - self._exact_terms(y) - rise

    def _distance(self, y: Array) -> float:
        return float(np.max((np.abs(y - self.x) / self.size)[self.is_argument]))

    def _padded(self, x: Array) -> Array:
        return np.pad(x, (0, self.smooth.work.form.size - len(x)))

    def _exact_terms(self, x: Array) -> float:
        return self.exact.sense * self.exact.objective(x)
