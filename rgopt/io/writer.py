"""Write free-format MPS and QPS files, in the conventions on which readers agree."""

import bz2
import gzip
import lzma
import os
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from rgopt.io.smps.files import EXTENSIONS
from rgopt.model.files import write_atomically
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic
from rgopt.reformulate import linear

PACKERS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": partial(gzip.compress, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}
OTHER_FORMATS = {".lp", ".nl", ".json", *(end for known in EXTENSIONS.values() for end in known)}
SAFE_NAME = re.compile(r"[!#%&(-)+-~][!-~]{0,254}")  # visible ASCII that starts no comment or quotation
NO_BOUND = 1e30


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write `reformulate.linear(problem)` as an MPS file, with a QUADOBJ section if it is quadratic.

    Names that end in .gz, .bz2 or .xz are compressed. The file is replaced atomically.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not a {type(path).__name__}")
    require_mps_name(path := Path(path))
    text = "".join(f"{line}\n" for line in _lines(linear(problem)))
    write_atomically(path, PACKERS.get(path.suffix.lower(), bytes)(text.encode()))


def require_mps_name(path: Path) -> None:
    inner = Path(path.stem) if path.suffix.lower() in PACKERS else path
    if inner.suffix.lower() in OTHER_FORMATS:
        raise ValueError(f"{path}: only MPS can be written; name the file .mps or .qps")


def _names(given: tuple[str, ...] | None, prefix: str, count: int) -> list[str]:
    names = list(given or [""] * count)
    taken, changed = set(names), []
    for k, name in enumerate(names):
        if not SAFE_NAME.fullmatch(name):
            names[k] = _unused(
                re.sub(r"[^\w.]", "_", name[:200], flags=re.ASCII) or f"{prefix}{k + 1}", taken
            )
            changed.append((name, names[k]))
    if changed and given is not None:
        (old, new), more = changed[0], f" (and {len(changed) - 1} more)" if changed[1:] else ""
        warnings.warn(f"MPS cannot hold the name {old!r}, so it is written as {new!r}{more}", stacklevel=5)
    return names


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _lines(problem: Problem) -> Iterator[str]:
    (m, n), A = problem.A.shape, sp.csc_array(problem.A)
    rows, columns = _names(problem.row_names, "r", m), _names(problem.column_names, "x", n)
    taken = {*rows, *columns}
    cost, rhs_set, range_set, bound_set = (_unused(name, taken) for name in ("COST", "RHS", "RNG", "BND"))
    lower, upper = problem.row_lower, problem.row_upper
    # A range is measured from its smaller end, so that adding it back loses least.
    from_below = np.abs(lower) < np.abs(upper)
    kinds = np.where(lower == upper, "E", np.where(from_below, "G", "L")).tolist()
    rhs = np.minimum(np.where(from_below, lower, upper), NO_BOUND).tolist()

    yield f"NAME {' '.join(problem.name.split()) or 'PROBLEM'}"
    yield from ["OBJSENSE", " MAX"] if problem.maximize else []
    yield from ("ROWS", f" N {cost}", *(f" {kind} {name}" for kind, name in zip(kinds, rows, strict=True)))
    yield "COLUMNS"
    starts, indices, values = A.indptr.tolist(), A.indices.tolist(), A.data.tolist()
    for j, (name, c) in enumerate(zip(columns, problem.c.tolist(), strict=True)):
        if c or starts[j] == starts[j + 1]:
            yield f" {name} {cost} {c!r}"
        yield from (f" {name} {rows[indices[k]]} {values[k]!r}" for k in range(starts[j], starts[j + 1]))
    yield "RHS"
    pairs = zip([cost, *rows], [-problem.offset, *rhs], strict=True)
    yield from (f" {rhs_set} {name} {value!r}" for name, value in pairs if value)
    ranged = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (lower < upper))
    yield from ["RANGES"] if len(ranged) else []
    yield from (f" {range_set} {rows[i]} {float(upper[i] - lower[i])!r}" for i in ranged)
    yield "BOUNDS"
    for name, low, high in zip(columns, problem.lower.tolist(), problem.upper.tolist(), strict=True):
        yield from (f" {kind} {bound_set} {name}{value}" for kind, value in _bounds(low, high))
    yield from _quadratic(problem, columns)
    yield "ENDATA"


def _bounds(low: float, high: float) -> list[tuple[str, str]]:
    if low == high:
        return [("FX", f" {low!r}")]
    if (low, high) == (-np.inf, np.inf):
        return [("FR", "")]
    below = [("MI", "")] if low == -np.inf else [("LO", f" {low!r}")] if low else []
    return below + ([("UP", f" {high!r}")] if high < np.inf else [])


def _quadratic(problem: Problem, columns: list[str]) -> Iterator[str]:
    if parts := [term.sign * sp.csr_array(term.Q) for term in problem.terms if isinstance(term, Quadratic)]:
        Q = sp.coo_array(sp.triu(sum(parts[1:], parts[0]), format="csr"))
        yield "QUADOBJ"
        for i, j, value in zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True):
            yield f" {columns[i]} {columns[j]} {value!r}"
