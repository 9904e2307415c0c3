"""Keep what was found in a matrix, for the next problem that has the same one."""

from collections.abc import Callable
from typing import Any, TypeVar

from rgopt.model import checks

Answer = TypeVar("Answer")


class Memo:
    """Holds the last call of each function. Nobody may change its arguments or its answer afterwards."""

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}
        self._parts: dict[Callable[..., Any], Memo] = {}

    def part(self, caller: Callable[..., Any]) -> "Memo":
        """A memo of the caller's own, since others may call the same functions."""
        return self._parts.setdefault(caller, Memo())

    def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        last = self._last.get(function)
        if last is None or not all(map(checks.is_same, arguments, last[0])):
            last = self._last[function] = arguments, function(*arguments)
        answer: Answer = last[1]
        return answer
