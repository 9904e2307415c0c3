"""The quadratic objective of a QPS file: x'Qx / 2, with Q given in full (QMATRIX) or by one triangle."""

import math

import numpy as np
import scipy.sparse as sp

from rgopt.io.columns import Columns
from rgopt.io.source import Section, Source, quote, uncommented

ASYMMETRY = 1e-9  # relative; admits the last printed digit


def read_quadratic(source: Source, section: Section, columns: Columns) -> dict[tuple[int, int], float]:
    """The entries of Q, in both triangles."""
    entries: dict[tuple[int, int], float] = {}
    lines = {}
    for fields in source.records(section):
        first, *pairs = uncommented(fields, 3, columns.index)
        if len(pairs) not in (2, 4):
            raise source.malformed("column column value")
        for second, text in zip(pairs[::2], pairs[1::2], strict=True):
            place = columns.find_or_add(first), columns.find_or_add(second)
            if place in entries:
                source.warn(f"columns {quote(first)} and {quote(second)}", "repeated entries add up")
            entries[place], lines[place] = entries.get(place, 0.0) + source.number(text), source.line
    for (i, j), value in entries.items():
        if i != j and (fault := _fault(section.keyword, value, entries.get((j, i)))):
            names = list(columns.index)
            raise source.error(f"columns {quote(names[i])} and {quote(names[j])}: {fault}", lines[i, j])
    if section.keyword == "QMATRIX":
        entries = {(i, j): (value + entries.get((j, i), 0.0)) / 2 for (i, j), value in entries.items()}
    return entries | {(j, i): value for (i, j), value in entries.items()}


def _fault(keyword: str, value: float, mirror: float | None) -> str | None:
    """Either slip would halve or double the entry, and the file does not tell which was meant."""
    if keyword != "QMATRIX":
        return None if mirror is None else f"{keyword} takes one triangle, but both are given; use QMATRIX"
    if math.isclose(value, mirror or 0.0, rel_tol=ASYMMETRY):
        return None
    return "QMATRIX takes a symmetric matrix in full; for one triangle use QUADOBJ"


def as_matrix(entries: dict[tuple[int, int], float], size: int) -> sp.csr_array:
    rows, columns = np.array(list(entries)).T
    return sp.csr_array((np.array(list(entries.values())), (rows, columns)), shape=(size, size))
