"""R's package quantreg, through Rscript. The time is taken inside R.

It depends on the BLAS that R is linked to, so the note of a run names that library.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness.runner import Outcome, Task, problems_of

SCRIPT = Path(__file__).with_suffix(".R")
ABSENT = 3  # the script's exit status without the package
GAPS = (1e-2, 1e-4, 1e-6)  # absolute duality gaps, which must be below tau and 1 - tau; "pfnb" has its own
STARTING = 15  # seconds that R may take to start and to read the data


def quantreg(task: Task, time_limit: float, method: str, tolerance: float = GAPS[-1]) -> Outcome:
    """One regression, or a sequence of them on the same data, by "fnb", "pfn" or "pfnb"."""
    if shutil.which("Rscript") is None:
        raise ImportError(name="Rscript")
    terms = [problem.terms[0] for problem in problems_of(task)]
    X, taus = terms[0].X, [str(term.tau) for term in terms]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "numbers")
        np.append(X.T, terms[0].y).tofile(file)
        command = ["Rscript", "--vanilla", SCRIPT, file, method, *map(str, (tolerance, *X.shape)), *taus]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=time_limit + STARTING)
        except subprocess.TimeoutExpired:
            return Outcome("time_limit", None, time_limit)
        if run.returncode == ABSENT:
            raise ImportError(name="quantreg")
        if run.returncode:
            raise RuntimeError(" ".join(run.stderr.split()))
        answer = np.fromfile(file)
    points = list(answer[1:].reshape(len(terms), -1))
    return Outcome(
        "optimal", points if isinstance(task, list) else points[0], float(answer[0]), note=run.stdout
    )
