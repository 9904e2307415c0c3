"""What primal and dual steps share against bad pivots and against cycling.

The pivot is computed twice, in the entering column and in the leaving row; disagreement is the sign of
inaccurate factors. A run of steps of length zero is broken by widening each blocking range by a small
random amount. The next round restores the data, and repairs the little that this leaves violated.
"""

from rgopt.engine.iterate.outcomes import CONVERGED, PAUSED, RECHECK, REFACTOR, STUCK
from rgopt.engine.iterate.state import State
from rgopt.engine.pricing.candidates import withdraw
from rgopt.jit import kernel, step

PIVOT_AGREEMENT = 1e-7  # relative; asked of updated factors
FRESH_PIVOT_AGREEMENT = 1e-3  # of new factors, which cannot be improved
STALL_LIMIT = 12


@step
def pivot_is_sound(s: State, from_column: float, from_row: float) -> bool:
    agreement = PIVOT_AGREEMENT if s.basis.factors.updates else FRESH_PIVOT_AGREEMENT
    return abs(from_column - from_row) < agreement * abs(from_column)


@step
def reject_pivot(s: State) -> int:
    """Try again with new factors or, if they are new, with another variable."""
    if s.basis.factors.updates:
        return REFACTOR
    withdraw(s.candidates, s.moving)
    s.rejected += 1
    return PAUSED


@kernel
def without_candidates(s: State) -> int:
    """Updated values and prices only suggest convergence; recomputed ones must confirm it."""
    if not s.is_fresh:
        return RECHECK
    return STUCK if s.rejected else CONVERGED


@step
def count_step(s: State, is_degenerate: bool) -> bool:
    """Record a step, and tell whether it is time to perturb."""
    s.iterations += 1
    s.is_fresh = False
    s.stalled = s.stalled + 1 if is_degenerate else 0
    if s.stalled < STALL_LIMIT:
        return False
    s.stalled = 0
    return True


@step
def random_margin(s: State, j: int, tolerance: float, size: float) -> float:
    """Once to twice `perturbation` tolerances, and more for a large size; the same in every run."""
    mixed = (j + 7919 * s.perturbations + 1) * 0x2545F4914F6CDD1D
    mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
    return s.perturbation * tolerance * (1.0 + abs(size)) * (1.0 + ((mixed >> 32) & 0xFFFFF) / 0x100000)
