"""The file from which a study resumes: a line of JSON for the format, then one appended for each run."""

import json
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rgopt.model.files import require_writable, write_atomically
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.studies.fingerprints import describe_options, fingerprint
from rgopt.studies.runs import bare_result
from rgopt.studies.variants import Settings

FORMAT, FORMAT_VERSION = "rgopt study", 1  # raised when a field goes or changes its meaning
NUMBERS = ("fun", "lower_bound", "upper_bound", "primal_residual", "dual_residual")


@dataclass(frozen=True)
class StoredRun:
    fingerprint: str  # of the problem
    options: dict[str, str]
    result: Result


class Store:
    """Opens or begins the file. Refuses one with runs that are not of this study, which may have grown."""

    def __init__(self, path: Path, problems: Collection[str], settings: Settings, repeats: int) -> None:
        self._path = path
        self._options = {
            label: describe_options(setting) | {"repeats": str(repeats)}
            for label, setting in settings.items()
        }
        self._fingerprints: dict[str, str] = {}
        self._runs: dict[str, dict[str, StoredRun]] = {}
        require_writable(path, [])
        content = path.read_bytes() if path.exists() else b""
        if not content:
            write_atomically(path, json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION}) + "\n")
            return
        complete = content[: content.rfind(b"\n") + 1]  # a killed process may have left half a line
        self._parse(complete.splitlines())
        self._require_same_study(problems)
        if complete != content:
            write_atomically(path, complete)

    def holds(self, name: str) -> bool:
        return name in self._runs

    def results(self, name: str, problem: Problem) -> dict[str, Result]:
        """The stored runs on this problem. To be called before `add`, and before the problem is solved."""
        found = self._fingerprints[name] = fingerprint(problem)
        stored = self._runs.get(name, {})
        if any(run.fingerprint != found for run in stored.values()):
            raise self._foreign(f"the problem {name!r} has changed since its runs were made")
        return {label: run.result for label, run in stored.items()}

    def add(self, name: str, label: str, result: Result) -> None:
        record = {
            "problem": name,
            "variant": label,
            "fingerprint": self._fingerprints[name],
            "options": self._options[label],
            "status": str(result.status),
            "message": result.message,
            **{key: float(getattr(result, key)) for key in NUMBERS},
            "nit": int(result.nit),
            "nfev": int(result.nfev),
            "counters": {key: int(count) for key, count in result.counters.items()},
            "timings": {key: float(seconds) for key, seconds in result.timings.items()},
            "x": result.x.tolist(),
        }
        try:
            with self._path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise ValueError(f"{self._path}: cannot write there: {error.strerror}") from None

    def _parse(self, lines: list[bytes]) -> None:
        try:
            header = json.loads(lines[0])
            kind, version = header["format"], header["format_version"]
        except (IndexError, ValueError, KeyError, TypeError):
            kind = version = None
        if kind != FORMAT:
            raise ValueError(f"{self._path} is not the file of a study; give another file to resume from")
        if version != FORMAT_VERSION:
            raise ValueError(f"{self._path}: its format is version {version}, not {FORMAT_VERSION}")
        for number, line in enumerate(lines[1:], start=2):
            try:
                record = json.loads(line)
                run = StoredRun(record["fingerprint"], dict(record["options"]), _result(record))
                self._runs.setdefault(record["problem"], {})[record["variant"]] = run
            except (ValueError, KeyError, TypeError) as error:
                cause = f"{type(error).__name__}: {error}"
                raise ValueError(f"{self._path}, line {number}: this is not a run ({cause})") from None

    def _require_same_study(self, problems: Collection[str]) -> None:
        for name, runs in self._runs.items():
            if name not in problems:
                raise self._foreign(f"it has runs on the problem {name!r}, which this study lacks")
            for label, run in runs.items():
                if label not in self._options:
                    raise self._foreign(f"it has runs of {label!r}, which this study lacks")
                for key in sorted(run.options.keys() | self._options[label].keys()):
                    then, now = (own.get(key, "the default") for own in (run.options, self._options[label]))
                    if then != now:
                        raise self._foreign(f"for {label!r}, {key} was {then} and is now {now}")

    def _foreign(self, reason: str) -> ValueError:
        return ValueError(f"{self._path} belongs to another study: {reason}; give another file, or delete it")


def _result(record: dict[str, Any]) -> Result:
    timings = dict(record["timings"])
    return bare_result(
        Status(record["status"]),
        str(record["message"]),
        **{key: float(record[key]) for key in NUMBERS},
        x=np.array(record["x"], dtype=float),
        nit=int(record["nit"]),
        nfev=int(record["nfev"]),
        counters=dict(record["counters"]),
        timings=timings | {key: float(timings[key]) for key in ("total", "compile")},
    )
