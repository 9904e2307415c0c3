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


def on_one_and_two_threads(files: dict[str, Path]) -> dict[str, tuple[float, float]]:
    print_header(["problem", "status", "iterations", "rgopt s", "in masters", "2 threads s", "gain"])
    ours, gains = {}, []
    for name, file in files.items():
        problem = rgopt.read(file)
        (one, result), (two, _) = (timed_solve(lambda p=problem: p, threads=count) for count in (1, 2))
        ours[name] = one, result.fun
        gains.append(one / two)
        print_row(name, result.status, result.nit, one, result.timings["masters"], two, gains[-1])
    print(f"\nGeometric mean: {statistics.geometric_mean(gains):.2f}\n")
    return ours


def beside_the_loop(files: dict[str, Path], ours: dict, time_limit: float) -> None:
    print_header(["problem", "loop s", "iterations", "speed-up", "agree"])
    ratios = []
    for name, file in files.items():
        loop, (seconds, value) = run_l_shaped(rgopt.read(file), time_limit), ours[name]
        ratios.append(loop.seconds / seconds)
        print_row(name, loop.seconds, loop.iterations, ratios[-1], agrees(value, loop.objective, 1e-6))
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f}\n")


def with_more_scenarios(folder: Path) -> None:
    print_header(["samples of", "1,000: s", "10,000: s", "ratio", "2 threads gain", "peak MB"])
    for name in SAMPLED:
        file = folder / name / f"{name}.cor"
        samples = [rgopt.sample(rgopt.read(file), size) for size in (1000, 10000)]
        few, many = (timed_solve(lambda p=problem: p, threads=1)[0] for problem in samples)
        gain = many / timed_solve(lambda p=samples[1]: p, threads=2)[0]
        peak = peak_megabytes(
            f"import rgopt; rgopt.solve(rgopt.sample(rgopt.read({str(file)!r}), 10000), threads=2)"
        )
        print_row(name, few, many, many / few, gain, round(peak))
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
    ours = on_one_and_two_threads(files)
    with_more_scenarios(arguments.folder)
    beside_the_loop(files, ours, arguments.time_limit)
    beside_the_extensive_form(files, ours, arguments.time_limit)


if __name__ == "__main__":
    main()
