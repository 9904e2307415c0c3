"""Problem files and solution files."""

import os
import warnings
from pathlib import Path

from rgopt.io.mps import read_mps
from rgopt.io.source import Source
from rgopt.model.problem import Problem

__all__ = ["read"]


def read(path: str | os.PathLike[str], *, relax_integers: bool = False) -> Problem:
    """Read an MPS or QPS file."""
    source = Source(Path(path))
    problem = read_mps(source, relax_integers).problem
    for message in source.warnings():
        warnings.warn(message, stacklevel=2)
    return problem
