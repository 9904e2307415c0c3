"""How general recourse scales with threads and with scenarios."""

import statistics

import rgopt
from benchmarks.data import Data, read
from benchmarks.measure import peak_megabytes, print_header, print_row, timed_solve
from benchmarks.suites import TWO_STAGE

SAMPLED = ["storm", "20term", "ssn"]


def on_one_and_two_threads(data: Data) -> None:
    print_header(["problem", "status", "iterations", "1 thread s", "in masters", "2 threads s", "gain"])
    gains = []
    for name in TWO_STAGE:
        problem = read(data.smps(name))
        (one, result), (two, _) = (timed_solve(lambda p=problem: p, threads=count) for count in (1, 2))
        gains.append(one / two)
        print_row(name, result.status, result.nit, one, result.timings["masters"], two, gains[-1])
    print(f"\nGeometric mean: {statistics.geometric_mean(gains):.2f}\n")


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
