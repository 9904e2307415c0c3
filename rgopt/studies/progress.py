"""A progress bar on stderr."""

import contextlib
import shutil
import sys
from typing import Self

WIDTH = 30  # characters


class ProgressBar:
    """A context that keeps one line up to date, and clears it at the end. By default only on a terminal."""

    def __init__(self, total: int, is_shown: bool | None = None) -> None:
        self._total, self._begun = total, 0
        self._is_shown = bool(sys.stderr and sys.stderr.isatty()) if is_shown is None else is_shown

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._write("")

    def begin(self, job: str) -> None:
        """Show that the earlier jobs are done, and this one is running."""
        bar = "#" * (WIDTH * self._begun // self._total)
        self._write(f"[{bar:<{WIDTH}}] {self._begun}/{self._total} {job}")
        self._begun += 1

    def _write(self, line: str) -> None:
        if self._is_shown and sys.stderr:
            fitting = line[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be cleared
            with contextlib.suppress(OSError, ValueError):  # a closed stderr must not cost the runs
                print(f"\r\033[K{fitting}", end="", file=sys.stderr, flush=True)
