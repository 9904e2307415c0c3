"""Reduced-gradient steps with the dense factor R of `reduced_hessian.py`."""

from rgopt.engine import strategy
from rgopt.engine.iterate.outcomes import CONVERGED, ENDLESS, HAS_DIRECTION, PAUSED, RECHECK, REFACTOR, STUCK
from rgopt.engine.linesearch.wolfe import LineSearch, SearchEnd
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.objective.watchdog import MAX_IDLE
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.subspace.quadratic import MAX_POLISH, quadratic_steps
from rgopt.engine.subspace.reduced_hessian import (
    choose_direction,
    factorize_reduced_hessian,
    take_step,
    update_by_bfgs,
)

ACCURACY, COORDINATE_ACCURACY = 0.9, 0.1  # of the line search
NEVER = -1


class DenseSteps:
    phase = "subspace"

    def __init__(self, smooth: Linearization) -> None:
        self.smooth, self.work, self.state = smooth, smooth.work, smooth.state
        self.reduced = u = self.work.reduced_hessian
        u.one_at_a_time = self.work.monitor.options.method == "convex-simplex"
        u.diagonal, u.self_scaling = smooth.curvature.diagonal, not smooth.curvature.is_exact
        u.valid_for, u.is_plain = None, False
        self._built_at = NEVER  # the count of changes outside R when it was built
        self._age = 0  # steps since then

    def begin(self) -> None:
        reset_primal_weights(self.state)
        self._built_at = NEVER

    def step(self, pause_at: int) -> int:
        s, u = self.state, self.reduced
        if s.is_fresh and (self._built_at != self._changes_outside_R() or u.polished >= MAX_POLISH):
            self._factorize()
        if not self.work.form.is_quadratic:
            return self._step_with_line_search(pause_at)
        outcome = quadratic_steps(s, u, pause_at)
        is_whole = outcome in (CONVERGED, RECHECK) and not (u.one_at_a_time or u.move.is_confined)
        u.valid_for = (u.hessian, self.state.basis.version) if is_whole else None
        return outcome

    def _changes_outside_R(self) -> int:
        return self.state.basis.repairs + self.smooth.basis_changes

    def _factorize(self) -> None:
        smooth, u, curvature = self.smooth, self.reduced, self.smooth.curvature
        if not smooth.f.is_quadratic:
            assert smooth.here is not None
            curvature.update(smooth.here)
        u.hessian, u.is_exact = curvature.hessian.lines, curvature.is_exact
        factorize_reduced_hessian(self.state, u)
        u.polished = 0
        self._built_at, self._age = self._changes_outside_R(), 0

    def _step_with_line_search(self, pause_at: int) -> int:
        """One iteration of `quadratic_steps`, with the caller's functions in the line search."""
        smooth, s, u, before = self.smooth, self.state, self.reduced, self.smooth.here
        if (outcome := choose_direction(s, u, pause_at)) != HAS_DIRECTION:
            return outcome
        search = LineSearch(smooth, COORDINATE_ACCURACY if u.one_at_a_time else ACCURACY)
        end, outcome = search.run(), PAUSED
        if end is SearchEnd.NO_END:
            return ENDLESS
        if end is SearchEnd.NOTHING:
            if not self._age or smooth.kinked:
                return STUCK
            self._factorize()
        elif end is SearchEnd.STEP and smooth.here is before:
            outcome = take_step(s, u)
        elif end is SearchEnd.STEP and self._built_at != self._changes_outside_R():
            take_step(s, u)
            outcome = REFACTOR
        elif end is SearchEnd.STEP:
            if search.shows_curvature:
                update_by_bfgs(s, u)
            outcome = take_step(s, u)
            self._renew_model()
        return smooth.review_step(outcome, MAX_IDLE + self.work.form.columns * u.one_at_a_time)

    def _renew_model(self) -> None:
        """Building R costs about as much as one step per member, so large ones live on BFGS in between."""
        curvature, u = self.smooth.curvature, self.reduced
        assert self.smooth.here is not None
        self._age += 1
        has_cheap_columns = bool(curvature.with_hessian) or not len(self.work.form.M.dense)
        if curvature.is_exact and self._age >= strategy.steps_per_factor(u.factor.order, has_cheap_columns):
            self._factorize()
        elif not curvature.with_hessian:
            curvature.update(self.smooth.here)
            u.is_exact = False
