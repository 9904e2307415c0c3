"""rgopt as a solver of other packages. `cvxpy` and `pyomo` import their package, so they load on use."""

import importlib
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    if name not in ("cvxpy", "pyomo"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
