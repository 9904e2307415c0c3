"""The paper's open question: exact pricing by (4.10) or the heuristic (4.12), where and by how much."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import rgopt
from benchmarks.data import Data, read
from benchmarks.measure import call_name, print_header, print_row
from rgopt import families
from rgopt.studies.measures import SHIFTS, mean_ratio

SEEDS = 5
SIZES = {
    families.production: [(10, 5), (25, 10), (50, 100), (100, 20), (200, 100)],
    families.transport: [(10, 5), (25, 10), (50, 100), (100, 20), (200, 100)],
    families.blending: [(5, 5), (10, 10), (15, 100), (25, 20), (50, 100)],
    families.newsvendors: [(20, 3, 5), (50, 5, 10), (100, 10, 100), (200, 10, 20), (1000, 20, 20)],
    families.median: [(100, 5), (300, 10), (1000, 10), (2000, 20), (5000, 20)],
    families.worst_of_twenty: [(10, 5), (20, 10), (40, 10), (60, 15), (150, 20)],
}
PUBLIC = ("gbd", "prod_mixR")  # the files of the SMPS collections that have simple recourse
FORMS = {
    "held": {},
    "held, unscaled": {"scaling": False},
    "literal": {"hold_kinks": False},
    "literal, unscaled": {"hold_kinks": False, "scaling": False},
}
RULES = ("qp", "heuristic")
FROM_ZERO = {"x0": 0}  # which is feasible in the families, so that phase 1 does none of a rule's work
SAFEGUARDED = {f"{rule}, {form}": {"pricing": rule} | FORMS[form] for form in FORMS for rule in RULES}
BASELINES = {
    **{rule: {"pricing": rule} for rule in ("kink", "devex", "dantzig")},
    "auto": {},
    "kink, first kink only": {"pricing": "kink", "line_search": "first-kink"},
    "heuristic, held, smooth search": {"pricing": "heuristic", "line_search": "smooth"},
    **{
        f"{rule}, literal, quasi-Newton": {"pricing": rule, "hold_kinks": False, "metric": "quasi-newton"}
        for rule in RULES
    },
}
# Without the safeguard a zigzag may never end. With it, no run of either rule needs so many iterations.
BARE = {
    f"{label}, no safeguard": options | {"safeguard": False, "iteration_limit": 6000}
    for label, options in SAFEGUARDED.items()
}

Rows = dict[str, dict[str, dict]]  # by problem, then by variant


def problems(data: Data) -> dict[str, Callable[[], rgopt.Problem]]:
    """The public files are left out if no folder is given."""
    seeded = {
        call_name(family, (*size, seed)): partial(family, *size, seed)
        for family, sizes in SIZES.items()
        for size in sizes
        for seed in range(SEEDS)
    }
    return seeded | {name: partial(read, data.smps(name)) for name in PUBLIC if data.root}


def _rows(study: rgopt.Study) -> Rows:
    rows = defaultdict(dict)
    for row in study.rows():
        rows[row["problem"]][row["variant"]] = row
    return rows


def _by_family(rows: Rows) -> dict[str, list[dict[str, dict]]]:
    groups = defaultdict(list)
    for name, own in rows.items():
        groups[name.partition("(")[0]].append(own)
    return groups | {"all": list(rows.values())}


def print_summary(study: rgopt.Study) -> None:
    summary = study.summary()
    print_header(["variant", "solved", "ms", "iterations", "QP solves", "rule's share"])
    for line in summary:
        share = "" if math.isnan(line["rule_share"]) else f"{line['rule_share']:.0%}"
        print_row(
            line["variant"],
            line["solved"],
            1e3 * line["seconds"],
            line["iterations"],
            line["qp_solves"],
            share,
        )
    print(f"\nShifted geometric means over the {summary[0]['common']} problems that all have solved.\n")


def print_duel(rows: Rows) -> None:
    print_header(["heuristic over qp: iterations / seconds", *FORMS])
    for family, members in _by_family(rows).items():
        cells = []
        for form in FORMS:
            pairs = [(own[f"heuristic, {form}"], own[f"qp, {form}"]) for own in members]
            solved = [pair for pair in pairs if pair[0]["solved"] and pair[1]["solved"]]
            ratios = [
                mean_ratio([(heuristic[key], exact[key]) for heuristic, exact in solved], SHIFTS[key])
                for key in ("iterations", "seconds")
            ]
            cells.append("{:.2f} / {:.2f}".format(*ratios) + f" ({len(solved)})" * (len(solved) < len(pairs)))
        print_row(family, *cells)
    print("\nShifted geometric means of the ratios, where both have solved the problem.\n")


def print_bare(bare: rgopt.Study, safeguarded: Rows) -> None:
    print_header(
        [
            "without the safeguard",
            "solved",
            "stalled",
            "at a limit",
            "median gap of the unsolved",
        ]
    )
    rows = _rows(bare)
    for label in BARE:
        ends, gaps = Counter(own[label]["status"] for own in rows.values()), []
        for name, own in rows.items():
            if not own[label]["solved"] and safeguarded[name]["auto"]["solved"]:
                optimum = safeguarded[name]["auto"]["objective"]
                gaps.append(abs(own[label]["objective"] - optimum) / max(abs(optimum), 1.0))
        counts = ends["optimal"], ends["stalled"], ends["iteration_limit"] + ends["time_limit"]
        gap = f"{statistics.median(gaps):.0e}" if gaps else ""
        print_row(label.removesuffix(", no safeguard"), *counts, gap)


def run(data: Data, time_limit: float, results: Path, csv: Path | None, plots: Path | None) -> None:
    """The runs are kept beside `results`, so the same command resumes."""

    def studied(name: str, variants: dict[str, dict]) -> rgopt.Study:
        resume = results.with_name(f"{results.stem}-{name}.jsonl")
        variants = {label: own | FROM_ZERO if own else own for label, own in variants.items()}
        study = rgopt.study(problems(data), variants=variants, resume=resume, time_limit=time_limit)
        if any(row["status"] == "interrupted" for row in study.rows()):
            raise KeyboardInterrupt
        if csv:
            study.to_csv(csv.with_stem(f"{csv.stem}-{name}"))
        return study

    rules = studied("rules", SAFEGUARDED)
    others, bare = studied("baselines", BASELINES), studied("bare", BARE)
    print_summary(rules)
    print_summary(others)
    print_duel(_rows(rules))
    print_bare(bare, _rows(others))
    if plots:
        plots.mkdir(parents=True, exist_ok=True)
        rules.profile(plots / "pricing.png", by=["seconds", "iterations", "qp_solves"])
        others.profile(plots / "baselines.png", by=["seconds", "iterations"])
