"""Starting points: none, the caller's x0, or an earlier result for a problem that may have changed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgopt.engine.form.scaling import Scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.basis import BASIC, NONBASIC, SUPERBASIC
from rgopt.engine.iterate.state import State, seat
from rgopt.engine.starts.crash import Crash, crash
from rgopt.model.checks import Array, Indices, Mask


@dataclass(frozen=True)
class Segment:
    """Variables that belong together, so that they can be found again in a changed problem."""

    variables: slice
    names: tuple[str, ...] | None = None

    def match(self, old: "Segment") -> tuple[Indices, Indices]:
        """The variables here and in `old` that are the same: by name if both have names, else by position."""
        if self.names and old.names and self.names != old.names:
            position = {name: k for k, name in enumerate(old.names)}
            pairs = [(k, position[name]) for k, name in enumerate(self.names) if name in position]
            here, there = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        else:
            here = there = np.arange(min(part.stop - part.start for part in (self.variables, old.variables)))
        return here + self.variables.start, there + old.variables.start


def _segments(form: StandardForm) -> dict[str, Segment]:
    problem = form.problem
    return {
        "columns": Segment(form.x, problem.column_names),
        "rows": Segment(form.constraints, problem.row_names),
        **{
            f"term {k}": Segment(b.variables)
            for k, b in enumerate(form.term_blocks)
            if b.variables is not form.x
        },
        **{f"own {k}": Segment(variables) for k, variables in enumerate(form.own)},
    }


@dataclass(frozen=True)
class Restart:
    """An iterate in the caller's units."""

    segments: dict[str, Segment]
    role: NDArray[np.int8]
    value: Array
    price: Array
    dual_weight: Array

    @classmethod
    def of(cls, s: State, form: StandardForm, scaling: Scaling) -> "Restart":
        value, price = s.value * scaling.unit, s.price * scaling.price_unit
        return cls(_segments(form), s.role.astype(np.int8), value, price, s.dual_weight)


def start_cold(s: State, form: StandardForm) -> None:
    """Every column at the kink nearest zero, and every row on its flattest piece."""
    n = form.columns
    s.role[:n], s.role[n:] = NONBASIC, BASIC
    seat(s, True, True)
    crash_basis(s, (s.role == SUPERBASIC).nonzero()[0], (form.lower == form.upper)[n:])


def start_at(s: State, form: StandardForm, scaling: Scaling, x0: Array) -> None:
    """Keep the point. What is off its kinks is superbasic, unless it can replace a row that is on one."""
    n, columns = form.columns, np.zeros(form.columns)
    columns[form.x] = np.clip(x0, form.problem.lower, form.problem.upper)
    for own, best in form.own_starts:
        columns[own] = best(columns[form.x])
    s.value[:] = value = form.with_rows(columns) / scaling.unit
    s.role[:] = SUPERBASIC
    seat(s, False, False)
    held = (s.role == NONBASIC) & (
        (np.abs(s.value - value) <= s.value_tolerance) | (form.lower == form.upper)
    )
    s.role[n:] = BASIC
    crash_basis(s, np.flatnonzero(s.role == SUPERBASIC), held[n:])


def start_warm(s: State, form: StandardForm, scaling: Scaling, old: Restart) -> None:
    """Take over what is still there. New columns are nonbasic and new rows basic."""
    n = form.columns
    s.role[:n], s.role[n:] = NONBASIC, BASIC
    for key, segment in _segments(form).items():
        if key in old.segments:
            here, there = segment.match(old.segments[key])
            s.role[here], s.dual_weight[here] = old.role[there], old.dual_weight[there]
            s.value[here] = old.value[there] / scaling.unit[here]
            s.price[here] = old.price[there] / scaling.price_unit[here]
    # Removals unbalance the basis. Any choice will do: the factorization repairs a singular one.
    basic = np.flatnonzero(s.role == BASIC)
    s.role[basic[: max(len(basic) - form.rows, 0)]] = SUPERBASIC
    s.role[n + np.flatnonzero(s.role[n:] != BASIC)[: max(form.rows - len(basic), 0)]] = BASIC


def crash_basis(s: State, columns: Indices, is_open: Mask) -> None:
    if not len(columns):
        return
    c = Crash()
    shortest_first = np.argsort(np.diff(s.matrix.by_column.start)[columns], kind="stable")
    c.columns, c.is_open = columns[shortest_first].astype(np.int32), is_open.astype(np.int32)
    c.growth = np.zeros(len(is_open))
    crash(s, c)
