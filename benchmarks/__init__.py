"""Benchmarks beside other solvers; run one as `python -m benchmarks.NAME`. All run on one thread."""

import os

for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
