"""A barrier path in place of dual steps that have become expensive, for many rows with kinks.

Dual steps need a few iterations for each row, and each costs as much as a column of B^-1 has entries. Once
these fill up, a few dozen Newton steps are far cheaper. Costs with many kinks are interpolated coarsely at
first, and then ever more finely near the last solution. With kinks in general position the path ends at a
vertex, so its softest variables are the optimal basis; dual steps mend whatever is left.
"""

import numpy as np

from rgopt.engine.form.costs import Costs
from rgopt.engine.iterate.basis import BASIC, NONBASIC
from rgopt.engine.iterate.state import CROWDED, PAUSED, REFACTOR, State, seat
from rgopt.engine.loop import Driver
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.simplex import dual
from rgopt.engine.starts.barrier import Barrier
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Indices

MIN_KINKED_ROWS = 700
FULL_COLUMN = 150  # entries of B^-1 times a column, on average, from which the path pays
MIN_VIOLATED = 0.1  # share of the rows; with fewer, the dual steps are nearly done
HEAD_START = 0.5  # steps for each row, that a warm start gets to show what it is worth
COARSE_KINKS, FEW_KINKS = 6, 30  # of a variable: in the first pass, and so few that one pass does
REFINEMENT, WINDOW = 12, 1  # from one pass to the next; in the last pass's pieces, to each side
ROUGH_GOAL, GOAL = 3e-2, 1e-10  # relative errors at which the early passes end, and the last


def suits_shortcut(engine: Engine) -> bool:
    form = engine.form
    return form.rows >= MIN_KINKED_ROWS and form.kinked_rows >= MIN_KINKED_ROWS and not len(form.M.dense)


class ShortcutDriver(Driver):
    has_tried = False

    def _dual_steps(self, s: State, pause_at: int) -> int:
        outcome = dual.dual_steps(s, pause_at)
        is_full = s.column.density * self.form.rows > FULL_COLUMN
        has_head_start = self.origin == "warm" and s.iterations < HEAD_START * self.form.rows
        is_far = s.candidates.count > MIN_VIOLATED * self.form.rows and not has_head_start
        return CROWDED if outcome in (PAUSED, REFACTOR) and is_full and is_far else outcome

    def _run_dual(self) -> int:
        if self.has_tried:
            return super()._run_dual()
        outcome = self.engine.run_dual(steps=self._dual_steps)
        if outcome == CROWDED:
            self.has_tried = True
            self._follow_paths()
        return outcome

    def _follow_paths(self) -> None:
        """If a path fails, the dual steps go on from where they were."""
        engine, s = self.engine, self.state
        inner = SmoothEngine(self.form, engine.monitor.for_subproblem(), None)
        engine.log("barrier")
        strides, located = _strides(inner.costs), inner.state
        interpolation, located.role[:], reach = Interpolation(inner.costs, strides[0]), BASIC, 0 * strides[0]
        for stride in strides:
            inner.costs = interpolation.near(located.place.astype(np.int64), reach, stride)
            barrier = Barrier(inner)
            has_arrived = barrier.run(None, False, GOAL if stride is strides[-1] else ROUGH_GOAL)
            engine.journal.absorb(inner.journal)
            if not has_arrived:
                return
            seat(located, False, False)  # on the exact costs
            reach = WINDOW * stride
        stiffness = np.where(
            barrier.is_free, np.bincount(barrier.owner, barrier.stiffness(), len(s.role)), np.inf
        )
        s.value[:], s.price[:], s.role[:], s.dual_weight[:] = barrier.v, barrier.prices, NONBASIC, 1.0
        s.role[np.argsort(stiffness, kind="stable")[: self.form.rows]] = BASIC
        s.basis.is_outdated = True


def _strides(costs: Costs) -> list[Indices]:
    """For each pass, the distance between each variable's kinks that are kept near the solution."""
    counts = np.diff(costs.start).astype(np.int64) - 3
    coarsest = np.where(counts > FEW_KINKS, counts / COARSE_KINKS, 1.0)
    passes = int(np.ceil(np.log(coarsest.max()) / np.log(REFINEMENT) - 0.2))
    return [np.rint(coarsest ** (1 - k / max(passes, 1))).astype(np.int64) for k in range(passes + 1)]


def _runs(first: Indices, stop: Indices, stride: Indices) -> Indices:
    """All of these ranges, one after the other."""
    counts = np.maximum(-((first - stop) // stride), 0)
    rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(first, counts) + rank * np.repeat(stride, counts)


class Interpolation:
    """Costs with fewer kinks. Bounds and outermost kinks always stay, so the outer slopes do."""

    def __init__(self, costs: Costs, coarsest: Indices) -> None:
        self.costs, size = costs, costs.start[-1]
        self.first, self.stop = costs.start[:-1].astype(np.int64), costs.start[1:].astype(np.int64)
        ends = self.first, self.first + 1, self.stop - 2, self.stop - 1
        self.coarse = np.concatenate([*ends, _runs(self.first + 2, self.stop, coarsest)])
        with np.errstate(invalid="ignore"):  # only finite pieces are ever merged
            areas = costs.slope[: size - 1] * np.diff(costs.kink[:size])
        areas[~np.isfinite(areas)] = 0.0
        self.areas = np.append(0.0, np.cumsum(areas))

    def near(self, piece: Indices, reach: Indices, stride: Indices) -> Costs:
        """With every `stride`-th kink within `reach` of each variable's `piece`."""
        costs, thin = self.costs, Costs()
        fine = _runs(
            np.maximum(piece + 1 - reach, self.first), np.minimum(piece + 1 + reach, self.stop), stride
        )
        kept = np.union1d(self.coarse, fine)
        thin.start, thin.kink = np.searchsorted(kept, costs.start).astype(np.int32), costs.kink[kept]
        thin.slope, merged = costs.slope[kept], np.flatnonzero(np.diff(kept) > 1)
        left, right = kept[merged], kept[merged + 1]
        chords = (self.areas[right] - self.areas[left]) / (costs.kink[right] - costs.kink[left])
        thin.slope[merged] = np.clip(chords, costs.slope[left], costs.slope[right - 1])
        return thin
