"""Runs of reduced-gradient iterations with the dense factor of `subspace.py`."""

from rgopt.engine.form.matrix import lines_of
from rgopt.engine.iterate.state import ENDLESS, PAUSED, READY, REFACTOR, STUCK, State
from rgopt.engine.linesearch.wolfe import Found, LineSearch
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.objective.watchdog import MAX_IDLE
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.subspace.quadratic import MAX_POLISH, quadratic_steps
from rgopt.engine.subspace.reduced_hessian import Subspace, accept, learn, propose, rebuild

CAPACITY = 1500  # superbasics; at O(s^2) a step, more are better served by `sparse.py`
ACCURACY, COORDINATE_ACCURACY = 0.9, 0.1  # of the line search
NEWTON_ORDER = 30  # up to this many members, second derivatives renew R at every step


class DenseDescent:
    def __init__(self, engine: SmoothEngine, one_at_a_time: bool) -> None:
        self.engine = engine
        self.subspace = u = Subspace(engine.move, min(engine.form.columns + 1, CAPACITY))
        u.one_at_a_time, u.diagonal = one_at_a_time, engine.curvature.diagonal
        u.self_scaling = not engine.curvature.is_exact
        self._built_at = -1  # the count of unfollowed changes when R was built
        self._age = 0  # steps since then

    def run(self) -> int:
        engine, u = self.engine, self.subspace
        reset_primal_weights(engine.state)
        self._built_at = -1
        steps = (
            (lambda s, pause_at: quadratic_steps(s, u, pause_at)) if engine.form.is_quadratic else self._step
        )
        return engine.run_steps("subspace", self._refresh, steps, engine.relax)

    def _unfollowed(self) -> int:
        return self.engine.state.basis.repairs + self.engine.basis_changes

    def _refresh(self) -> None:
        self.engine.refresh()
        if self._built_at != self._unfollowed() or self.subspace.polished >= MAX_POLISH:
            self._rebuild()

    def _rebuild(self) -> None:
        engine, u = self.engine, self.subspace
        assert engine.here is not None
        engine.curvature.update(engine.here)
        u.hessian, u.is_exact = lines_of(engine.curvature.matrix), engine.curvature.is_exact
        rebuild(engine.state, u)
        u.polished = 0
        self._built_at, self._age = self._unfollowed(), 0

    def _step(self, s: State, pause_at: int) -> int:
        """One iteration of `quadratic_steps`, with the caller's functions in the line search."""
        engine, u, before = self.engine, self.subspace, self.engine.here
        if (outcome := propose(s, u, pause_at)) != READY:
            return outcome
        search = LineSearch(engine, COORDINATE_ACCURACY if u.one_at_a_time else ACCURACY)
        found, outcome = search.run(), PAUSED
        if found is Found.NO_END:
            return ENDLESS
        if found is Found.NOTHING:
            if not self._age or engine.kinked:
                return STUCK
            self._rebuild()
        elif found is Found.STEP and engine.here is before:
            outcome = accept(s, u)
        elif found is Found.STEP and self._built_at != self._unfollowed():
            accept(s, u)
            outcome = REFACTOR
        elif found is Found.STEP:
            if search.shows_curvature:
                learn(s, u)
            outcome = accept(s, u)
            self._renew_model()
        return engine.review_step(outcome, MAX_IDLE + engine.form.columns * u.one_at_a_time)

    def _renew_model(self) -> None:
        """Building R costs about as much as one step per member, so large ones live on BFGS in between."""
        engine, u = self.engine, self.subspace
        assert engine.here is not None
        self._age += 1
        is_cheap = bool(engine.curvature.with_hessian) or not len(engine.form.M.dense)
        if engine.curvature.is_exact and self._age >= u.factor.order / (NEWTON_ORDER if is_cheap else 4):
            self._rebuild()
        elif not engine.curvature.with_hessian:
            engine.curvature.update(engine.here)
            u.is_exact = False
