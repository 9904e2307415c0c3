"""A start for tall dense problems, in which few rows ever matter (Portnoy and Koenker, 1997).

An iteration reads every dense row, yet near the optimum only the rows near a kink can reach one. So:

1. Find a centre: the caller's start, or the optimum for a sample of the rows with their slopes scaled up.
2. Keep the rows nearest to a kink there. The others stay on their pieces, which makes them a linear cost.
3. Solve. If no row that was left out has left its piece, the basis is optimal for all. If a few have, add
   them. If many have, the band was too narrow: keep twice as many.

With m rows of width p, a sample of s misses the optimum by about sqrt(p / s), so m sqrt(p / s) rows are in
doubt. Both problems are then equally large for s = (p m^2)^(1/3). The engine goes on from the last basis.
"""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from rgopt.engine.form.standard import Block
from rgopt.engine.iterate.basis import BASIC
from rgopt.engine.iterate.state import seat
from rgopt.engine.loop import Driver
from rgopt.engine.starts.warm import start_cold
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.result import Status
from rgopt.model.term import Pieces

SAMPLE, BAND = 1.3, 2.0  # times (p m^2)^(1/3)
MIN_ROWS, MAX_SHARE = 3000, 0.5  # of the dense rows; and the share of them from which a band saves nothing
FEW_STRAYS = 0.25  # of the band
FLAT = 1e-12  # of the largest eigenvalue of the Gram matrix: a direction in which no row moves
CHUNK = 100_000  # entries that are whitened at a time


def sift(engine: Engine, origin: str) -> str:
    """Improve the engine's start if its rows are tall and dense, and return the start's new origin."""
    rows, width = engine.form.M.dense.shape
    if rows < MIN_ROWS or BAND * (size := (width * rows**2) ** (1 / 3)) > MAX_SHARE * rows:
        return origin
    sieve = _Sieve(engine)
    if origin != "cold" and sieve.solve_band(int(BAND * size)):
        return "warm"
    if not sieve.solve_sample(int(SAMPLE * size)):
        return origin
    while BAND * size <= MAX_SHARE * rows and not sieve.solve_band(int(BAND * size)):
        size *= 2
    return "warm"


class _Sieve:
    """The engine's own iterate is the centre."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.form, self.state = engine, engine.form, engine.state
        self.first = self.form.columns + self.form.M.sparse_rows  # the first dense row's variable
        self.rows = self.form.size - self.first

    def solve_sample(self, size: int) -> bool:
        rows = np.sort(np.random.default_rng(0).choice(self.rows, size, replace=False))
        part = self._part(rows, self.rows / size, self.form.cost[: self.form.columns])
        start_cold(part.state, part.form)
        if not self._solves(part, sift(part, "cold"), "sample"):
            return False
        self._adopt(part, rows)
        return True

    def solve_band(self, size: int) -> bool:
        """False if it is too narrow; the centre then stays."""
        s, dense = self.state, slice(self.first, None)
        _place_rows(self.engine)
        room = np.where(s.role == BASIC, np.minimum(s.value - s.low, s.high - s.value), -np.inf)[dense]
        room /= self._leverage
        kept, part = room == -np.inf, None
        kept[np.argpartition(room, size)[:size]] = True
        rows = np.flatnonzero(kept)
        while True:
            part = self._continued(part or self.engine, rows, kept)
            rows = np.flatnonzero(kept)
            if not self._solves(part, "warm", "band"):
                return False
            strays = self._strays(part) & ~kept
            if not strays.any():
                self._adopt(part, rows)
                return True
            kept |= strays
            if np.count_nonzero(kept) > (1 + FEW_STRAYS) * size:
                return False

    @cached_property
    def _leverage(self) -> Array:
        """How far each row moves with a typical error of the centre, up to a common factor."""
        dense = self.state.matrix.dense
        spreads, axes = np.linalg.eigh(dense.T @ dense)
        whitening = axes / np.sqrt(np.maximum(spreads, FLAT * spreads[-1]))
        parts = np.array_split(dense, dense.size // CHUNK + 1)
        return np.concatenate([np.linalg.norm(part @ whitening, axis=1) for part in parts]) + FLAT

    def _strays(self, part: Engine) -> Mask:
        s, values = self.state, _values(self.engine, part)
        return (np.maximum(s.low - values, values - s.high) > s.value_tolerance)[self.first :]

    def _continued(self, last: Engine, last_rows: Indices, kept: Mask) -> Engine:
        """The problem of the rows kept, started where the last one ended."""
        form, engine, rows = self.form, self.engine, np.flatnonzero(kept)
        slopes = (self.state.price * engine.scaling.price_unit)[form.columns :]
        slopes[: form.M.sparse_rows] = slopes[form.M.sparse_rows :][kept] = 0.0
        part = self._part(rows, 1.0, form.cost[: form.columns] + form.M.transposed_times(slopes))
        _transfer(engine, self._variables(rows), part, slice(None))
        if last is not engine:
            _transfer(last, slice(None), part, self._variables(np.searchsorted(rows, last_rows)))
            _place_rows(part)  # primal steps mend the new rows in far fewer iterations than dual ones
        return part

    def _variables(self, rows: Indices) -> Indices:
        return np.append(np.arange(self.first), self.first + rows)

    def _part(self, rows: Indices, weight: float, cost: Array) -> Engine:
        form, variables = copy.copy(self.form), self._variables(rows)
        form.M = replace(form.M, dense=form.M.dense[rows])
        form.size, form.rows = len(variables), len(variables) - form.columns
        form.lower, form.upper = form.lower[variables], form.upper[variables]
        form.cost = np.append(cost, np.zeros(form.rows))
        form.blocks = [
            block if block.variables.start < self.first else _thinned(block, variables, weight)
            for block in form.blocks
        ]
        return Engine(form, self.engine.monitor.for_subproblem())

    def _solves(self, part: Engine, origin: str, phase: str) -> bool:
        self.engine.log(phase)
        status = Driver(part, origin, has_all_rows=False).run().status
        self.engine.journal.absorb(part.journal)
        return status is Status.OPTIMAL

    def _adopt(self, part: Engine, rows: Indices) -> None:
        self.state.role[self.first :] = BASIC
        _transfer(part, slice(None), self.engine, self._variables(rows))


def _values(engine: Engine, source: Engine) -> Array:
    """Of all the engine's variables, at the source's columns."""
    n = engine.form.columns
    return engine.form.with_rows(source.state.value[:n] * source.scaling.unit[:n]) / engine.scaling.unit


def _place_rows(engine: Engine) -> None:
    """Give the basic rows the values that the columns imply, and the pieces that hold them."""
    s = engine.state
    np.copyto(s.value, _values(engine, engine), where=s.role == BASIC)
    seat(s, False, False)


def _thinned(block: Block, variables: Indices, weight: float) -> Block:
    start, stop = map(int, np.searchsorted(variables, [block.variables.start, block.variables.stop]))
    rows = variables[start:stop] - block.variables.start
    slopes = block.pieces.slopes.take(rows)
    return Block(
        slice(start, stop), Pieces(block.pieces.kinks.take(rows), replace(slopes, flat=weight * slopes.flat))
    )


def _transfer(source: Engine, there: Indices | slice, target: Engine, here: Indices | slice) -> None:
    s, t = source.state, target.state
    t.role[here], t.basis.is_outdated = s.role[there], True
    t.value[here] = s.value[there] * source.scaling.unit[there] / target.scaling.unit[here]
    t.price[here] = s.price[there] * source.scaling.price_unit[there] / target.scaling.price_unit[here]
