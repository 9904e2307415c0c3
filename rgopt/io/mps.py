"""MPS and QPS files. docs/formats.md lists the conventions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rgopt.io.columns import Columns, admits_nothing
from rgopt.io.quadratic import as_matrix, read_quadratic
from rgopt.io.source import Section, Source, quote, uncommented
from rgopt.model.checks import INFINITE_BOUND, Array
from rgopt.model.problem import Problem
from rgopt.model.smooth import Quadratic

OBJECTIVE, DROPPED = -1, -2  # in place of an index, for the N rows
MAXIMIZES = {
    "MAX": True,
    "MAXIMIZE": True,
    "MAXIMISE": True,
    "MIN": False,
    "MINIMIZE": False,
    "MINIMISE": False,
}


@dataclass(frozen=True)
class Core:
    """A problem, and what else the time and stoch files of an SMPS triple refer to."""

    problem: Problem
    rows: dict[str, int]  # in the file's order, N rows included
    columns: dict[str, int]
    rhs: Array
    below: Array  # row_lower - rhs
    above: Array  # row_upper - rhs
    sets: dict[str, str]  # the name of the set that counts in RHS, RANGES and BOUNDS

    def row_label(self, i: int) -> str:
        return f"row {quote((self.problem.row_names or ())[i])}"

    def column_label(self, j: int) -> str:
        return f"column {quote((self.problem.column_names or ())[j])}"


def read_mps(source: Source, relax_integers: bool) -> Core:
    return source.parse(lambda source: _Reader(source).read(relax_integers))


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.columns = source, Columns(source)
        self.name, self.maximize = "", False
        self.objective_name: str | None = None
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.entries: list[float] = []  # row, column, value and line of each, in turn
        self.vectors: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.row_lines: dict[int, int] = {}
        self.sets: dict[str, str] = {}
        self.quadratic: dict[tuple[int, int], float] = {}

    def read(self, relax_integers: bool) -> Core:
        handlers: dict[str, Callable[[Section], None]] = {
            "NAME": self._name,
            "OBJNAME": self._objective_name,
            "ROWS": self._rows,
            "COLUMNS": self._columns,
            "BOUNDS": self._bounds,
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("RHS", "RANGES"), self._vector),
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), self._quadratic),
        }
        seen = set()
        for section in self.source.sections(handlers):
            handlers[section.keyword](section)
            seen.add(section.keyword)
        for keyword in ("ROWS", "COLUMNS"):
            if keyword not in seen:
                raise self.source.error(f"the file has no {keyword} section")
        if not relax_integers:
            self._refuse_integers()
        if self.source.lines[0].upper().startswith("*SENSE:MAX") and not self.maximize:  # as PuLP writes
            self.source.warn("*SENSE", "only a comment, so minimizing; add OBJSENSE MAX to maximize", 1)
        return self._core()

    def _name(self, section: Section) -> None:
        self.name = " ".join(section.words)

    def _only_word(self, section: Section) -> str:
        """It stands on the header's line or on the next."""
        words = section.words + [
            word for line in self.source.records(section) for word in uncommented(line, 1)
        ]
        if len(words) != 1:
            raise self.source.error(f"{section.keyword} takes one word, not {len(words)}", section.line)
        return words[0]

    def _sense(self, section: Section) -> None:
        word = self._only_word(section)
        if word.upper() not in MAXIMIZES:
            raise self.source.error(f"OBJSENSE must be MAX or MIN, not {quote(word)}", section.line)
        self.maximize = MAXIMIZES[word.upper()]

    def _objective_name(self, section: Section) -> None:
        if self.rows:
            raise self.source.error("OBJNAME must come before ROWS")
        self.objective_name = self._only_word(section)

    def _rows(self, section: Section) -> None:
        for fields in self.source.records(section):
            kind, *names = uncommented(fields, 2)
            if len(names) != 1 or kind.upper() not in ("N", "L", "G", "E"):
                raise self.source.malformed("N|L|G|E row")
            self._add_row(kind.upper(), names[0])
        if self.objective_name is not None and self.rows.get(self.objective_name) != OBJECTIVE:
            raise self.source.error(f"OBJNAME {quote(self.objective_name)} is not an N row", section.line)

    def _add_row(self, kind: str, name: str) -> None:
        if name in self.rows:
            raise self.source.error(f"row {quote(name)} is declared twice")
        if kind != "N":
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind)
        elif self.objective_name in (None, name):
            self.rows[name], self.objective_name = OBJECTIVE, name
        else:
            self.rows[name] = DROPPED

    def _columns(self, section: Section) -> None:
        source, rows, index, entries = self.source, self.rows, self.columns.index, self.entries
        integer = False
        for fields in source.records(section):
            if len(fields) != 3:
                fields = uncommented(fields, 3, rows)
                if len(fields) not in (3, 5):
                    raise source.malformed("column row value [row value]")
            if fields[1] not in rows and fields[1].strip("'\"").upper() == "MARKER":
                integer = source.find(
                    "marker", fields[2].strip("'\"").upper(), {"INTORG": True, "INTEND": False}
                )
                continue
            j = index.setdefault(fields[0], len(index))
            entries += source.find("row", fields[1], rows), j, source.number(fields[2]), source.line
            if len(fields) == 5:
                entries += source.find("row", fields[3], rows), j, source.number(fields[4]), source.line
            if integer:
                self.columns.integer_lines.setdefault(j, source.line)

    def _counts(self, keyword: str, name: str) -> bool:
        """Whether `name` is the first set of its section."""
        first = self.sets.setdefault(keyword, name)
        if name != first:
            self.source.warn(f"set {quote(name)}", f"ignored; only the first {keyword} set counts")
        return name == first

    def _vector(self, section: Section) -> None:
        source, values = self.source, self.vectors[section.keyword]
        for fields in source.records(section):
            fields = uncommented(fields, 2, self.rows)
            if not 2 <= len(fields) <= 5 or (len(fields) == 2 and fields[0] not in self.rows):
                raise source.malformed("set row value [row value]")
            name = fields.pop(0) if len(fields) % 2 else ""
            pairs = [
                (row, source.find("row", row, self.rows), source.limit(text))
                for row, text in zip(fields[::2], fields[1::2], strict=True)
            ]
            for row, i, value in pairs if self._counts(section.keyword, name) else ():
                if i in values and i != DROPPED:
                    source.warn(f"row {quote(row)}", "repeated entries add up")
                values[i], self.row_lines[i] = values.get(i, 0.0) + value, source.line

    def _bounds(self, section: Section) -> None:
        for fields in self.source.records(section):
            kind, name, column, value = self.columns.split_bound(fields)
            if self._counts("BOUNDS", name):
                self.columns.set_bound(kind, column, value)

    def _quadratic(self, section: Section) -> None:
        if section.words and self.source.find("row", " ".join(section.words), self.rows) != OBJECTIVE:
            raise self.source.error("quadratic terms outside the objective are not supported")
        if self.quadratic:
            raise self.source.error("the quadratic objective is given twice")
        self.quadratic = read_quadratic(self.source, section, self.columns)

    def _refuse_integers(self) -> None:
        for j, line in self.columns.integer_lines.items():
            name = quote(list(self.columns.index)[j])
            hint = "to solve the continuous relaxation, use --relax-integers or relax_integers=True"
            raise self.source.error(f"column {name} is integer, which is not supported; {hint}", line)

    def _linear_part(self) -> tuple[Array, sp.csr_array]:
        """c and A."""
        table = np.array(self.entries, dtype=np.float64).reshape(-1, 4)
        table = table[table[:, 0] != DROPPED]
        m, n = len(self.kinds), len(self.columns.index)
        i, j = table[:, 0].astype(np.int64) % (m + 1), table[:, 1].astype(np.int64)  # the objective last
        matrix = sp.csr_array((table[:, 2], (i, j)), shape=(m + 1, n))
        if matrix.nnz < len(table):
            names = list(self.columns.index)
            for k in np.delete(np.arange(len(table)), np.unique(i * n + j, return_index=True)[1]):
                self.source.warn(f"column {quote(names[j[k]])}", "repeated entries add up", int(table[k, 3]))
        return matrix[m:].toarray()[0], matrix[:m]

    def _row_limits(self, names: list[str]) -> tuple[Array, Array, Array]:
        """The right-hand sides, and how far each row may lie below and above its own."""
        kinds = np.array(self.kinds, dtype=str)
        rhs = np.array([self.vectors["RHS"].get(i, 0.0) for i in range(len(kinds))])
        below, above = np.where(kinds == "L", -np.inf, 0.0), np.where(kinds == "G", np.inf, 0.0)
        for i, width in self.vectors["RANGES"].items():
            if i >= 0 and (kinds[i] == "L" or (kinds[i] == "E" and width < 0)):
                below[i] = -abs(width)
            elif i >= 0:
                above[i] = abs(width)
        for i in np.flatnonzero(admits_nothing(rhs + below, rhs + above)).tolist():
            cause = f"row {quote(names[i])} can never meet its infinite right-hand side"
            raise self.source.error(cause, self.row_lines[i])
        return rhs, below, above

    def _core(self) -> Core:
        row_names = [name for name, i in self.rows.items() if i >= 0]
        c, A = self._linear_part()
        rhs, below, above = self._row_limits(row_names)
        offset = 0.0 - self.vectors["RHS"].get(OBJECTIVE, 0.0)
        if abs(offset) >= INFINITE_BOUND:
            raise self.source.error("the constant of the objective is infinite", self.row_lines[OBJECTIVE])
        problem = Problem(
            c,
            A,
            rhs + below,
            rhs + above,
            *self.columns.bounds(),
            [Quadratic(as_matrix(self.quadratic, len(c)))] if any(self.quadratic.values()) else [],
            offset=offset,
            maximize=self.maximize,
            name=self.name,
            column_names=self.columns.index,
            row_names=row_names,
        )
        return Core(problem, self.rows, self.columns.index, rhs, below, above, self.sets)
