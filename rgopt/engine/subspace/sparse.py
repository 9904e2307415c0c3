"""(RG1) for thousands of superbasics, without a dense matrix.

Each step starts from a Newton step for the model Hessian on the current face (`newton.py`). Where that
Hessian is only a guess, the same solve preconditions conjugate gradients if `hessp` is given, and
limited-memory BFGS otherwise, so the conditioning of Z does not matter.

Many kinks can become active at once. All variables that are blocked where they stand are held before the
step, and the step aims at its own projection onto the superbasics' pieces if that still descends.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.iterate.outcomes import ENDLESS, HANDED_OVER, PAUSED, REFACTOR, STUCK
from rgopt.engine.iterate.safeguards import without_candidates
from rgopt.engine.iterate.violations import range_violations
from rgopt.engine.linesearch.wolfe import LineSearch, SearchEnd
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.subspace.move import advance, extend, hold_blocked, reduce, release_all
from rgopt.linalg.limited_memory import MEMORY, LimitedMemory, first_loop, second_loop
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Vector
from rgopt.linalg.symmetric.factors import Breakdown
from rgopt.model.checks import Array, Mask
from rgopt.model.roles import BASIC, SUPERBASIC

SUBSPACE_SHARE = 0.5  # release once the largest |h| is this share of the best violation outside
PROJECTED_DECREASE, MAX_PROJECTIONS = 0.25, 8
CG_REDUCTION, MAX_CG_STEPS = 1e-2, 50
ACCURACY = 0.9


class SparseSteps:
    phase = "newton"

    def __init__(self, smooth: Linearization) -> None:
        self.smooth, self.state, self.move = smooth, smooth.state, smooth.work.move
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)  # steps, and changes of h
        self._scratch = Vector(smooth.work.form.size)
        self._may_release = True
        guessed = [f for f in smooth.f.functions if f.term.hess is None]
        self._with_products = guessed if all(f.term.hessp for f in guessed) else []

    def begin(self) -> None:
        self.pairs.clear()

    def _reduced_gradient(self) -> Array:
        s = self.state
        return np.where(s.role == SUPERBASIC, s.low - s.price, 0.0)

    def step(self, pause_at: int) -> int:
        s = self.state
        violation = range_violations(s)[1]
        violation[(violation <= s.price_tolerance) | (self.move.is_confined & (s.role != SUPERBASIC))] = 0.0
        if not violation.any():
            return without_candidates(s)
        if s.iterations >= pause_at:
            return PAUSED
        if np.count_nonzero(s.role == SUPERBASIC) < strategy.FEW_SUPERBASICS:
            return HANDED_OVER
        inside = violation[s.role == SUPERBASIC].max()
        if inside <= SUBSPACE_SHARE * violation.max() * self._may_release and not self.move.is_confined:
            release_all(s)
        is_free = s.role == SUPERBASIC
        self.move.position[:] = np.where(is_free, 0, NONE)
        try:
            newton = self._direction(is_free)
        except Breakdown:
            return STUCK
        if not self._aim(newton):
            return self._start_over()
        basis = s.role == BASIC
        if self._hold_blocked():
            s.iterations, s.is_fresh, self._may_release = s.iterations + 1, False, False
            outcome = REFACTOR
        else:
            self._project(newton, is_free)
            outcome = self._search()
        if not np.array_equal(basis, s.role == BASIC):
            self.pairs.clear()  # they were in other coordinates
        return outcome

    def _hold_blocked(self) -> bool:
        s, move = self.state, self.move
        move.examined = move.held = 0
        while not hold_blocked(s, move):
            self.smooth.work.factorize()
        return move.held > 0

    def _start_over(self) -> int:
        system = self.smooth.work.newton_system
        can_retry = self.pairs or not self.state.is_fresh or (system and system.damp())
        self.pairs.clear()
        return REFACTOR if can_retry else STUCK

    def _search(self) -> int:
        smooth, before, changes = self.smooth, self._reduced_gradient(), self.smooth.basis_changes
        search = LineSearch(smooth, ACCURACY)
        found = search.run()
        if found is SearchEnd.SIZES:
            return REFACTOR
        if found is not SearchEnd.STEP:
            return ENDLESS if found is SearchEnd.NO_END else self._start_over()
        if smooth.basis_changes > changes:
            self.pairs.clear()
        elif not smooth.curvature.is_exact and search.shows_curvature:
            self.pairs.append(
                (self.move.length * self.move.direction.value, self._reduced_gradient() - before)
            )
        outcome = advance(self.state, self.move)
        self._may_release = self.move.length > 0
        return smooth.review_step(outcome)

    def _direction(self, is_free: Mask) -> Array:
        """The rates of the superbasics, zero elsewhere."""
        smooth, curvature, s = self.smooth, self.smooth.curvature, self.state
        assert smooth.here is not None
        curvature.update(smooth.here)
        face = is_free | (s.role == BASIC)
        work, system = smooth.work, smooth.work.newton_system
        is_idle = ((s.role == BASIC) & ~smooth.f.is_nonlinear)[work.form.columns :]
        if system is None or not (system.is_for(face, is_idle) and system.use_hessian(curvature.hessian)):
            system = work.newton_system = work.new_newton_system(curvature.hessian, face, is_idle)
        if not (smooth.f.is_quadratic and system.is_factorized):  # its matrix depends on the face alone
            system.factorize(curvature.diagonal, curvature.typical())

        def precondition(h: Array) -> Array:
            return -system.step(h) * is_free

        h = self._reduced_gradient()
        if self._with_products:
            return -self._conjugate_gradients(h, precondition, is_free)
        return -self._two_loops(h, precondition, is_free)

    def _two_loops(self, h: Array, precondition: Callable[[Array], Array], is_free: Mask) -> Array:
        memory = LimitedMemory(len(h), ((step * is_free, change * is_free) for step, change in self.pairs))
        memory.vector[:] = h
        first_loop(memory)
        memory.vector[:] = precondition(memory.vector)
        second_loop(memory)
        return memory.vector

    def _conjugate_gradients(self, h: Array, precondition: Callable[[Array], Array], is_free: Mask) -> Array:
        """Truncated: stop at a modest accuracy, or at negative curvature."""
        p, search = np.zeros(len(h)), precondition(h)
        first = norm = h @ search
        for turn in range(MAX_CG_STEPS):
            product = self._reduced_hessian_times(search) * is_free
            if not search @ product > 0:
                return p if turn else search
            length = norm / (search @ product)
            p, h = p + length * search, h - length * product
            preconditioned = precondition(h)
            last, norm = norm, h @ preconditioned
            if norm <= CG_REDUCTION**2 * first:
                break
            search = preconditioned + norm / last * search
        return p

    def _reduced_hessian_times(self, p: Array) -> Array:
        smooth, scaling, here = self.smooth, self.smooth.work.scaling, self.smooth.here
        assert here is not None
        size = extend(self.state, p, self._scratch)
        d = size * self._scratch.value
        product = smooth.curvature.times(d) - smooth.curvature.guess() * d
        for function in self._with_products:
            own = function.variables
            product[own] += (
                function.hessian_times(here.v[own], (d * scaling.unit)[own]) / scaling.price_unit[own]
            )
        return reduce(self.state, product, self._scratch)

    def _aim(self, p: Array) -> bool:
        """Point the move along Z p, with the model's minimum at its end. False if it is uphill."""
        move, size = self.move, extend(self.state, p, self.move.direction)
        move.slope = float(self._reduced_gradient() @ move.direction.value)
        move.curvature = -move.slope / size
        return move.slope < 0

    def _project(self, p: Array, is_free: Mask) -> None:
        """Bend the step at the ends of the superbasics' pieces, as far out as still pays."""
        s, move = self.state, self.move
        below, above = s.costs.kink[s.place] - s.value, s.costs.kink[s.place + is_free] - s.value
        d = move.direction.value
        # With memory or products, the step's own curvature is known better than the model has it.
        modelled = d @ self.smooth.curvature.times(d)
        stretch = 1.0 if self.smooth.curvature.is_exact or not modelled > 0 else move.curvature / modelled
        for halvings in range(MAX_PROJECTIONS):
            straight = p / 2**halvings
            bent = np.where(is_free, np.clip(straight, below, above), 0.0)
            if np.count_nonzero(bent != straight) < 2:
                break
            if self._aim(bent):
                size, room = np.abs(bent).max(), np.where(d > 0, s.high - s.value, s.value - s.low)
                curvature = float(stretch * (d @ self.smooth.curvature.times(d)))
                is_blocked = ((np.abs(d) * size > room + s.value_tolerance) & (s.role == BASIC)).any()
                if not is_blocked and curvature * size / 2 <= -(1 - PROJECTED_DECREASE) * move.slope:
                    move.curvature = min(curvature, move.curvature) * (1 - 1e-6)  # go all the way
                    return
        if halvings:
            self._aim(p)
