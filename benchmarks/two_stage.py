"""General recourse beside HiGHS: on the extensive form, and under a plain L-shaped loop."""

import argparse
import statistics
from pathlib import Path

import rgopt
from benchmarks.highs import run_highs
from benchmarks.l_shaped_peer import run_l_shaped
from benchmarks.measure import agrees, peak_megabytes, print_header, print_row, timed_solve

INSTANCES = ["storm-1000", "stormG2_1000", "20term-1000", "ssn-1000", "4node-1024", "rand0-2000"]
SAMPLED = ["storm", "20term", "ssn"]


def beside_the_loop(files: dict[str, Path], time_limit: float) -> dict[str, tuple[float, float]]:
    print_header(["problem", "iterations", "rgopt s", "2 threads s", "gain", "loop s", "speed-up", "agree"])
    ours, gains, ratios = {}, [], []
    for name, file in files.items():
        problem = rgopt.read(file)
        (one, result), (two, _) = (timed_solve(lambda p=problem: p, threads=count) for count in (1, 2))
        loop = run_l_shaped(problem, time_limit)
        ours[name] = one, result.fun
        gains.append(one / two)
        ratios.append(loop.seconds / one)
        same = result.success and agrees(result.fun, loop.objective, 1e-6)
        print_row(name, result.nit, one, two, gains[-1], loop.seconds, ratios[-1], same)
    gain, ratio = map(statistics.geometric_mean, (gains, ratios))
    print(f"\nGeometric means: {gain:.2f} and {ratio:.1f}\n")
    return ours


def with_more_scenarios(folder: Path) -> None:
    print_header(["samples of", "1,000: s", "10,000: s", "ratio", "peak MB"])
    for name in SAMPLED:
        file = folder / name / f"{name}.cor"
        samples = [rgopt.sample(rgopt.read(file), size) for size in (1000, 10000)]
        few, many = (timed_solve(lambda p=problem: p, threads=1)[0] for problem in samples)
        peak = peak_megabytes(
            f"import rgopt; rgopt.solve(rgopt.sample(rgopt.read({str(file)!r}), 10000), threads=2)"
        )
        print_row(name, few, many, many / few, round(peak))
    print()


def beside_the_extensive_form(files: dict[str, Path], ours: dict, time_limit: float) -> None:
    """The interior point gets no longer than the simplex method took."""
    print_header(["problem", "simplex s", "interior s", "speed-up", "agree"])
    ratios = []
    for name, file in files.items():
        whole, (seconds, value) = rgopt.reformulate.extensive(rgopt.read(file)), ours[name]
        peers = [run_highs(whole, "simplex", time_limit)]
        peers.append(run_highs(whole, "ipm", peers[0].seconds))
        best = min(peers, key=lambda peer: (peer.status != "optimal", peer.seconds))
        ratios.append(best.seconds / seconds)
        times = [peer.seconds if peer.status == "optimal" else f"> {peer.seconds:.0f}" for peer in peers]
        print_row(
            name, *times, ratios[-1], agrees(value, best.objective, 1e-6) if best.status == "optimal" else ""
        )
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with a folder NAME/NAME.cor for each instance")
    parser.add_argument("--time-limit", type=float, default=300)
    arguments = parser.parse_args()
    files = {name: arguments.folder / name / f"{name}.cor" for name in INSTANCES}
    ours = beside_the_loop(files, arguments.time_limit)
    with_more_scenarios(arguments.folder)
    beside_the_extensive_form(files, ours, arguments.time_limit)


if __name__ == "__main__":
    main()
