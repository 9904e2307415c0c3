"""Start from an earlier iterate, of a problem that may have changed since, also in size."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgopt.engine.form.standard import StandardForm
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.roles import BASIC, NONBASIC, SUPERBASIC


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


Segments = dict[str, Segment]


def segments_of(form: StandardForm) -> Segments:
    problem = form.problem
    segments = {
        "columns": Segment(form.x, problem.column_names),
        "rows": Segment(form.constraints, problem.row_names),
    }
    for k, rows in enumerate(form.term_rows):
        if rows is not form.x:
            segments[f"term {k}"] = Segment(rows)
    for k, own in enumerate(form.own):
        segments[f"own {k}"] = Segment(own)
    return segments


def match_segments(new: Segments, old: Segments) -> tuple[Indices, Indices]:
    """The variables that both have, as numbered in each."""
    pairs = [segment.match(old[key]) for key, segment in new.items() if key in old]
    here, there = (np.concatenate(numbers) for numbers in zip(*pairs, strict=True))
    return here, there


def without_variables(segments: Segments, key: str, deleted: Indices) -> tuple[Segments, Mask]:
    """The segments after deleting entries of one, and which of all variables are left."""
    is_left = np.ones(max(segment.variables.stop for segment in segments.values()), dtype=bool)
    is_left[segments[key].variables][deleted[deleted < len(is_left[segments[key].variables])]] = False
    place = np.append(0, np.cumsum(is_left)).tolist()

    def narrowed(segment: Segment) -> Segment:
        old, names = segment.variables, segment.names
        kept_names = names and tuple(itertools.compress(names, is_left[old]))
        return Segment(slice(place[old.start], place[old.stop]), kept_names)

    return {name: narrowed(segment) for name, segment in segments.items()}, is_left


@dataclass(frozen=True)
class Restart:
    """An iterate in the caller's units."""

    segments: Segments
    role: NDArray[np.int8]
    value: Array
    price: Array
    dual_weight: Array

    @classmethod
    def of(cls, work: Workspace, segments: Segments) -> "Restart":
        s, scaling = work.state, work.scaling
        value, price = s.value * scaling.unit, s.price * scaling.price_unit
        return cls(segments, s.role.astype(np.int8), value, price, s.dual_weight.copy())

    def load(self, work: Workspace, here: Indices | slice, there: Indices | slice) -> None:
        """Give the workspace's variables `here` the roles, values and prices of those `there`."""
        s, scaling = work.state, work.scaling
        s.role[here], s.basis.is_outdated = self.role[there], True
        s.value[here] = self.value[there] / scaling.unit[here]
        s.price[here] = self.price[there] / scaling.price_unit[here]

    def without(self, key: str, deleted: Indices) -> "Restart":
        segments, left = without_variables(self.segments, key, deleted)
        return Restart(segments, self.role[left], self.value[left], self.price[left], self.dual_weight[left])


def start_warm(work: Workspace, segments: Segments, old: Restart) -> None:
    """Take over what is still there. New columns are nonbasic and new rows basic."""
    s, form, n = work.state, work.form, work.form.columns
    s.role[:n], s.role[n:] = NONBASIC, BASIC
    s.value[:], s.price[:], s.dual_weight[:] = 0.0, 0.0, 1.0
    here, there = match_segments(segments, old.segments)
    old.load(work, here, there)
    s.dual_weight[here] = old.dual_weight[there]
    for k, rows in enumerate(form.term_rows):
        if f"term {k}" in segments and f"term {k}" not in old.segments and f"own {k}" in old.segments:
            _move_kinks_to_rows(work, rows)
    # Removals unbalance the basis. Any choice will do: the factorization repairs a singular one.
    if excess := np.count_nonzero(s.role == BASIC) - form.rows:
        s.role[np.flatnonzero(s.role == BASIC)[: max(excess, 0)]] = SUPERBASIC
        s.role[n + np.flatnonzero(s.role[n:] != BASIC)[: max(-excess, 0)]] = BASIC


def _move_kinks_to_rows(work: Workspace, rows: slice) -> None:
    """A term that lay on x itself has become one on rows that copy x, as new columns make it."""
    s, unit = work.state, work.scaling.unit
    x = np.arange(min(rows.stop - rows.start, work.form.x.stop))
    copies = rows.start + x
    s.value[copies] = s.value[x] * unit[x] / unit[copies]
    s.price[copies] = s.price[x] * unit[copies] / unit[x]
    is_on_kink = (s.role[x] == NONBASIC) & (work.lower[x] < s.value[x]) & (s.value[x] < work.upper[x])
    s.role[x[is_on_kink]], s.role[copies[is_on_kink]] = BASIC, NONBASIC
