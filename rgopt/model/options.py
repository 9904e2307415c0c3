"""The options of `solve`, each with its default and its check."""

import difflib
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from rgopt.model import checks
from rgopt.model.result import Progress

STEP_METHODS = ("primal", "dual", "convex-simplex")
METHODS = ("auto", *STEP_METHODS, "bundle", "l-shaped", "extensive")
PRICING_RULES = ("auto", "kink", "qp", "heuristic")
LINE_SEARCHES = ("exact", "first-kink", "smooth")
METRICS = ("identity", "quasi-newton")
TOLERANCE_RANGE = (1e-12, 1e-2)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keyword arguments of `solve`; docs/options.md describes them."""

    method: str = "auto"  # which steps lead
    pricing: str | Callable[..., Any] = "auto"  # how a primal step chooses its direction
    line_search: str = "exact"
    hold_kinks: bool = True  # False is the paper's literal form: basic tenders, and pricing at every step
    metric: str = "identity"  # of (4.10)
    safeguard: bool = True  # answer a stall of the pricing rule with an exact step
    trace: bool = False  # record every iteration
    time_limit: float | None = None  # seconds, compilation not counted
    iteration_limit: int | None = None
    feasibility_tolerance: float = 1e-7  # row violation, relative to the row's terms
    optimality_tolerance: float = 1e-7  # stationarity error, relative to the column's terms
    callback: Callable[[Progress], Any] | None = None  # stops the solve by returning True
    check_gradient: bool = False  # compare each `jac` with differences at the first feasible point
    verbose: bool = False  # the iteration log, on stderr
    # Decomposition.
    cuts: str | int = "auto"  # groups of scenarios, each with its own cuts
    regularization: str = "auto"
    bundle_size: int | None = None  # cuts that the master keeps
    scenario_limit: int = 10_000_000
    threads: int | None = None  # None is every core
    client: Any = None  # of a Dask cluster
    details: Collection[str] = ()

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in keywords:
            _require_choice("option", name, known)
        return cls(**keywords)

    def __post_init__(self) -> None:
        _require_choice("method", self.method, METHODS)
        if not callable(self.pricing):
            _require_choice("pricing", self.pricing, PRICING_RULES)
        _require_choice("line_search", self.line_search, LINE_SEARCHES)
        _require_choice("metric", self.metric, METRICS)
        for name in ("hold_kinks", "safeguard", "trace", "check_gradient", "verbose"):
            checks.flag(name, getattr(self, name))
        if self.method in ("dual", "convex-simplex") and (
            self.pricing not in ("auto", "kink") or self.alters_steps
        ):
            raise ValueError(
                f"method {self.method!r} has its own steps; it takes no pricing rule or line search"
            )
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

    @property
    def alters_steps(self) -> bool:
        return self.line_search != "exact" or not self.hold_kinks

    @property
    def asks_for_decomposition(self) -> bool:
        return (self.cuts, self.regularization, self.bundle_size, self.client) != ("auto", "auto", None, None)

    @property
    def leading_method(self) -> str:
        """Asking for a kind of primal step asks for primal steps."""
        if self.method in STEP_METHODS:
            return self.method
        return "primal" if self.pricing != "auto" or self.alters_steps else "auto"


def _require_choice(what: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"
        raise ValueError(f"unknown {what} {value!r}; {hint}")


def _require_within(name: str, value: Any, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} is {value!r}, but must be a number from {low:g} to {high:g}")
