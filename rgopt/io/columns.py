"""The columns of an MPS file: their names, bounds and integrality."""

import math

import numpy as np
from numpy.typing import NDArray

from rgopt.io.source import Source, quote, uncommented
from rgopt.model.checks import INFINITE_BOUND, Array

SETS_LOWER, SETS_UPPER = {"LO", "LI", "FX"}, {"UP", "UI", "FX"}
IMPLIED = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
INTEGER_TYPES = {"LI", "UI", "BV"}


class Columns:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.index: dict[str, int] = {}
        self.integer_lines: dict[int, int] = {}  # where each integer column was declared so
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._bound_lines: dict[int, int] = {}

    def find_or_add(self, name: str) -> int:
        """Writers leave a column out of COLUMNS if it has no linear entries; it could also be a typo."""
        if name not in self.index:
            self.source.warn(f"column {quote(name)}", "not in COLUMNS, so added without linear entries")
        return self.index.setdefault(name, len(self.index))

    def split_bound(self, fields: list[str]) -> tuple[str, str, str, float]:
        """The type, set, column and value on a line of BOUNDS. The set may be blank."""
        kind, *rest = uncommented(fields, 2 if fields[0].upper() in IMPLIED else 3, self.index)
        kind = kind.upper()
        if kind in ("SC", "SI"):
            raise self.source.error(f"semicontinuous columns (bound type {kind}) are not supported")
        if kind not in IMPLIED and kind not in SETS_LOWER and kind not in SETS_UPPER:
            raise self.source.malformed("UP|LO|FX|FR|MI|PL|BV|LI|UI set column value")
        if kind in IMPLIED and not self._ends_with_value(rest):
            rest.append("0")
        if len(rest) not in (2, 3):
            raise self.source.malformed(f"{kind} set column{'' if kind in IMPLIED else ' value'}")
        return kind, "".join(rest[:-2]), rest[-2], self.source.limit(rest[-1])

    def _ends_with_value(self, rest: list[str]) -> bool:
        """Types that need no value may have one: two fields are `set column` or `column value`."""
        if len(rest) == 2:
            return rest[1] not in self.index and rest[0] in self.index and rest[1][0] in "+-.0123456789"
        return len(rest) > 2

    def set_bound(self, kind: str, name: str, value: float) -> None:
        j = self.find_or_add(name)
        lower, upper = IMPLIED.get(kind, (None, None))
        if kind in SETS_LOWER or lower is not None:
            self._set_side(self._lower, name, value if lower is None else lower)
        if kind in SETS_UPPER or upper is not None:
            self._set_side(self._upper, name, value if upper is None else upper)
        self._bound_lines[j] = self.source.line
        if kind in INTEGER_TYPES:
            self.integer_lines.setdefault(j, self.source.line)

    def _set_side(self, side: dict[int, float], name: str, bound: float) -> None:
        j = self.index[name]
        if side.get(j, bound) != bound and math.isfinite(side[j]):
            self.source.warn(f"column {quote(name)}", "a bound is given twice; the last one counts")
        side[j] = bound

    def bounds(self) -> tuple[Array, Array]:
        names = list(self.index)
        lower, upper = np.zeros(len(names)), np.full(len(names), np.inf)
        lower[list(self._lower)] = list(self._lower.values())
        upper[list(self._upper)] = list(self._upper.values())
        for j, line in self.integer_lines.items():
            if j not in self._bound_lines:
                upper[j] = 1.0
                self.source.warn(f"column {quote(names[j])}", "integer without bounds, so in [0, 1]", line)
        for j in np.flatnonzero(upper < 0).tolist():
            if j not in self._lower:
                lower[j] = -np.inf
                remark = "a negative upper bound and no lower one, so unbounded below"
                self.source.warn(f"column {quote(names[j])}", remark, self._bound_lines[j])
        for j in np.flatnonzero(admits_nothing(lower, upper)).tolist():
            cause = f"no value lies between its lower bound {lower[j]:g} and its upper bound {upper[j]:g}"
            raise self.source.error(f"column {quote(names[j])}: {cause}", self._bound_lines[j])
        return lower, upper


def admits_nothing(lower: Array, upper: Array) -> NDArray[np.bool_]:
    return (lower > upper) | (lower >= INFINITE_BOUND) | (upper <= -INFINITE_BOUND)
