"""How general recourse scales with threads and with scenarios."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import rgopt
from benchmarks.data import Data, read
from benchmarks.measure import in_turns, peak_megabytes, print_header, print_row, solve_once, timed_solve
from benchmarks.suites import TWO_STAGE

SAMPLED = ["storm", "20term", "ssn"]


def _two_at_once(problem: rgopt.Problem) -> tuple[float, None]:
    """Two whole solves side by side show what the machine's second core is worth."""
    started = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(partial(rgopt.solve, threads=1), [problem] * 2))
    return (time.perf_counter() - started) / 2, None


def on_one_and_two_threads(data: Data) -> None:
    print_header(
        [
            "problem",
            "status",
            "iterations",
            "1 thread s",
            "share of masters",
            "2 threads s",
            "gain",
            "two solves at once",
        ]
    )
    gains = []
    for name in TWO_STAGE:
        problem = read(data.smps(name))
        runs = [partial(solve_once, lambda p=problem: p, threads=threads) for threads in (1, 2)]
        runs.append(partial(_two_at_once, problem))
        (one, result), (two, _), (apart, _) = in_turns(runs, 0.0)
        gains.append((one / two, one / apart))
        share = result.timings["masters"] / result.timings["solve"]
        print_row(name, result.status, result.nit, one, share, two, *gains[-1])
    means = [statistics.geometric_mean(column) for column in zip(*gains, strict=True)]
    print(f"\nGeometric means: {means[0]:.2f}, and {means[1]:.2f} for two solves at once\n")


def with_more_scenarios(data: Data) -> None:
    print_header(["samples of", "1,000: s", "10,000: s", "ratio", "2 threads gain", "peak MB"])
    for name in SAMPLED:
        file = data.smps(name)
        samples = [rgopt.sample(read(file), size) for size in (1000, 10000)]
        few, many = (timed_solve(lambda p=problem: p, threads=1)[0] for problem in samples)
        statement = f"import rgopt; rgopt.solve(rgopt.sample(rgopt.read({str(file)!r}), 10000), threads=2)"
        gain = many / timed_solve(lambda p=samples[1]: p, threads=2)[0]
        print_row(name, few, many, many / few, gain, round(peak_megabytes(statement)))


def run(data: Data) -> None:
    on_one_and_two_threads(data)
    with_more_scenarios(data)
