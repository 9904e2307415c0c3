"""Benchmarks beside other solvers; docs/performance.md has the commands. All run on one thread."""

import os

for _library in ("OMP", "OPENBLAS", "MKL", "BLIS", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
