import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rgopt
from rgopt.engine.scaling import typical_size
from rgopt.jit import Floats, Record

CALLEE = "from rgopt.jit import step\n@step\ndef answer(x: int) -> int:\n    return x + {}\n"
CALLER = """
from rgopt.callee import answer
from rgopt.jit import Floats, Record, floats, kernel
class Box(Record):
    data: Floats
@kernel
def ask(box: Box, i: int) -> float:
    return box.data[answer(i)]
box = Box()
box.data = floats(3) + [10, 20, 30]
"""


def test_the_cache_follows_callees_and_bounds_checking(tmp_path):
    package = tmp_path / "rgopt"
    shutil.copytree(Path(rgopt.__file__).parent / "jit", package / "jit")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def run(added, checked):
        (package / "callee.py").write_text(CALLEE.format(added))
        script = "from rgopt.caller import *; print(ask(box, 0), len(ask.stats.cache_hits))"
        environment = os.environ | {"NUMBA_BOUNDSCHECK": checked, "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-B", "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        return done.stdout.strip() or done.stderr.splitlines()[-1]

    assert run(1, "0") == "20.0 0"
    assert run(1, "0") == "20.0 1"
    assert run(2, "0") == "30.0 0"
    assert run(2, "1") == "30.0 0"
    assert run(-1, "1").startswith("IndexError")


@pytest.mark.parametrize("array", [np.zeros(4, dtype=np.float32), np.zeros(4)[::2], np.zeros((2, 2))])
def test_an_array_that_kernels_would_misread_is_refused(array):
    class Box(Record):
        data: Floats

    with pytest.raises(TypeError, match="contiguous"):
        Box().data = array
    with pytest.raises(TypeError, match="values must be a contiguous"):
        typical_size(array)
