"""A run of consecutive scenarios with its own bases: the unit of work of a thread or a cluster's worker."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.engine.certificate.rays import RAY_ROUNDING
from rgopt.engine.form.costs import true_costs
from rgopt.engine.form.matrix import ConstraintMatrix
from rgopt.engine.form.scaling import Scaling, choose_scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.state import State
from rgopt.engine.monitor import Stopped
from rgopt.engine.strategy import methods as strategy
from rgopt.jit import Ints
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Status
from rgopt.model.roles import BASIC, NONBASIC
from rgopt.model.scenarios import IN_W, Scenarios, Stage
from rgopt.stochastic.sweep.fallback import solve_with_engine
from rgopt.stochastic.sweep.loop import SLOPES, Sweep, make_ray_cut, record_answer, sweep
from rgopt.stochastic.sweep.solution import Solution
from rgopt.stochastic.sweep.steps import NEEDS_ROOM, NO_RECOURSE, UNSETTLED, ScenarioLP
from rgopt.stochastic.sweep.stream import Stream, positions
from rgopt.stochastic.tender import Tender

PROOF_SHARE = 0.01  # of the optimality tolerance, for each scenario
EFFORT = 2_000_000  # variables times steps between two looks at the clock


@dataclass(frozen=True)
class Request:
    z: Array
    noise: Array  # the rounding error of z
    is_direction: bool = False
    wants_costs: bool = True
    wants_each_cost: bool = False
    wants_decisions: bool = False
    passes_unbounded: bool = False  # such a scenario costs -inf, and the sweep goes on


@dataclass(frozen=True)
class Ray:
    """A scenario without recourse, its Farkas multipliers, and their cut."""

    number: int
    multipliers: Array
    cut: Array
    sizes: Array  # of the terms of the cut's entries


@dataclass(frozen=True)
class Answer:
    sums: Array | None = None  # None if the sweep ended early, at a `ray` or an unbounded scenario
    ray: Ray | None = None
    decisions: Array | None = None
    costs: Array | None = None
    counts: dict[str, int] = field(default_factory=dict)
    first_group: int = 0  # of the sums
    sizes: Array | None = None  # of their terms


@dataclass(frozen=True)
class Layout:
    """What all shards share: a typical scenario at the first tender, with a place for every random entry."""

    form: StandardForm
    scaling: Scaling
    stream: Stream
    component: Ints  # of each row
    random_W: tuple[Ints, Ints, Array]  # as in `ScenarioLP`

    @classmethod
    def of(cls, stage: Stage, scenarios: Scenarios, tender: Tender, z: Array) -> "Layout":
        in_W, h = scenarios.entries.part == IN_W, stage.h.copy()
        largest = np.concatenate([np.zeros(0), *(np.abs(b.values).max(axis=0) for b in scenarios.tables)])
        random = scenarios.entries.take(in_W)
        W = stage.with_values(random, np.where(largest > 0, largest, 1.0)[in_W]).W
        h[tender.rows] -= z[: len(tender.rows)]
        problem = Problem(stage.q, W, h + stage.row_lower, h + stage.row_upper, stage.lower, stage.upper)
        form = StandardForm(problem, keep_sparse=True)
        scaling, n = choose_scaling(form), form.columns
        random_W = (
            positions(problem.A, random.row, random.column).astype(np.int32),
            positions(sp.csc_array(problem.A), random.column, random.row).astype(np.int32),
            scaling.unit[random.column] / scaling.unit[n + random.row],
        )
        component = np.unique(form.M.components[n:], return_inverse=True)[1].astype(np.int32)
        return cls(form, scaling, Stream(stage, scenarios, tender, problem.A), component, random_W)

    def scenario_lp(self, scenarios: Scenarios, optimality_tolerance: float) -> ScenarioLP:
        lp, form, scaling = ScenarioLP(), self.form, self.scaling
        lp.state, lp.data = State(ConstraintMatrix(form, scaling.unit)), self.stream.of(scenarios)
        lp.state.use_costs(true_costs(form, scaling))
        lp.solution = Solution(lp.data, scaling, self.component, optimality_tolerance)
        lp.units, lp.shrink = scaling.units, 1 / scaling.unit
        lp.random_W, lp.random_W_by_column, lp.random_W_factor = self.random_W
        _start_from(lp, np.arange(form.size) >= form.columns)
        return lp


@dataclass
class Shard:
    layout: Layout
    stage: Stage
    scenarios: Scenarios  # they cover this shard's, but leave out the first `skipped`
    tender: Tender
    skipped: int
    first: int
    stop: int
    count: int
    groups: int
    feasibility_tolerance: float
    optimality_tolerance: float
    _sweep: Sweep | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sweep": None}  # bases only save time

    @property
    def first_group(self) -> int:
        return self.first * self.groups // self.count

    def evaluate(self, request: Request, check: Callable[[], None] = lambda: None) -> Answer:
        """`check` is called some fifty times a second, and may raise."""
        w = self._sweep = self._sweep or self._prepare()
        lp, size = w.lp, self.stop - self.first
        lp.data.z[:], lp.data.reach = request.z, 0.0 if request.is_direction else 1.0
        lp.data.z_noise[:] = request.noise
        # Along a direction any violation grows without end, so only rounding is excused.
        lp.solution.feasibility_tolerance = (
            RAY_ROUNDING if request.is_direction else self.feasibility_tolerance
        )
        w.done, w.group, w.wants_costs, lp.is_priced = 0, 0, request.wants_costs, False
        w.sums[:] = w.sizes[:] = 0.0
        kept = size if request.wants_each_cost else 0
        w.decisions, w.costs = np.zeros((kept, lp.data.columns * request.wants_decisions)), np.zeros(kept)
        counts = {"scenario_steps": -lp.state.iterations, "scenario_fallbacks": 0}
        while (outcome := self._run(w, counts, check)) is Status.UNBOUNDED and request.passes_unbounded:
            w.costs[w.done], w.decisions[w.done], lp.is_priced = -np.inf, np.nan, False
            w.done += 1
        counts["scenario_steps"] += lp.state.iterations
        counts["scenario_solves"] = w.done
        if outcome is Status.INFEASIBLE:
            w.ray_cut, w.ray_sizes = np.zeros((2, SLOPES + self.tender.size))
            make_ray_cut(w)
            ray = Ray(self.first + w.done, lp.solution.pi.copy(), w.ray_cut, w.ray_sizes)
            return Answer(ray=ray, counts=counts)
        if outcome is Status.UNBOUNDED:
            return Answer(counts=counts)
        return Answer(w.sums.copy(), None, w.decisions, w.costs, counts, self.first_group, w.sizes.copy())

    def compile(self) -> None:
        self._sweep = self._sweep or self._prepare()
        sweep(self._sweep, 0, 0)

    def _run(self, w: Sweep, counts: dict[str, int], check: Callable[[], None]) -> Status:
        s, size = w.lp.state, self.stop - self.first
        after_first, trial = 0, strategy.TRIAL_SCENARIOS
        while w.done < size:
            check()
            is_trial = len(w.roles) > 0 and w.saved < trial < size
            stop = size if not is_trial else trial if w.done else 1
            outcome = sweep(w, stop, EFFORT // (len(s.role) + 1) + 1)
            if outcome == NEEDS_ROOM:
                s.basis.elimination.grow()
            elif outcome == NO_RECOURSE:
                return Status.INFEASIBLE
            elif outcome == UNSETTLED:
                counts["scenario_fallbacks"] += 1
                if (status := self._settle(w)) is not Status.OPTIMAL:
                    return status
            if w.done == 1:
                after_first = s.iterations
            elif is_trial and w.done == trial and strategy.neighbours_share_bases(s.iterations - after_first):
                self._keep_bases(w, 0)
        return Status.OPTIMAL

    def _settle(self, w: Sweep) -> Status:
        result, is_basic = solve_with_engine(w)
        if result.success:
            _start_from(w.lp, is_basic)
            record_answer(w)
        elif result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise Stopped(Status.NUMERICAL_ERROR, f"scenario {self.first + w.done}: {result.message}")
        return result.status

    def _prepare(self) -> Sweep:
        w = Sweep()
        w.lp = self.layout.scenario_lp(self.scenarios, PROOF_SHARE * self.optimality_tolerance)
        w.first, w.skipped = self.first, self.skipped
        groups = range(self.first_group, (self.stop - 1) * self.groups // self.count + 1)
        w.group_ends = (
            -(-np.arange(groups.start + 1, groups.stop + 1) * self.count // self.groups) - self.first
        )
        w.sums = np.zeros((len(groups), SLOPES + self.tender.size))
        w.sizes = np.zeros_like(w.sums)
        fits = strategy.bases_fit(self.count, *self.stage.W.shape)
        self._keep_bases(w, self.stop - self.first if fits else 0)
        return w

    def _keep_bases(self, w: Sweep, count: int) -> None:
        rows, columns = self.stage.W.shape
        w.saved, w.roles, w.weights = 0, np.zeros((count, rows + columns), np.int8), np.zeros((count, rows))


def _start_from(lp: ScenarioLP, is_basic: Any) -> None:
    s = lp.state
    s.role[:], s.place[:] = np.where(is_basic, BASIC, NONBASIC), s.costs.start[:-1] + 1
    s.dual_weight[:], s.basis.is_outdated = 1.0, True
