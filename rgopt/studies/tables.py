"""Rows of data as aligned text and as CSV."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from rgopt.model.files import write_atomically

Row = dict[str, Any]
Columns = Mapping[str, tuple[str, str]]  # by key of a row: the heading and the format, which is "s" for text


def as_text(rows: list[Row], columns: Columns) -> str:
    """Text is aligned to the left and numbers to the right. NaN is a dash."""
    aligned = []
    for key, (heading, style) in columns.items():
        cells = [heading, *("-" if _is_nan(row[key]) else format(row[key], style) for row in rows)]
        width = max(map(len, cells))
        aligned.append([cell.ljust(width) if style == "s" else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def write_csv(path: str | os.PathLike[str], version: int, keys: Iterable[str], rows: Iterable[Row]) -> None:
    """Write atomically, with the format's version as the first column. NaN and None are empty cells."""
    keys = list(keys)
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["format_version", *keys])
    writer.writerows([version, *(_cell(row[key]) for key in keys)] for row in rows)
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def _cell(value: object) -> object:
    """A spreadsheet would take a name that starts like a formula for one."""
    if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")):
        return f"'{value}"
    return None if _is_nan(value) else value


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)
