"""The results file: JSON that is rewritten after every run, so that an interrupted benchmark can go on."""

import json
import os
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from importlib import metadata
from pathlib import Path

from rgopt.model.files import write_atomically
from rgopt.studies.tables import write_csv

FORMAT_VERSION = 1  # raised when a field goes or changes its meaning, not when one is added
PACKAGES = [
    "rgopt",
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "piqp",
    "clarabel",
    "osqp",
    "casadi",
    "rehline",
    "scikit-learn",
    "statsmodels",
]


@dataclass(frozen=True)
class Record:
    suite: str
    case: str
    solver: str
    series: str
    size: float
    status: str  # as claimed; `report.verdicts` judges it
    seconds: float
    megabytes: int
    iterations: int = 0
    minimum: float | None = None  # the objective at x, negated for a maximization
    violation: float | None = None
    reference: float | None = None  # the known minimum
    note: str = ""
    place: int = 0  # among the solvers of its case; the one under test has 0
    tolerance: float | None = None  # the loosest at which a peer with a choice of them was right


@dataclass
class Results:
    conditions: dict  # the machine, the versions and the caps; runs under others are not mixed in
    compile_seconds: float
    records: list[Record]

    @classmethod
    def load(cls, path: Path) -> "Results":
        try:
            document = json.loads(path.read_text(encoding="utf-8"))
            if document["format_version"] != FORMAT_VERSION:
                raise ValueError(f"its format is version {document['format_version']}, not {FORMAT_VERSION}")
            records = [Record(**record) for record in document["records"]]
            return cls(document["conditions"], document["compile_seconds"], records)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is not a file of benchmark results: {error}") from None

    def save(self, path: Path) -> None:
        write_atomically(path, json.dumps({"format_version": FORMAT_VERSION} | asdict(self), indent=1) + "\n")

    def to_csv(self, path: Path, verdicts: dict[Record, str]) -> None:
        rows = (asdict(record) | {"verdict": verdicts[record]} for record in self.records)
        write_csv(path, FORMAT_VERSION, [*(column.name for column in fields(Record)), "verdict"], rows)


def conditions(time_limit: float, megabytes: float) -> dict:
    processor, versions = platform.processor(), {"python": platform.python_version()}
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    machine = {"processor": processor, "cores": os.cpu_count(), "system": platform.system()}
    return {
        "machine": machine,
        "versions": versions,
        "threads": 1,
        "time_limit": time_limit,
        "megabytes": megabytes,
    }
