"""The README's example from the command line: with an empty cache of kernels, and again."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.data import Data

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "bakery.sto"


def run(_: Data) -> None:
    with tempfile.TemporaryDirectory() as cache:
        for turn in ("first", "second", "third"):
            started = time.perf_counter()
            command = [sys.executable, "-m", "rgopt", "solve", EXAMPLE]
            subprocess.run(
                command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
            )
            print(f"{turn} run: {time.perf_counter() - started:.1f} s")
