"""Keep what was found in a matrix, for the next problem that has the same one."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

Answer = TypeVar("Answer")


class Memo:
    """Holds the last call of each function. Nobody may change its arguments or its answer afterwards."""

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}

    def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        last = self._last.get(function)
        if last is None or not all(map(_is_same, arguments, last[0])):
            last = self._last[function] = arguments, function(*arguments)
        answer: Answer = last[1]
        return answer


def _is_same(new: Any, old: Any) -> bool:
    if new is old:
        return True
    if type(new) is not type(old):
        return False
    if sp.issparse(new):  # compressed, by rows or by columns
        parts = ("indptr", "indices", "data")
        return new.shape == old.shape and all(np.array_equal(getattr(new, k), getattr(old, k)) for k in parts)
    return bool(np.array_equal(new, old) if isinstance(new, np.ndarray) else new == old)
