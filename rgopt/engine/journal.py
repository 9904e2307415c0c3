"""The record of a solve: how many steps of each kind it took and, on request, every one of them."""

from collections import Counter
from typing import Any

import numpy as np

from rgopt.engine.iterate.basis import SUPERBASIC
from rgopt.engine.iterate.state import State
from rgopt.model.checks import Array
from rgopt.model.trace import Trace

STEP_KINDS = ("primal", "dual", "subspace", "newton", "barrier", "rule", "bundle")


def trace_of(rows: list[tuple[Any, ...]]) -> Trace:
    kinds = (int, str, float, float, float, int, int, int, float)
    columns: list[Any] = [np.array([row[k] for row in rows], kind) for k, kind in enumerate(kinds)]
    return Trace(*columns)


class Journal:
    def __init__(self, state: State) -> None:
        self.state = state
        self.steps = dict.fromkeys(STEP_KINDS, 0)
        self.qp_solves = self.qp_products = self.fallbacks = 0
        self.qp_seconds = 0.0
        self.calls: Counter[str] = Counter()
        self.rows: list[tuple[Any, ...]] = []  # of the trace
        # Since the last row.
        self.last_x: Array | float = np.nan
        self._crossed_before, self._qp_size, self._qp_seconds_before = 0, 0, 0.0

    @property
    def superbasics(self) -> int:
        return int(np.count_nonzero(self.state.role == SUPERBASIC))

    def count_qp(self, size: int, seconds: float, products: int) -> None:
        self.qp_solves += 1
        self.qp_products += products
        self.qp_seconds += seconds
        self._qp_size = size

    def absorb(self, inner: "Journal") -> None:
        """Take over the steps that were made on an auxiliary problem."""
        self.state.iterations += inner.state.iterations
        self.state.kinks_crossed += inner.state.kinks_crossed
        self.steps = {kind: count + inner.steps[kind] for kind, count in self.steps.items()}
        inner.state.iterations, inner.state.kinks_crossed, inner.steps = 0, 0, dict.fromkeys(STEP_KINDS, 0)

    def continue_from(self, earlier: "Journal", counters: dict[str, int]) -> None:
        """Take over the record of an attempt at the same problem, which ended with these `counters`."""
        self.absorb(earlier)
        self.rows, self.last_x = earlier.rows, earlier.last_x
        self.add_calls(counters)

    def add_calls(self, counters: dict[str, int]) -> None:
        """Of the caller's functions, made by another engine."""
        self.calls.update({name: count for name, count in counters.items() if name.endswith("_calls")})

    def add_row(self, phase: str, seconds: float, objective: float, x: Array) -> None:
        s, step = self.state, np.abs(x - self.last_x).max(initial=0.0)
        crossed = s.kinks_crossed - self._crossed_before
        qp = self._qp_size, self.qp_seconds - self._qp_seconds_before
        self.rows.append((s.iterations, phase, seconds, objective, step, crossed, self.superbasics, *qp))
        self.last_x, self._crossed_before = x, s.kinks_crossed
        self._qp_size, self._qp_seconds_before = 0, self.qp_seconds

    def counters(self) -> dict[str, int]:
        s = self.state
        return {f"{kind}_steps": count for kind, count in self.steps.items()} | {
            "qp_solves": self.qp_solves,
            "qp_products": self.qp_products,
            "fallbacks": self.fallbacks,
            "kinks_crossed": s.kinks_crossed,
            "superbasics": self.superbasics,
            "factorizations": s.basis.factorizations,
            "basis_repairs": s.basis.repairs,
            "basis_swaps": s.basis.swaps,
            "perturbations": s.perturbations,
        }
