"""Medians of repeated runs, shifted geometric means, performance ratios, and whether answers agree."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from rgopt.model.result import VERDICTS, Result

# Added to every value before a geometric mean, so that the easiest problems do not decide it.
SHIFTS = {"seconds": 0.01, "iterations": 10.0, "qp_solves": 1.0}
AGREEMENT = 1e-6  # between two optima, relative to their size unless that is below 1

Outcome = TypeVar("Outcome")
Costs = Mapping[str, Mapping[str, float]]  # by entrant, then by problem; infinite for a failure


def repeat(
    run: Callable[[], tuple[float, Outcome]], goes_on: Callable[[list[float], Outcome], bool]
) -> tuple[float, Outcome]:
    """The median of the seconds that `run` reports, and its last outcome. It runs at least once."""
    times = []
    while True:
        seconds, outcome = run()
        times.append(seconds)
        if not goes_on(times, outcome):
            return statistics.median(times), outcome


def shifted_mean(values: Iterable[float], shift: float) -> float:
    """The geometric mean of the shifted values, less the shift. NaN if there are none."""
    logs = [math.log1p(value / shift) for value in values]
    return shift * math.expm1(statistics.fmean(logs)) if logs else math.nan


def mean_ratio(pairs: Iterable[tuple[float, float]], shift: float = 0.0) -> float:
    """The geometric mean of (a + shift) / (b + shift) over the pairs (a, b). NaN if there are none."""
    ratios = [(a + shift) / (b + shift) for a, b in pairs]
    return statistics.geometric_mean(ratios) if ratios else math.nan


def performance_ratios(costs: Costs) -> dict[str, list[float]]:
    """Each entrant's costs over the least on the same problem, sorted, without its failures.

    Where the least cost is zero, 1 is added to all costs on that problem.
    """
    least: dict[str, float] = {}
    for own in costs.values():
        least |= {problem: min(cost, least.get(problem, math.inf)) for problem, cost in own.items()}
    return {
        entrant: sorted(
            cost / least[problem] if least[problem] > 0 else cost + 1
            for problem, cost in own.items()
            if cost < math.inf
        )
        for entrant, own in costs.items()
    }


def agrees(value: float, reference: float, tolerance: float = 1e-7) -> bool:
    return abs(value - reference) <= tolerance * max(abs(reference), 1.0)


def disagreement(results: Mapping[str, Result], tolerance: float) -> str:
    """The verdicts on one problem in words if they contradict each other, and otherwise nothing."""
    claims = {label: result for label, result in results.items() if result.status in VERDICTS}
    optima = [result.fun for result in claims.values() if result.success]
    is_one_verdict = len({result.status for result in claims.values()}) <= 1
    if is_one_verdict and (not optima or agrees(max(optima), min(optima), tolerance)):
        return ""
    return "; ".join(
        f"{label} finds {result.fun:.10g}" if result.success else f"{label} finds it {result.status}"
        for label, result in claims.items()
    )
