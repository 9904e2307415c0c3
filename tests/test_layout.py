"""Rules of docs/architecture.md that a test can hold."""

import ast
from pathlib import Path

import pytest

import rgopt

PACKAGE = Path(rgopt.__file__).parent
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "interfaces",
    "io",
    "analysis",
    "reformulate",
    "comparison",
    "solve",
    "methods",
    "stochastic",
    "engine",
    "model",
    "linalg",
    "jit",
]
# Containers for arguments and results, which solve nothing.
SCIPY_DATA = ["Bounds", "LinearConstraint", "NonlinearConstraint", "OptimizeResult", "OptimizeWarning"]
SOURCES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imported(source):
    nodes = list(ast.walk(ast.parse((PACKAGE / source).read_text(encoding="utf-8"))))
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [f"{n.module}.{a.name}" for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]


@pytest.mark.parametrize("source", SOURCES, ids=str)
def test_imports_point_down_and_reach_no_other_solver(source):
    allowed = LAYERS[LAYERS.index(source.parts[0].removesuffix(".py")) :]
    data = [f"scipy.optimize.{name}" for name in SCIPY_DATA] if source.parts[0] == "interfaces" else []
    for name in imported(source):
        assert name in data or not name.startswith(("scipy.optimize", "highspy"))
        if name.startswith("rgopt."):
            layer = name.split(".")[1]
            assert (layer if layer in LAYERS else "__init__") in allowed, name
