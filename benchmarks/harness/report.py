"""Verdicts, tables, shifted geometric means and plots."""

import io
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from benchmarks.harness.results import Record, Results
from benchmarks.measure import SHIFT, agrees, print_header, print_row
from rgopt.model.files import write_atomically

TOLERANCE = 1e-6  # of the violation, and of the distance from the best objective


def grouped(records: Iterable[Record], key: Callable[[Record], object]) -> dict[object, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return groups


def _best(rivals: list[Record]) -> float | None:
    """The known minimum, or else the least among the feasible claims."""
    known = [r.reference for r in rivals if r.reference is not None]
    return min(known or [r.minimum for r in rivals if _is_feasible_claim(r)], default=None)


def _is_feasible_claim(record: Record) -> bool:
    return record.status == "optimal" and record.violation <= TOLERANCE


def verdicts(records: list[Record]) -> dict[Record, str]:
    """For each run "right", "wrong", or why there is no answer.

    A claimed optimum must be feasible and as good as the best. Any other claim is wrong beside a best; claims
    that contradict each other without one are "disputed".
    """
    judged = {}
    for rivals in grouped(records, lambda r: (r.suite, r.case)).values():
        best, claims = _best(rivals), {r.status for r in rivals} & {"infeasible", "unbounded"}
        for r in rivals:
            if r.status == "optimal":
                judged[r] = (
                    "right" if _is_feasible_claim(r) and agrees(r.minimum, best, TOLERANCE) else "wrong"
                )
            elif r.status in claims:
                judged[r] = "wrong" if best is not None else "right" if len(claims) == 1 else "disputed"
            else:
                judged[r] = r.status
    return judged


def _cell(record: Record, verdict: str, best: float | None) -> str:
    if verdict == "right":
        return f"{record.seconds:.3g}" + f" ({record.note})" * bool(record.note)
    if record.minimum is None or best is None:
        return verdict
    error = max(abs(record.minimum - best) / max(abs(best), 1.0), record.violation)
    return f"{verdict}, off by {error:.0e}" + f" after {record.seconds:.2g}" * (verdict == "wrong")


def print_report(results: Results) -> None:
    judged, limit = verdicts(results.records), results.conditions["time_limit"]
    for suite, records in grouped(results.records, lambda r: r.suite).items():
        solvers = list(grouped(records, lambda r: r.solver))
        print(f"\n## {suite}\n")
        print_header(["seconds", *solvers, "speed-up", "MB"])
        ratios = defaultdict(list)
        for case, (ours, *peers) in grouped(records, lambda r: r.case).items():
            counted = {r: r.seconds if judged[r] == "right" else limit for r in (ours, *peers)}
            peers = [r for r in peers if not r.status.startswith("missing")]
            cells = {r.solver: _cell(r, judged[r], _best(list(counted))) for r in counted}
            speed_up = min(counted[r] for r in peers) / counted[ours] if peers else ""
            print_row(case, *(cells.get(solver, "") for solver in solvers), speed_up, ours.megabytes)
            for r in peers:
                ratios[ours.solver, r.solver].append(
                    [(counted[ours] + s) / (counted[r] + s) for s in (SHIFT, 0)]
                )
        print(f"\nThe speed-up is on the quickest peer. A failure counts as the limit of {limit:g} s.")
        for solver, own in grouped(records, lambda r: r.solver).items():
            right, wrong = (sum(judged[r] == verdict for r in own) for verdict in ("right", "wrong"))
            print(f"{solver}: {right} of {len(own)} right, {wrong} wrong")
        for (first, peer), values in ratios.items():
            shifted, plain = map(statistics.geometric_mean, zip(*values, strict=True))
            print(f"{first} takes {plain:.3g} times as long as {peer}; shifted, {shifted:.3g}")
    print(f"\nCompiling or loading the kernels, left out above: {results.compile_seconds:.1f} s")


def draw(results: Results, folder: Path) -> None:
    """For each suite, a performance profile after Dolan and More, and a scaling plot for each series."""
    from matplotlib.figure import Figure

    judged = verdicts(results.records)
    for suite, records in grouped(results.records, lambda r: r.suite).items():
        right = [r for r in records if judged[r] == "right"]
        series = grouped([r for r in right if r.series], lambda r: r.series)
        figure = Figure(figsize=(3.4 * (1 + len(series)), 3.2), layout="constrained")
        profile, *axes = figure.subplots(1, 1 + len(series), squeeze=False)[0]
        colours = {solver: f"C{k}" for k, solver in enumerate(grouped(records, lambda r: r.solver))}
        _draw_profile(profile, records, right, colours)
        for axis, (name, members) in zip(axes, series.items(), strict=True):
            for solver, own in grouped(members, lambda r: r.solver).items():
                axis.loglog([r.size for r in own], [r.seconds for r in own], "o-", color=colours[solver])
            axis.set(xlabel=name, ylabel="seconds")
        figure.savefig(image := io.BytesIO(), format="png", dpi=80)
        write_atomically(folder / f"{suite}.png", image.getvalue())


def _draw_profile(axis: object, records: list[Record], right: list[Record], colours: dict) -> None:
    best = {case: min(r.seconds for r in own) for case, own in grouped(right, lambda r: r.case).items()}
    widest = 1.5 * max((r.seconds / best[r.case] for r in right), default=1.0)
    for solver, tried in grouped(records, lambda r: r.solver).items():
        ratios = np.sort([r.seconds / best[r.case] for r in right if r.solver == solver])
        shares = np.append(np.arange(len(ratios) + 1), len(ratios)) / len(tried)
        axis.step([1, *ratios, widest], shares, where="post", label=solver, color=colours[solver])
    axis.set(xscale="log", xlabel="time over the best solver's", ylabel="share of the cases", ylim=(0, 1.03))
    axis.legend(frameon=False)
