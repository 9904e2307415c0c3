"""Timing, memory and tables."""

import ctypes
import gc
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import rgopt
from rgopt.studies.measures import AGREEMENT, SHIFTS, repeat
from rgopt.studies.measures import agrees as agrees

REPEAT_FOR, MAX_REPEATS = 0.5, 99  # seconds; quick solves are repeated, and the median counts
MAX_WAIT = 5.0  # seconds, with the work off the clock, after which no repeat begins
MIN_TURNS = 3
TOLERANCE = AGREEMENT  # of the violation, and of the distance from the best objective
SHIFT = SHIFTS["seconds"]  # added to each time before ratios are taken


def repeated(run: Callable[[], tuple[float, object]]) -> tuple[float, object]:
    """The median of the seconds that `run` reports, and its last outcome."""
    end = time.perf_counter() + MAX_WAIT
    return repeat(
        run,
        lambda times, _: sum(times) < REPEAT_FOR and len(times) < MAX_REPEATS and time.perf_counter() < end,
    )


def in_turns(
    runs: Sequence[Callable[[], tuple[float, object]]], seconds: float, streak: int = 1
) -> list[tuple[float, object]]:
    """As `repeated` for each of the runs. They take turns, so that a change in the machine's speed hits all.

    The first turn, which may load code, does not count.
    """
    outcomes, times = [run()[1] for run in runs], [[] for _ in runs]
    end = time.perf_counter() + seconds
    while time.perf_counter() < end or len(times[0]) < MIN_TURNS:
        for run, own in zip(runs, times, strict=True):
            own.extend(run()[0] for _ in range(streak))
    return [(statistics.median(own), outcome) for own, outcome in zip(times, outcomes, strict=True)]


def solve_once(build: Callable[[], rgopt.Problem], **options: object) -> tuple[float, rgopt.Result]:
    """Time the building of the problem, the solve and its certificate, but not compilation."""
    started = time.perf_counter()
    result = rgopt.solve(build(), **options)
    return time.perf_counter() - started - result.timings["compile"], result


def timed_solve(build: Callable[[], rgopt.Problem], **options: object) -> tuple[float, rgopt.Result]:
    return repeated(lambda: solve_once(build, **options))


def peak_megabytes(statement: str) -> float:
    """The peak resident memory of a new interpreter that runs the statement (Linux)."""
    script = f"{statement}\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) / 1024


def forget_peak() -> None:
    """Give back free memory, and count the peak from here on (Linux, glibc)."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def print_row(*cells: object) -> None:
    """A line of a Markdown table."""
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def print_header(names: Sequence[str]) -> None:
    print_row(*names)
    print("|" + "---|" * len(names))


def call_name(function: Callable, arguments: tuple) -> str:
    return f"{function.__name__}({', '.join(map(repr, arguments))})"


def print_ratios(ratios: dict[str, float | None]) -> None:
    """The geometric mean and the worst. None stands for a case with a failure."""
    if known := {name: ratio for name, ratio in ratios.items() if ratio}:
        mean, worst = statistics.geometric_mean(known.values()), max(known, key=known.get)
        print(
            f"\nGeometric mean over {len(known)} of {len(ratios)}: {mean:.3g}; "
            f"at worst {known[worst]:.3g}, on {worst}"
        )
