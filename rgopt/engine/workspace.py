"""A scaled problem with its iterate and its factors: allocated once, then solved and updated many times."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rgopt.engine import strategy
from rgopt.engine.form.costs import true_costs
from rgopt.engine.form.hessian import Hessian
from rgopt.engine.form.matrix import scaled_matrix
from rgopt.engine.form.scaling import Scaling, choose_scaling, rescaled
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.basis import refactor
from rgopt.engine.iterate.outcomes import STUCK
from rgopt.engine.iterate.state import locate, reset_controls, solve_prices, solve_values
from rgopt.engine.iterate.violations import count_violations
from rgopt.engine.journal import Journal
from rgopt.engine.monitor import Monitor
from rgopt.engine.newton.system import NewtonSystem
from rgopt.engine.objective.smooth import SmoothObjective
from rgopt.engine.pricing.edge_weights import keep_weights_for, reset_primal_weights
from rgopt.engine.storage import Storage, storage_for
from rgopt.engine.strategy import Origin
from rgopt.engine.subspace.move import Move
from rgopt.engine.subspace.reduced_hessian import ReducedHessian
from rgopt.linalg.leverage import leverages
from rgopt.linalg.lu.elimination import SAFEST_THRESHOLD
from rgopt.model.checks import Array, Mask
from rgopt.model.problem import Problem

PERTURBATION_DECAY, MIN_PERTURBATION = 0.1, 4.0  # each run must leave less to repair than the last
SMALLEST_RATE = 1e-13
QUICK_STEPS = 3000  # variables and rows, up to which no step takes long


class Workspace:
    def __init__(
        self, form: StandardForm, scaling: Scaling, monitor: Monitor, last: "Workspace | None" = None
    ) -> None:
        """It may take over the storage of the `last` workspace, which must not be used again."""
        self.form = form
        self.storage: Storage = storage_for(form, scaling.unit, last.storage if last else None)
        self.state = self.storage.state
        self.conditions = self.storage.conditions
        self.violated = self.storage.violated
        self._f: SmoothObjective | None = None
        self.newton_system: NewtonSystem | None = None  # that of the last sparse step
        self._use_scaling(scaling)
        self._tabulate()
        self._has_moved_rows = False
        self._begin(monitor)

    def _use_scaling(self, scaling: Scaling) -> None:
        self.scaling, self._f = scaling, None
        self._hessian: Hessian | None = None
        self.conditions.use_scaling(scaling)

    def _tabulate(self) -> None:
        """The iterate must then be located in the new table, as `restore` does."""
        self.costs = self.storage.costs = costs = true_costs(self.form, self.scaling, self.storage.costs)
        self.lower, self.upper, self.linear = costs.lower, costs.upper, costs.linear
        self.state.use_costs(costs)
        self._basics_are_current = False

    def _begin(self, monitor: Monitor) -> None:
        """What lasts for one solve."""
        form = self.form
        self.monitor, self.journal, self.origin = monitor, Journal(), Origin.COLD
        np.divide(form.cost, self.scaling.price_unit, out=self.linear)
        self.state.primal_walk.stops_at_first = monitor.options.line_search == "first-kink"
        keep_weights_for(self.state, monitor.options.pricing)
        self.is_first_run = True
        if form.size <= QUICK_STEPS:
            monitor.expect_quick_steps()
        # An auxiliary problem shows its steps as those of the caller's.
        self.shown_for: Workspace | None = None
        self.to_caller: Callable[[Array], Array] = np.asarray
        self.omits_constraints = False  # it lacks some of the caller's constraints

    def update(self, problem: Problem, monitor: Monitor) -> bool:
        """Prepare a solve of new numbers beside the same matrix. After False, it must not be used again."""
        form, s = self.form, self.state
        was_smooth, has_moved_rows = form.is_smooth, self._has_moved_rows
        if has_moved_rows:
            self.move_rows(form.problem.row_lower, form.problem.row_upper)
            self._has_moved_rows = False
        changes = form.update(problem)
        if (
            changes is None
            or form.is_smooth != was_smooth
            or (form.is_smooth and form.quadratic.added is not None)
        ):
            return False
        if changes.quadratic:
            if form.has_curvatures and not self.scaling.matrix.suit_curvatures(form.curvatures):
                return False
            self._hessian = None
        old, new = self.scaling, rescaled(form, self.scaling)
        if new is not old:
            s.value *= old.unit / new.unit
            s.price *= old.price_unit / new.price_unit
            self._use_scaling(new)
        self._basics_are_current = not has_moved_rows  # every solve ends with `restore`
        if changes.table or new is not old:
            self._tabulate()
        if self._f is not None and self._f.is_quadratic and form.is_quadratic:
            self._f.start_over(monitor.options.optimality_tolerance)
        else:  # the caller's functions may have changed, unseen
            self._f = self.newton_system = None
        if self.newton_system is not None and self.newton_system.is_damped:
            self.newton_system = None
        reset_controls(s)
        self._begin(monitor)
        return True

    @contextlib.contextmanager
    def auxiliary(
        self,
        form: StandardForm,
        to_caller: Callable[[Array], Array] | None = None,
        scaling: Scaling | None = None,
    ) -> Iterator["Workspace"]:
        """A workspace for a related problem. Its steps are limited and traced as this one's are."""
        other = Workspace(form, scaling or choose_scaling(form), self.monitor)
        other.shown_for, other.omits_constraints = self, self.omits_constraints
        other.to_caller = to_caller or other.to_caller
        other.continue_from(self)
        try:
            yield other
        finally:
            self.continue_from(other)

    def continue_from(self, other: "Workspace") -> None:
        """Take over its journal and its counts."""
        self.journal = other.journal
        self.state.iterations, self.state.kinks_crossed = other.state.iterations, other.state.kinks_crossed

    @property
    def f(self) -> SmoothObjective:
        """The smooth part of the objective."""
        if self._f is None:
            tolerance = self.monitor.options.optimality_tolerance
            self._f = SmoothObjective(
                self.form, self.scaling.units, tolerance, self.monitor.stop_if_out_of_time
            )
            self.journal.functions += self._f.functions
        return self._f

    @property
    def hessian(self) -> Hessian:
        """The scaled Q."""
        self._hessian = self._hessian or self.form.quadratic.Q.scaled(self.scaling.units)
        return self._hessian

    @property
    def square_weights(self) -> Array:
        """Scaled, by variable."""
        if not self.form.has_squares:
            return np.zeros(self.form.size)
        return self.form.squares.weight * self.scaling.unit / self.scaling.price_unit

    @cached_property
    def matrix(self) -> sp.csc_array:
        """The scaled M, for SciPy."""
        return scaled_matrix(self.form, self.scaling.unit)

    @cached_property
    def leverages(self) -> Array:
        """Of the dense rows."""
        return leverages(self.state.matrix.dense)

    @cached_property
    def move(self) -> Move:
        return Move(self.form.size)

    @cached_property
    def reduced_hessian(self) -> ReducedHessian:
        return ReducedHessian(self.move, min(self.form.columns + 1, strategy.MAX_DENSE_SUPERBASICS))

    def new_newton_system(self, hessian: Hessian, is_free: Mask, is_idle: Mask | None = None) -> NewtonSystem:
        form = self.form
        is_convex = not form.has_functions and not (form.has_quadratic and form.quadratic.shift is not None)
        is_idle = np.zeros(form.rows, dtype=bool) if is_idle is None else is_idle
        return NewtonSystem(self.state.matrix, hessian, is_free, is_idle, is_convex, self.heed)

    def heed(self) -> None:
        """The clock and Ctrl-C of the present solve."""
        self.monitor.stop_if_out_of_time()

    def factorize(self) -> None:
        s, basis = self.state, self.state.basis
        if not basis.is_outdated and not basis.factors.updates:
            return
        repairs = basis.repairs
        while not refactor(basis):
            basis.elimination.grow()
        if basis.repairs > repairs:
            locate(s, True, False)
            reset_primal_weights(s)

    def use_true_costs(self) -> None:
        """Undo perturbations, shifts and phase 1. The iterate must then be located."""
        s = self.state
        if s.is_perturbed and s.costs is self.costs:
            self._tabulate()
        elif s.costs is not self.costs:
            s.use_costs(self.costs)
        s.linear[:] = self.linear

    def restore(self, with_prices: bool = True) -> None:
        """Undo perturbations, shifts and phase 1, solve accurately, and count the violations."""
        s = self.state
        keeps_values, self._basics_are_current = self._basics_are_current and not s.basis.is_outdated, False
        self.use_true_costs()
        if not keeps_values:
            locate(s, True, True)
            self.factorize()
            solve_values(s, False)
            solve_values(s, True)
        if with_prices:
            solve_prices(s, False)
            solve_prices(s, True)
        count_violations(s, self.violated)

    def move_rows(self, lower: Array, upper: Array) -> None:
        """Change the bounds of the caller's rows until the solve ends."""
        self.form.lower[self.form.constraints], self.form.upper[self.form.constraints] = lower, upper
        self._has_moved_rows = True
        self._tabulate()

    def end_run(self, outcome: int) -> None:
        s, self.is_first_run = self.state, False
        s.perturbation = max(PERTURBATION_DECAY * s.perturbation, MIN_PERTURBATION)
        if outcome == STUCK:  # perhaps because every pivot on offer was unsound
            s.basis.elimination.threshold = SAFEST_THRESHOLD

    def lower_pivot_tolerance(self) -> bool:
        """A ray was refused, perhaps for a rate too small to be seen. False if all rates were seen."""
        s = self.state
        was_above = s.primal_walk.min_rate > SMALLEST_RATE
        s.primal_walk.min_rate = s.dual_walk.min_rate = max(s.primal_walk.min_rate / 100, SMALLEST_RATE)
        return was_above

    def bound_violations(self, value: Array | None = None) -> Array:
        """Of these scaled values, or of the iterate."""
        value = self.state.value if value is None else value
        return np.maximum(np.maximum(self.lower - value, value - self.upper), 0.0)

    def point(self) -> Array:
        """The current x, in the caller's units and bounds."""
        form = self.form
        return np.clip(
            (self.state.value * self.scaling.unit)[form.x] + form.x0, form.problem.lower, form.problem.upper
        )

    def objective(self, x: Array) -> float:
        form = self.form
        if not form.has_functions:
            return form.problem.objective(x)
        return self.f.without_functions(x) + form.sense * self.f.functions_at(x)
