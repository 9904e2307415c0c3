"""Sums over the discrete demands of simple recourse, which may have thousands of levels each."""

from rgopt.jit import Floats, Words, kernel, larger, summing_step


@kernel
def find_slopes(start: Words, chances: Floats, shortage: Floats, surplus: Floats, slopes: Floats) -> None:
    """Of each demand's pieces, given the chances of its sorted levels."""
    for i in range(len(shortage)):
        below = slopes[start[i] + i] = 0.0
        for k in range(start[i], start[i + 1]):
            below += chances[k]
            slopes[k + i + 1] = below
        for k in range(start[i] + i, start[i + 1] + i + 1):
            slopes[k] = slopes[k] * (shortage[i] + surplus[i]) - shortage[i] * below


@summing_step
def _expected_misses(
    levels: Floats, chances: Floats, first: int, stop: int, tender: float
) -> tuple[float, float]:
    under = over = 0.0
    for k in range(first, stop):
        under += chances[k] * larger(levels[k] - tender, 0.0)
        over += chances[k] * larger(tender - levels[k], 0.0)
    return under, over


@kernel
def find_misses(
    start: Words, levels: Floats, chances: Floats, t: Floats, under: Floats, over: Floats
) -> None:
    """The expected shortage and surplus of each tender."""
    for i in range(len(t)):
        under[i], over[i] = _expected_misses(levels, chances, start[i], start[i + 1], t[i])
