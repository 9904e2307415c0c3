"""The syntax that MPS and SMPS files share: sections, fields, numbers, and messages that give the line."""

import math
import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from rgopt.io.text import read_lines

T = TypeVar("T")

HUGE = 1e30  # stands for an infinite limit, so that sums of limits are never NaN
COMMENT_MARKS = "$*"
UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives in MPS files",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "NODES": "scenario trees given by nodes",
    "DISTRIB": "linear transformations of random variables",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "linear-quadratic penalties",
}
TITLES = {"NAME", "TIME", "STOCH"}
BARE_HEADERS = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "SIMPLE", "ENDATA"}
HEADERS_WITH_WORDS = {"OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "PERIODS", "INDEP", "BLOCKS", "SCENARIOS"}
HEADERS = TITLES | BARE_HEADERS | HEADERS_WITH_WORDS | UNSUPPORTED.keys()

# Columns 2-3, 5-12, 15-22, 25-36, 40-47 and 50-61, with blanks between them.
FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
FIXED_WIDTH = 61


class FormatError(ValueError):
    """A fault in a file."""


@dataclass(frozen=True)
class Section:
    keyword: str
    words: list[str]  # the rest of the header
    line: int  # of the header, from 1
    last_line: int


class Source:
    """One file, and the line that is being read."""

    def __init__(self, path: Path) -> None:
        self.path, self.lines = path, read_lines(path)
        self.line = 0
        self._split: Callable[[str], list[str]] = str.split
        self._notes: dict[str, list[tuple[int, str]]] = {}

    def parse(self, parser: Callable[["Source"], T]) -> T:
        """Run `parser` on fields separated by blanks and, if that fails, on fixed columns.

        Only names with spaces need the columns. If both fail, the reading that got further names the fault.
        """
        self._notes = {}
        try:
            return parser(self)
        except FormatError as error:
            free_error, reached = error, self.line
        self._split, self._notes = _split_fixed, {}
        try:
            return parser(self)
        except FormatError as error:
            raise (error if self.line > reached else free_error) from None

    def sections(self, expected: Container[str]) -> Iterator[Section]:
        """The sections before ENDATA, which must be there: nothing else tells that a file is complete."""
        headers = [
            (number, words)
            for number, line in enumerate(self.lines, 1)
            if line[:1] not in " \t*" and (words := _header(line))
        ]
        keywords = [words[0].upper() for _, words in headers]
        self._refuse_data(0, headers[0][0] - 1 if headers else len(self.lines))
        if "ENDATA" not in keywords:
            cause = "the file ends without ENDATA; is it cut short?" if headers else "the file is empty"
            raise self.error(cause, len(self.lines))
        end = keywords.index("ENDATA")
        for k, (number, words) in enumerate(headers[:end]):
            self.line = number
            section = Section(keywords[k], words[1:], number, headers[k + 1][0] - 1)
            self._check_section(section, expected)
            yield section
        if headers[end + 1 :]:
            raise self.error(f"section {keywords[end + 1]} comes after ENDATA", headers[end + 1][0])
        for _ in self._records(headers[end][0], len(self.lines)):
            self.warn("text after ENDATA", "ignored")
        self.line = len(self.lines)

    def _check_section(self, section: Section, expected: Container[str]) -> None:
        keyword = section.keyword
        if keyword in UNSUPPORTED:
            raise self.error(f"{UNSUPPORTED[keyword]} (section {keyword}) are not supported")
        if keyword not in expected:
            raise self.error(f"section {keyword} does not belong in this file")
        if keyword in TITLES:
            self._refuse_data(section.line, section.last_line)

    def _refuse_data(self, after: int, last: int) -> None:
        for fields in self._records(after, last):
            raise self.error(f"expected a section such as NAME or ROWS, but found {quote(' '.join(fields))}")

    def records(self, section: Section) -> Iterator[list[str]]:
        """The nonblank fields of each data line."""
        return self._records(section.line, section.last_line)

    def _records(self, after: int, last: int) -> Iterator[list[str]]:
        split = self._split
        for number, text in enumerate(self.lines[after:last], after + 1):
            if (fields := split(text)) and text[0] != "*":
                self.line = number
                yield fields

    def number(self, text: str) -> float:
        """A finite number."""
        try:
            value = float(text)
        except ValueError:
            value = self._fortran_number(text)
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"{quote(text)} is not a finite number")
        return value

    def _fortran_number(self, text: str) -> float:
        try:
            return float(text.lower().replace("d", "e"))
        except ValueError:
            comma = re.fullmatch(r"[-+\d.]*,[-+\d.,eEdD]+", text)
            hint = "; write a decimal point, and no commas" if comma else ""
            raise self.error(f"{quote(text)} is not a number{hint}") from None

    def limit(self, text: str) -> float:
        """A number that may be infinite."""
        if text.lower().lstrip("+-") in ("inf", "infinity"):
            return -HUGE if text[0] == "-" else HUGE
        return self.number(text)

    def find(self, what: str, name: str, known: Mapping[str, T]) -> T:
        try:
            return known[name]
        except KeyError:
            raise self.error(f"unknown {what} {quote(name)}") from None

    def malformed(self, form: str) -> FormatError:
        found = " ".join(self.lines[self.line - 1].split())
        if re.fullmatch(r"[A-Za-z]+", self.lines[self.line - 1].rstrip()):
            return self.error(f"unknown section {quote(found)}")
        return self.error(f"expected '{form}', but found {quote(found)}")

    def error(self, message: str, line: int | None = None) -> FormatError:
        return FormatError(f"{self.path}, line {line or self.line}: {message}")

    def warn(self, subject: str, remark: str, line: int | None = None) -> None:
        self._notes.setdefault(remark, []).append((line or self.line, subject))

    def warnings(self) -> Iterator[str]:
        """One message for each kind of remark, however often it was made."""
        for remark, cases in self._notes.items():
            line, subject = cases[0]
            more = f" (and {len(cases) - 1} more)" if cases[1:] else ""
            yield f"{self.path}, line {line}: {subject}{more}: {remark}"


def quote(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def uncommented(fields: list[str], least: int, names: Container[str] = ()) -> list[str]:
    """Without a trailing comment. The first `least` fields and all `names` may start with $ or * too."""
    for k in range(least, len(fields)):
        if fields[k][0] in COMMENT_MARKS and fields[k] not in names:
            return fields[:k]
    return fields


def _header(line: str) -> list[str] | None:
    """The words of an unindented line, unless it is data such as `RHS row 1`."""
    words = uncommented(line.split(), 1)
    keyword = words[0].upper() if words else ""
    return words if keyword in HEADERS and not (keyword in BARE_HEADERS and len(words) > 2) else None


def _split_fixed(line: str) -> list[str]:
    match = FIXED_FIELDS.fullmatch(line.ljust(FIXED_WIDTH))
    if match is None or "\t" in line:
        return line.split()
    return [name for field in match.groups() if (name := field.strip())]
