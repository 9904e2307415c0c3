"""The rules of the manual."""

import runpy
from pathlib import Path

EXAMPLES = runpy.run_path(Path(__file__).parents[1] / "docs" / "examples" / "rules.py")
