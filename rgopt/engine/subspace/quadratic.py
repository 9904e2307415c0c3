"""Reduced-gradient iterations for a quadratic f. Its line search is exact, so Python is never needed."""

from rgopt.engine.iterate.outcomes import ENDLESS, HAS_DIRECTION, PAUSED, RECHECK, REFACTOR
from rgopt.engine.iterate.state import State, price_violation
from rgopt.engine.linesearch.breakpoints import FAR
from rgopt.engine.pricing.candidates import review
from rgopt.engine.simplex.primal import shift_prices
from rgopt.engine.subspace.move import minimize_along, price_basics
from rgopt.engine.subspace.reduced_hessian import (
    FLAT,
    ReducedHessian,
    apply_hessian,
    choose_direction,
    take_step,
    update_by_bfgs,
)
from rgopt.jit import kernel, step
from rgopt.linalg.lu.pool import NONE
from rgopt.model.roles import BASIC

MISFIT = 1e-3  # between the model's curvature and the true one, from which R is corrected
MAX_POLISH = 3  # full Newton steps in one subspace; one should do, so the rest chase rounding errors
REFRESH_INTERVAL = 500  # iterations, as the updated gradient drifts even while the basis stays


@step
def _update_gradient(s: State, u: ReducedHessian, length: float) -> None:
    curved = u.curved
    price_basics(s, curved)
    shift_prices(s, s.price_change, length)
    for k in range(curved.count):
        j = curved.index[k]
        s.linear[j] += length * curved.value[j]
        if s.role[j] != BASIC:
            s.price[j] -= length * curved.value[j]
            review(s.candidates, j, price_violation(s, j), s.price_tolerance[j])


@kernel
def quadratic_steps(s: State, u: ReducedHessian, pause_at: int) -> int:
    move = u.move
    while True:
        outcome = choose_direction(s, u, pause_at)
        if outcome != HAS_DIRECTION:
            return outcome
        curvature, size = apply_hessian(s, u)
        curvature = curvature if curvature > FLAT * size else 0.0
        minimize_along(s, move, -move.slope, curvature)
        if move.length >= FAR:
            return ENDLESS if s.is_fresh else REFACTOR
        if move.length > 0.0 and u.curved.count:
            _update_gradient(s, u, move.length)
            if move.blocker == NONE and abs(curvature - move.curvature) > MISFIT * curvature:
                update_by_bfgs(s, u)
        outcome = take_step(s, u)
        if outcome != PAUSED:
            return outcome
        u.polished = u.polished + 1 if move.blocker == NONE and not u.released and move.rise == 0.0 else 0
        if u.polished >= MAX_POLISH:
            return RECHECK
        if s.iterations % REFRESH_INTERVAL == 0:
            return REFACTOR
