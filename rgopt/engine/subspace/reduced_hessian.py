"""(RG1) with a dense factor:  R'R approximates the reduced Hessian Z'HZ of some superbasics, its *members*.

With the reduced gradient h = slope - price of (4.2), the members move by p = -(R'R)^-1 h. When h has
become small beside the best price violation outside, those variables are released and join. A member that
meets a kink leaves, and a basic that does first trades places with a member.

For a quadratic, R is exact. If Z'HZ is singular, only R's last diagonal is zero, because nothing joins
while it is. The step then follows the null vector, as a simplex step would, until a kink removes a member.
A superbasic that is not a member waits, and is priced like a nonbasic.
"""

import math

from rgopt.engine.form.matrix import add_indexed
from rgopt.engine.iterate.outcomes import HANDED_OVER, HAS_DIRECTION, PAUSED, REFACTOR, STUCK
from rgopt.engine.iterate.safeguards import without_candidates
from rgopt.engine.iterate.state import State, price_violation
from rgopt.engine.pricing.candidates import review, steepest, withdraw
from rgopt.engine.subspace.move import Move, advance, extend_to_basics, price_basics, release, swap_out
from rgopt.jit import Floats, Ints, Record, ints, kernel, step
from rgopt.linalg import triangle
from rgopt.linalg.lu.factors import is_stale
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import ROUNDING_NOISE, Lines, Vector, clear, put
from rgopt.linalg.triangle import Triangle
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC

SUBSPACE_SHARE = 0.3  # release once the largest |h| is this share of the best violation outside
RELEASE_SHARE = 0.2  # of the best violation, for those released with it
FLAT = 1e-13  # of its terms: a smaller curvature is rounding error
INCONSISTENT = 1e-6  # a Schur complement this negative shows that R does not fit H
LARGE_RATE = 1e3  # a basic that moves this much faster than any member had better be one


class ReducedHessian(Record):
    move: Move
    factor: Triangle
    member: Ints
    hessian: Lines  # H is this matrix, over the columns, plus `diagonal`
    diagonal: Floats
    is_exact: bool  # R'R equals Z'HZ, so new columns of R can be exact too
    self_scaling: bool  # R is a guess, to be shrunk whenever it proves too large
    one_at_a_time: bool  # the convex simplex method
    may_release_early: bool
    released: int  # for the last direction
    releases: int  # the steps so far that began with one
    polished: int  # steps in a row that changed nothing but values
    rate: Floats  # by member: p, and h where the step began
    gradient: Floats
    change: Floats
    work: Floats
    curved: Vector  # H times the direction

    def __init__(self, move: Move, capacity: int) -> None:
        self.move, self.factor, self.member = move, Triangle(capacity), ints(capacity)
        self.allocate(capacity, "rate", "gradient", "change", "work")
        self.curved = Vector(len(move.position))
        self.valid_for: tuple[Lines, int] | None = None  # the Hessian, and the basis's version
        self.is_plain = False  # as `use_exact` leaves it

    def use_exact(self, Q: Lines, diagonal: Floats) -> None:
        """For the plain steps on a quadratic."""
        self.hessian, self.diagonal = Q, diagonal
        if not self.is_plain:
            self.is_exact = self.is_plain = True
            self.self_scaling = self.one_at_a_time = self.move.is_confined = False
            self.move.stays_basic[:] = False


@step
def apply_hessian(s: State, u: ReducedHessian) -> tuple[float, float]:
    """Fill `curved`; return d'Hd for the direction d, and the size of the terms of that sum."""
    d, curved, hessian, size = u.move.direction, u.curved, u.hessian, 0.0
    clear(curved)
    for k in range(d.count):
        j = d.index[k]
        if u.diagonal[j] != 0.0:
            add_indexed(curved, j, u.diagonal[j] * d.value[j])
        if j < s.matrix.columns:
            for at in range(hessian.start[j], hessian.start[j + 1]):
                add_indexed(curved, hessian.index[at], hessian.value[at] * d.value[j])
                size += abs(hessian.value[at] * d.value[j] * d.value[hessian.index[at]])
    curvature = 0.0
    for k in range(curved.count):
        curvature += curved.value[curved.index[k]] * d.value[curved.index[k]]
    return curvature, size


@step
def _is_singular(u: ReducedHessian) -> bool:
    last = u.factor.order - 1
    return last >= 0 and u.factor.entry[last][last] == 0.0


