"""The solution as JSON: one format for `--json` and for solution files."""

import json
import math
import os
import shutil
from pathlib import Path
from typing import Any

from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status

FORMAT_VERSION = 1  # raised when a field goes or changes its meaning, not when one is added


def objective(result: Result) -> float | None:
    """None where the value at the last point would pass for an answer that does not exist."""
    return None if result.status in (Status.INFEASIBLE, Status.UNBOUNDED) else _number(result.fun)


def solution_json(problem: Problem, result: Result) -> str:
    """For a problem that was read from a file, and so has names."""
    columns, rows = problem.column_names or (), problem.row_names or ()
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": str(result.status),
        "message": result.message,
        "objective": objective(result),
        "iterations": int(result.nit),
        "seconds": _number(result.timings["total"]),
        "primal_residual": _number(result.primal_residual),
        "dual_residual": _number(result.dual_residual),
        "x": _by_name(columns, result.x),
        "row_duals": _by_name(rows, result.row_duals),
        "reduced_costs": _by_name(columns, result.reduced_costs),
        "subgradient": _by_name(columns, result.subgradient),
        "farkas": _by_name(rows, result.farkas),
        "ray": _by_name(columns, result.ray),
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _number(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None  # adding zero turns -0.0 into 0.0


def _by_name(names: tuple[str, ...], values: Array | None) -> dict[str, float | None] | None:
    return None if values is None else dict(zip(names, map(_number, values.tolist()), strict=True))


def require_writable(path: Path, inputs: list[Path]) -> None:
    """Fail now, rather than after a long solve."""
    try:
        if path.exists():
            if any(file.exists() and path.samefile(file) for file in inputs):
                raise _unwritable(path, "it is an input file")
            if not path.is_file():
                raise _unwritable(path, "it is not a regular file")
            if not os.access(path, os.W_OK):
                raise _unwritable(path, "it is read-only")
        draft = _draft(path)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def write_atomically(path: Path, text: str) -> None:
    """The file is either as it was or complete, whenever the process ends."""
    draft = _draft(path)
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))
    except OSError as error:
        raise _unwritable(path, error.strerror) from None
    finally:
        draft.unlink(missing_ok=True)


def _draft(path: Path) -> Path:
    """A new name in the folder of the real file: a rename is atomic only within one file system."""
    return Path(os.path.realpath(path)).with_name(f".rgopt-{os.urandom(6).hex()}.tmp")


def _unwritable(path: Path, reason: str | None) -> ValueError:
    return ValueError(f"{path}: cannot write the solution there: {reason}")
