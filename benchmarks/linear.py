"""The MPS files of a folder beside HiGHS's simplex method with presolve."""

import argparse
from pathlib import Path

import rgopt
from benchmarks.highs import run_highs
from benchmarks.measure import agrees, print_header, print_row, repeated, shifted_ratio, timed_solve


def compare(path: Path, time_limit: float) -> tuple[float, float, bool]:
    problem = rgopt.read(path)
    seconds, result = timed_solve(lambda: problem, time_limit=time_limit)
    peer_seconds, peer = repeated(
        lambda: ((answer := run_highs(problem, "simplex", time_limit)).seconds, answer)
    )
    same = result.status == peer.status and (not result.success or agrees(result.fun, peer.objective))
    print_row(path.name, result.status, result.nit, seconds, peer.iterations, peer_seconds, same)
    return seconds, peer_seconds, same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--skip", nargs="*", default=[], metavar="NAME")
    parser.add_argument("--time-limit", type=float, default=120)
    arguments = parser.parse_args()
    paths = [
        p for p in sorted(arguments.folder.glob("*.mps*")) if p.name.split(".mps")[0] not in arguments.skip
    ]
    print_header(["file", "status", "iterations", "rgopt s", "HiGHS iterations", "HiGHS s", "agree"])
    ours, theirs, same = zip(*(compare(path, arguments.time_limit) for path in paths), strict=True)
    print(f"\n{sum(same)} of {len(same)} agree; time against HiGHS's: {shifted_ratio(ours, theirs):.2f}")


if __name__ == "__main__":
    main()
