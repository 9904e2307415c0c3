"""The options of `solve`, each with its default and its check."""

import difflib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from rgopt.model import checks
from rgopt.model.result import Progress

METHODS = ("auto", "primal", "dual", "convex-simplex")
PRICING_RULES = ("auto", "kink")
TOLERANCE_RANGE = (1e-12, 1e-2)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keyword arguments of `solve`; docs/options.md describes them."""

    method: str = "auto"  # which steps lead
    pricing: str = "auto"  # how a primal step chooses its direction
    time_limit: float | None = None  # seconds, compilation not counted
    iteration_limit: int | None = None
    feasibility_tolerance: float = 1e-7  # row violation, relative to the row's terms
    optimality_tolerance: float = 1e-7  # stationarity error, relative to the column's terms
    callback: Callable[[Progress], Any] | None = None  # stops the solve by returning True
    check_gradient: bool = False  # compare each `jac` with differences at the first feasible point
    verbose: bool = False  # the iteration log, on stderr

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in keywords:
            _require_choice("option", name, known)
        return cls(**keywords)

    def __post_init__(self) -> None:
        _require_choice("method", self.method, METHODS)
        _require_choice("pricing", self.pricing, PRICING_RULES)
        if self.time_limit is not None:
            _require_within("time_limit", self.time_limit, 0, math.inf)
        if self.iteration_limit is not None:
            _require_within("iteration_limit", self.iteration_limit, 0, math.inf)
            if self.iteration_limit % 1 > 0:
                raise ValueError(f"iteration_limit is {self.iteration_limit}, but must be a whole number")
        _require_within("feasibility_tolerance", self.feasibility_tolerance, *TOLERANCE_RANGE)
        _require_within("optimality_tolerance", self.optimality_tolerance, *TOLERANCE_RANGE)
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a function, not {self.callback!r}")
        checks.flag("check_gradient", self.check_gradient)
        checks.flag("verbose", self.verbose)


def _require_choice(what: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
        raise ValueError(f"unknown {what} {value!r}; {hint}")


def _require_within(name: str, value: Any, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} is {value!r}, but must be a number from {low:g} to {high:g}")