@step
def _add_member(s: State, u: ReducedHessian, j: int, exact: bool) -> None:
    """Give superbasic j the next column of R: the exact one, or else one that is orthogonal to the rest."""
    order, above = u.factor.order, u.work
    clear(u.move.direction)
    put(u.move.direction, j, 1.0)
    extend_to_basics(s, u.move.direction)
    curvature, size = apply_hessian(s, u)
    rest = curvature
    if exact and order and u.curved.count:
        price_basics(s, u.curved)
        for k in range(order):
            above[k] = u.curved.value[u.member[k]] - s.price_change.value[u.member[k]]
        triangle.solve_lower(u.factor, above)
        for k in range(order):
            rest -= above[k] * above[k]
    if rest == curvature or not rest >= -INCONSISTENT * (size + curvature):
        rest = abs(curvature)
        for k in range(order):
            above[k] = 0.0
    triangle.append_column(u.factor, above, math.sqrt(rest) if rest > FLAT * (size + curvature) else 0.0)
    u.member[order], u.move.position[j] = j, order


@step
def remove_member(u: ReducedHessian, k: int) -> None:
    u.move.position[u.member[k]] = NONE
    triangle.delete_column(u.factor, k)
    for later in range(k, u.factor.order):
        u.member[later] = u.member[later + 1]
        u.move.position[u.member[later]] = later


@kernel
def factorize_reduced_hessian(s: State, u: ReducedHessian) -> None:
    """Factorize Z'HZ anew for as many superbasics as have curvature of their own and fit."""
    u.factor.order = 0
    for j in range(len(s.role)):
        u.move.position[j] = NONE
        if s.role[j] == SUPERBASIC and u.factor.order < len(u.member) - 1 and not u.one_at_a_time:
            _add_member(s, u, j, True)
            if _is_singular(u):
                remove_member(u, u.factor.order - 1)


@kernel
def drop_held_members(s: State, u: ReducedHessian) -> None:
    """Bring R in line with a partition that has the same basis."""
    for k in range(u.factor.order - 1, -1, -1):
        if s.role[u.member[k]] != SUPERBASIC:
            remove_member(u, k)


@step
def _best_candidate(s: State, u: ReducedHessian) -> int:
    j = steepest(s.candidates, s.primal_weight)
    if u.move.is_confined and j != NONE and s.role[j] == NONBASIC:
        for k in range(len(s.role)):
            if s.role[k] == NONBASIC:
                withdraw(s.candidates, k)
        j = steepest(s.candidates, s.primal_weight)
    return j


