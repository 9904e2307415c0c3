import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = [
    pytest.param(code, id=f"{page.name}-{k}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for k, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_the_example_runs_and_its_assertions_hold(code, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(code, {})


def test_the_architecture_shows_the_real_loop():
    section = (
        (ROOT / "docs/architecture.md")
        .read_text(encoding="utf-8")
        .partition("## One loop")[2]
        .partition("\n## ")[0]
    )
    shown = [line.strip() for line in section.splitlines() if line.startswith("    ")]
    code = iter(
        line.strip() for line in (ROOT / "rgopt/engine/loop.py").read_text(encoding="utf-8").splitlines()
    )
    assert len(shown) > 10 and all(line in code for line in shown)  # in this order
