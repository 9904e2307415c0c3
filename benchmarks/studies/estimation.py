"""Confidence intervals and bounds for two-stage programs, against published values."""

import rgopt
from benchmarks.data import Data
from benchmarks.measure import print_header, print_row

# The lower bound's lower limit and the upper bound's upper one, from Linderoth, Shapiro and Wright.
PUBLISHED = {"20term": (254259.83, 254317.11), "ssn": (9.74, 9.935), "storm": (15498583.9, 15498758.52)}
OPTIMA = {"gbd": 1655.62784744, "lands3": 225.6294001, "baa99": -238.77829847}
DIGITS = 1e-7  # to which those are known; an interval may have no width at all


def intervals(data: Data) -> None:
    print_header(["problem", "estimate", "overlaps the published", "seconds"])
    for name, (low, high) in PUBLISHED.items():
        result = rgopt.solve(rgopt.read(data.smps(name)), sample=1000)
        found = result.estimate
        print_row(name, found, found.lower.low <= high and low <= found.upper.high, result.timings["solve"])


def coverage(data: Data, runs: int = 200) -> None:
    print_header(["problem", "sampling", "covers the optimum", "covers the gap"])
    problem, optimum = rgopt.read(data.smps("gbd")), OPTIMA["gbd"]
    for design in ("latin", "monte-carlo"):
        results = [
            rgopt.solve(problem, sample=30, seed=seed, sampling=design, threads=1) for seed in range(runs)
        ]
        covered = sum(
            r.estimate.lower.low - DIGITS <= optimum <= r.estimate.upper.high + DIGITS for r in results
        )
        near = sum(problem.objective(r.x) - optimum <= r.estimate.gap.high + 1e-6 for r in results)
        print_row("gbd", design, f"{covered} of {runs}", f"{near} of {runs}")


def approximation(data: Data) -> None:
    print_header(["problem", "status", "refinements", "cells", "always brackets", "seconds"])
    for name in ("baa99", "lands3"):
        seen, optimum = [], OPTIMA[name]
        result = rgopt.solve(rgopt.read(data.smps(name)), method="approximation", callback=seen.append)
        holds = all(at.lower_bound - DIGITS <= optimum <= at.upper_bound + DIGITS for at in seen)
        print_row(name, result.status, result.nit, result.counters["cells"], holds, result.timings["solve"])


def run(data: Data) -> None:
    for part in (intervals, coverage, approximation):
        part(data)
        print()
