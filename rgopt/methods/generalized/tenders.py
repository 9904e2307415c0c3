"""Wolfe's generalized programming: an inner linearization of the recourse cost Psi of the tenders.

The master (3.6a) mixes known tenders with weights that sum to one, and may add directions at the rate at
which Psi grows along them. Its prices pi define the subproblem (3.6b), to minimize Psi(z) + pi'z, whose
answer is a new tender or direction and whose value gives the lower bound. Where W and q are fixed, the
master also has the second stage's activities (3.7), which keep the subproblem bounded from the start.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.cutting_planes.decomposition import COLD_STEP, starting_point
from rgopt.methods.cutting_planes.iteration import CuttingPlanes
from rgopt.methods.cutting_planes.regularization import Polygon
from rgopt.methods.shared.cut_pool import NO_GROUP, CutPool
from rgopt.methods.shared.outer import OuterModel
from rgopt.methods.shared.search import MASTER_SHARE, Search, require_optimal
from rgopt.methods.shared.sources import open_sources
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.internal import scenarios_of, stage_of, with_matrix, with_sign
from rgopt.model.problem import Problem
from rgopt.model.recourse import Recourse
from rgopt.model.result import Result, Status
from rgopt.model.term import Term
from rgopt.stochastic.activities import activities
from rgopt.stochastic.sampling import RANDOM_TERMS
from rgopt.stochastic.tender import Tender

LOOSEST_TOLERANCE = 1e-3  # of a subproblem
RATE_ERROR = 1e-9  # the possible error in the cost of a direction, relative to its terms
POINT = 0  # the group of the columns that are tenders
MAX_INACTIVE = 50  # masters for which a column may have no weight
STALL_ITERATIONS = 200  # masters without progress of the bounds


def run_generalized(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    with open_program(problem, monitor, start) as program:
        result = program.search.run(program.iterate)
    tenders, weights = program.mixture()
    return replace(result, tenders=tenders, weights=weights)


@contextmanager
def open_program(
    problem: Problem, monitor: Monitor, start: Result | Array | None
) -> Iterator["GeneralizedProgram"]:
    search = Search(
        problem, monitor, start, exact=[t for t in problem.terms if not isinstance(t, RANDOM_TERMS)]
    )
    with open_sources(search, in_tenders=True) as sources:
        yield GeneralizedProgram(search, OuterModel.of(sources, search))


class GeneralizedProgram:
    """The columns generated so far, with the master and the subproblem over them."""

    def __init__(self, search: Search, model: OuterModel) -> None:
        self.search, self.model, self.size = search, model, model.matrix.shape[0]
        self.planes = CuttingPlanes(search, model, None, np.ones(len(search.x)))
        self.terms = [term for term in search.problem.terms if isinstance(term, RANDOM_TERMS)]
        # Its `slopes` are the tenders, and its `constant` their costs.
        self.columns = CutPool(self.size, np.iinfo(np.int32).max)
        self.activities = [
            activities(term, span.stop - span.start)
            for term, span in zip(self.terms, model.spans, strict=True)
        ]
        self.in_use = np.zeros((0, self.size)), np.zeros(0)
        # Once the master has had a ray, each direction costs this share of its terms more.
        self.ray_margin, self.largest_slopes = 0.0, np.zeros(self.size)
        # The subproblem's variables are the tenders. General recourse enters it by cuts, which stay valid.
        select = sp.eye_array(self.size, format="csr")
        pairs = list(zip(self.terms, model.sources, model.spans, strict=True))
        self.separable: list[Term] = [
            with_sign(with_matrix(term, select[span]), 1.0)
            for term, _, span in pairs
            if not isinstance(term, Recourse)
        ]
        general = [(source, select[span]) for term, source, span in pairs if isinstance(term, Recourse)]
        self.inner = None
        if general:
            self.inner = OuterModel(
                [source for source, _ in general], sp.vstack([rows for _, rows in general])
            )

    def iterate(self, tenders: Sequence[Array] = (), patience: int | None = None) -> None:
        """`tenders` join the first master. It stalls after `patience` masters without progress."""
        search, model, n = self.search, self.model, len(self.search.problem.c)
        guess, unit, _ = starting_point(search, may_sample=False)
        self.planes.unit = unit
        self.planes.find_feasible_point(guess)
        self._add(*model.tender.at(search.x))
        for z in tenders:
            self._add(z)
        tender_unit, master = np.maximum(abs(model.matrix) @ unit, np.finfo(float).tiny), None
        while True:
            master = search.solve(self._master(), master)
            if master.ray is not None and not self.ray_margin and (self.columns.group == NO_GROUP).any():
                self.ray_margin = RATE_ERROR  # directions that add up to nothing may gain by their errors
                continue
            if master.ray is not None:
                raise search.unbounded(master.ray[:n])
            require_optimal(master)
            self._evaluate_master(master)
            first = search.problem.A.shape[0]
            prices = search.sense * master.row_duals[first : first + self.size + 1]
            answer = self._subproblem(prices[:-1], model.matrix @ search.x, tender_unit)
            if answer.lower_bound > -np.inf:
                search.update_lower(search.sense * master.fun + answer.lower_bound - prices[-1], master)
            search.count_iteration("glp")
            if search.closes_gap(search.lower) or (
                self._failed_to_improve(master) and self._try_outer_model()
            ):
                return
            search.stop_if_due()
            search.require_progress(patience or STALL_ITERATIONS + self.size)
            self._add(answer.x if answer.ray is None else answer.ray, is_direction=answer.ray is not None)

    def _failed_to_improve(self, master: Result) -> bool:
        return self.search.best_master is not master

    def _try_outer_model(self) -> bool:
        """Whether the cuts from all tenders so far close the gap. If not, their minimizer becomes a column.

        A degenerate master keeps its point while its prices change. And rounding errors in prices at
        the edge of the subproblem's domain may generate the same useless direction for ever.
        """
        planes = self.planes
        if planes.cuts_close_gap():
            return True
        if planes.last_master is not None and planes.last_master.status in (Status.OPTIMAL, Status.UNBOUNDED):
            self._add(*self.model.tender.at(planes.trial_point_from(planes.last_master)))
        return False

    def _master(self) -> Problem:
        """After A come the rows  Sx + (activities) - sum weight_k z_k = 0,  and the weights' sum."""
        problem, columns, n = self.search.exact, self.columns, len(self.search.problem.c)
        parts, is_point = self.activities, columns.group[None, :] == POINT
        on_tenders = sp.block_diag([part.on_x for part in parts])
        own_rows = sp.block_diag([part.on_own for part in parts])

        def joined(name: str, *more: Array) -> Array:
            return np.concatenate([*(getattr(part, name) for part in parts), *more])

        sums = np.append(np.zeros(self.size), 1.0)
        margins = (
            self.ray_margin * (np.abs(columns.slopes) @ self.largest_slopes) * (columns.group == NO_GROUP)
        )
        whole = Extension(
            cost=joined("cost", columns.constant + margins),
            lower=joined("lower", np.zeros(len(columns))),
            upper=joined("upper", np.full(len(columns), np.inf)),
            on_x=sp.vstack([self.model.matrix, sp.csr_array((1 + own_rows.shape[0], n))]),
            on_own=sp.block_array(
                [
                    [on_tenders, sp.csr_array(-columns.slopes.T)],
                    [None, sp.csr_array(1.0 * is_point)],
                    [own_rows, None],
                ]
            ),
            row_lower=np.append(sums, joined("row_lower")),
            row_upper=np.append(sums, joined("row_upper")),
        )
        return extended(problem, [whole], problem.terms)

    def _evaluate_master(self, master: Result) -> None:
        """Evaluate the master's x for an upper bound, and add its tender as a column."""
        search, columns = self.search, self.columns
        x, weights = master.x[: len(search.problem.c)], master.x[len(master.x) - len(columns) :]
        columns.record_weights(weights)
        used = (weights > 0) & (columns.group == POINT)
        self.in_use = columns.slopes[used], weights[used]
        cost, size = self._add(*self.model.tender.at(x))
        if cost == np.inf and (rounded := self.planes.with_exact_zeros(x)) is not None:
            x, (cost, size) = rounded, self._add(*self.model.tender.at(rounded))
        search.update_upper(x, search.sense * search.exact.objective(x) + cost, master, size)

    def _add(self, z: Array, sizes: Array | None = None, is_direction: bool = False) -> tuple[float, float]:
        """Add a tender or direction as a column. Returns its cost and the size of that cost's terms."""
        evaluation = (
            self.model.evaluate(z, None, is_direction)
            if is_direction
            else self.planes.evaluate_sources(z, sizes)
        )
        group = NO_GROUP if is_direction else POINT
        is_old = (self.columns.slopes[self.columns.group == group] == z).all(axis=1).any()
        if evaluation.cost < np.inf and not is_old:
            self.columns.add(np.array([group]), np.array([evaluation.cost]), z[None, :], MAX_INACTIVE)
            self.largest_slopes = np.maximum(self.largest_slopes, np.abs(evaluation.slopes))
        return evaluation.cost, evaluation.size

    def _subproblem(self, prices: Array, z: Array, unit: Array) -> Result:
        search, problem = self.search, Problem(c=prices, terms=self.separable)
        if self.inner is None:
            return search.solve(problem, z)
        tolerance = min(max(MASTER_SHARE * search.gap, search.masters.tolerance), LOOSEST_TOLERANCE)
        monitor = search.monitor.for_subproblem(optimality_tolerance=tolerance)
        inner = Search(problem, monitor, z)
        planes = CuttingPlanes(inner, self.inner, Polygon, unit)
        planes.next_check = 0  # rays are common here
        result = planes.run(z, COLD_STEP)
        search.add_work(result)
        if result.upper_bound == np.inf:
            raise Stopped(Status.NUMERICAL_ERROR, f"the subproblem failed: {result.message}")
        return result

    def mixture(self) -> tuple[Array, Array]:
        """The last master's tenders, with an entry for each row of each T, and their weights."""
        (tenders, weights), parts = self.in_use, []
        for term, span in zip(self.terms, self.model.spans, strict=True):
            parts.append(tenders[:, span])
            if isinstance(term, Recourse):
                rows = Tender.of(stage_of(term), scenarios_of(term)).rows
                whole = np.zeros((len(weights), term.T.shape[0]))
                whole[:, rows] = parts[-1][:, : len(rows)]
                parts[-1] = np.hstack([whole, parts[-1][:, len(rows) :]])
        return np.hstack(parts), weights
