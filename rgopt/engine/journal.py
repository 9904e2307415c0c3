"""The record of a solve: how many steps of each kind it took and, on request, every one of them."""

from typing import Any

import numpy as np

from rgopt.engine.iterate.state import State
from rgopt.engine.iterate.violations import count_superbasics
from rgopt.engine.objective.functions.function import UserFunction
from rgopt.model.checks import Array
from rgopt.model.result import Result
from rgopt.model.trace import Trace

STEP_KINDS = ("primal", "dual", "subspace", "newton", "barrier", "sweep", "rule", "fallback", "bundle")
STEP_COUNTERS = tuple(f"{kind}_steps" for kind in STEP_KINDS)
CALL_KINDS = ("function_calls", "gradient_calls", "hessian_calls")


def trace_of(rows: list[tuple[Any, ...]]) -> Trace:
    kinds = (int, str, float, float, float, int, int, int, float, str, float)
    columns: list[Any] = [np.array([row[k] for row in rows], kind) for k, kind in enumerate(kinds)]
    return Trace(*columns)


class Journal:
    """It passes from one workspace to the next when a solve needs several."""

    def __init__(self) -> None:
        self.steps = dict.fromkeys(STEP_KINDS, 0)
        self.qp_solves = self.qp_products = self.fallbacks = 0
        self.qp_seconds = 0.0
        self.functions: list[UserFunction] = []  # which count their own calls
        self._other_calls = dict.fromkeys(CALL_KINDS, 0)
        self.rows: list[tuple[Any, ...]] = []  # of the trace
        # Since the last row.
        self.last_x: Array | float = np.nan
        self.last_objective = np.nan
        self._crossed_before, self._qp_size, self._qp_seconds_before = 0, 0, 0.0

    def count_steps(self, phase: str, choosers: dict[str, int]) -> None:
        """Steps along gradients count for whoever chose them. Others count by kind, and for a rule too."""
        kind = phase.partition(" ")[0]
        for chooser, steps in choosers.items():
            if kind in ("rule", "subspace"):
                self.steps[chooser] += steps
            else:
                self.steps[kind] += steps
                self.steps["rule"] += steps * (chooser == "rule")

    def count_qp(self, size: int, seconds: float, products: int) -> None:
        self.qp_solves += 1
        self.qp_products += products
        self.qp_seconds += seconds
        self._qp_size = size

    def add_calls(self, inner: Result) -> None:
        """Of the caller's functions, by an inner solve."""
        counts = inner.counters | {"function_calls": inner.nfev}
        self._other_calls = {kind: count + counts.get(kind, 0) for kind, count in self._other_calls.items()}

    def add_row(
        self, s: State, phase: str, chosen_by: str, seconds: float, objective: float, x: Array
    ) -> None:
        step, crossed = np.abs(x - self.last_x).max(initial=0.0), s.kinks_crossed - self._crossed_before
        qp = self._qp_size, self.qp_seconds - self._qp_seconds_before
        row = s.iterations, phase, seconds, objective, step, crossed, count_superbasics(s)
        self.rows.append((*row, *qp, chosen_by, objective - self.last_objective))
        self.last_x, self.last_objective, self._crossed_before = x, objective, s.kinks_crossed
        self._qp_size, self._qp_seconds_before = 0, self.qp_seconds

    def counters(self, s: State, with_calls: bool) -> dict[str, int]:
        basis, counters = s.basis, dict(zip(STEP_COUNTERS, self.steps.values(), strict=True))
        counters.update(
            qp_solves=self.qp_solves,
            qp_products=self.qp_products,
            fallbacks=self.fallbacks,
            kinks_crossed=s.kinks_crossed,
            superbasics=count_superbasics(s),
            factorizations=basis.factorizations,
            basis_repairs=basis.repairs,
            basis_swaps=basis.swaps,
            perturbations=s.perturbations,
        )
        if with_calls:
            counters.update(self._other_calls)
            for function in self.functions:
                for kind, calls in zip(
                    CALL_KINDS, (function.values, function.gradients, function.hessians), strict=True
                ):
                    counters[kind] += calls
        return counters