@step
def _release(s: State, u: ReducedHessian, first: int) -> None:
    """Admit the best candidate, and with a large subspace some that are nearly as good."""
    j, least = first, RELEASE_SHARE * price_violation(s, first)
    most = min(1 + u.factor.order // 4 if u.is_exact else 4 + u.factor.order, len(u.member) - u.factor.order)
    while j != NONE and u.released < most and price_violation(s, j) >= least and not _is_singular(u):
        release(s, j)
        withdraw(s.candidates, j)
        _add_member(s, u, j, u.is_exact)
        u.released += 1
        j = NONE if u.one_at_a_time or u.released == most else _best_candidate(s, u)


@step
def _solve_for_rates(s: State, u: ReducedHessian, settled: int) -> float:
    """Compute p, and return the slope h'p. The first `settled` members count as stationary."""
    order, p, slope = u.factor.order, u.rate, 0.0
    singular = _is_singular(u)
    for k in range(order):
        u.gradient[k] = s.low[u.member[k]] - s.price[u.member[k]]
        p[k] = 0.0 if singular or k < settled else -u.gradient[k]
    if singular:
        p[order - 1] = 1.0
    else:
        triangle.solve_lower(u.factor, p)
    triangle.solve_upper(u.factor, p, order - singular)
    for k in range(settled, order):
        slope += u.gradient[k] * p[k]
    return slope


@step
def _set_direction(s: State, u: ReducedHessian, slope: float) -> None:
    """Turn p downhill, scale its largest entry to 1, and extend it to the basics."""
    move, p, largest = u.move, u.rate, 0.0
    for k in range(u.factor.order):
        largest = max(largest, abs(p[k]))
    factor = (1.0 if slope < 0.0 else -1.0) / largest
    clear(move.direction)
    for k in range(u.factor.order):
        p[k] = factor * p[k] if abs(p[k]) > ROUNDING_NOISE * largest else 0.0
        if p[k] != 0.0:
            put(move.direction, u.member[k], p[k])
    extend_to_basics(s, move.direction)
    move.slope = factor * slope
    move.curvature = 0.0 if _is_singular(u) else -move.slope / largest


@kernel
def choose_direction(s: State, u: ReducedHessian, pause_at: int) -> int:
    """Leave the next direction in `u.move`, and return HAS_DIRECTION; or else say why there is none.

    Nonbasics are released first if the members are stationary, or nearly so beside the best price violation.
    """
    while u.one_at_a_time and u.factor.order:
        remove_member(u, 0)
    largest, is_stationary = 0.0, True
    for k in range(u.factor.order):
        j = u.member[k]
        withdraw(s.candidates, j)
        largest = max(largest, price_violation(s, j))
        is_stationary &= price_violation(s, j) <= s.price_tolerance[j]
    if is_stationary and _is_singular(u):
        remove_member(u, u.factor.order - 1)
    best = _best_candidate(s, u)
    if best == NONE and is_stationary:
        return without_candidates(s)
    if s.iterations >= pause_at:
        return PAUSED
    settled, u.released = u.factor.order * is_stationary, 0
    if best != NONE and (
        is_stationary or (u.may_release_early and largest <= SUBSPACE_SHARE * price_violation(s, best))
    ):
        if u.factor.order == len(u.member):
            return HANDED_OVER
        _release(s, u, best)
    slope = _solve_for_rates(s, u, settled)
    if _is_singular(u) and abs(slope) <= s.price_tolerance[u.member[u.factor.order - 1]]:
        remove_member(u, u.factor.order - 1)  # nothing to gain along the null vector
        slope = _solve_for_rates(s, u, settled)
    if slope == 0.0:
        return REFACTOR if not s.is_fresh else STUCK
    _set_direction(s, u, slope)
    return HAS_DIRECTION


@kernel
def update_by_bfgs(s: State, u: ReducedHessian) -> None:
    """Correct R by the change of h over the step, before kinks change it too. Skip if it is not convex."""
    factor, last, curvature = u.factor, u.factor.order - 1, 0.0
    for k in range(factor.order):
        u.change[k] = (s.low[u.member[k]] - s.price[u.member[k]] - u.gradient[k]) / u.move.length
        curvature += u.change[k] * u.rate[k]
    if not curvature > FLAT * u.move.curvature:
        return
    if _is_singular(u):
        factor.entry[last][last] = math.sqrt(curvature) / max(abs(u.rate[last]), ROUNDING_NOISE)
        return
    if u.self_scaling and curvature < u.move.curvature:
        triangle.scale(factor, math.sqrt(curvature / u.move.curvature))
    triangle.update_bfgs(factor, u.rate, u.change, u.work)


@step
def trade_places(s: State, u: ReducedHessian, leaving: int, partner: int) -> None:
    """Change R to the coordinates in which `leaving` is a member and its partner is basic."""
    k, pivot = u.move.position[partner], s.row.value[partner]
    for other in range(u.factor.order):
        u.change[other] = -s.row.value[u.member[other]] / pivot
        u.work[other] = u.factor.entry[other][k] if other <= k else 0.0
    u.change[k] -= 1.0 / pivot
    triangle.add_rank_one(u.factor, u.work, k, u.change)
    u.member[k], u.move.position[leaving], u.move.position[partner] = leaving, k, NONE


@step
def _improve_basis(s: State, u: ReducedHessian) -> None:
    """A basic with a large rate is a large entry of Z; as a member it makes Z better conditioned."""
    d, fastest, rate = u.move.direction, NONE, LARGE_RATE
    for k in range(d.count):
        if s.role[d.index[k]] == BASIC and abs(d.value[d.index[k]]) > rate:
            fastest, rate = d.index[k], abs(d.value[d.index[k]])
    if fastest != NONE:
        partner = swap_out(s, u.move, fastest)
        if partner != NONE:
            trade_places(s, u, fastest, partner)
            s.basis.swaps += 1


@kernel
def take_step(s: State, u: ReducedHessian) -> int:
    """Take the step, and bring the members and R in line with the new partition."""
    move = u.move
    before = s.iterations
    outcome = advance(s, move)
    u.releases += (s.iterations > before) & (u.released > 0)
    if move.partner != NONE:
        trade_places(s, u, move.blocker, move.partner)
    drop_held_members(s, u)
    if move.blocker == NONE and outcome == PAUSED and not u.one_at_a_time:
        _improve_basis(s, u)
    # An early release that was thrown back at once must not repeat.
    u.may_release_early = move.length > 0.0
    for k in range(u.factor.order if u.one_at_a_time else 0):
        review(s.candidates, u.member[k], price_violation(s, u.member[k]), s.price_tolerance[u.member[k]])
    return REFACTOR if outcome == PAUSED and is_stale(s.basis.factors) else outcome
