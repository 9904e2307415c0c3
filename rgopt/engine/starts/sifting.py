"""A start for tall dense problems, in which few rows ever matter (Portnoy and Koenker, 1997).

An iteration reads every dense row, yet near the optimum only the rows near a kink can reach one. So:

1. Find a centre: the caller's start, or the optimum for a sample of the rows with their slopes scaled up.
2. Keep the rows nearest to a kink there. The others stay on their pieces, which makes them a linear cost.
3. Solve. If no row that was left out has left its piece, the basis is optimal for all. If a few have, add
   them. If many have, the band was too narrow: keep twice as many.

With m rows of width p, a sample of s misses the optimum by about sqrt(p / s), so m sqrt(p / s) rows are in
doubt. Both problems are then equally large for s = (p m^2)^(1/3). The engine goes on from the last basis.
"""

from collections.abc import Callable

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.state import locate
from rgopt.engine.monitor import Stopped
from rgopt.engine.progress import log
from rgopt.engine.starts.crash import start_cold
from rgopt.engine.starts.warm import Restart
from rgopt.engine.strategy import Origin
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array, Indices, Mask
from rgopt.model.result import LIMITS, Status
from rgopt.model.roles import BASIC

FEW_STRAYS = 0.25  # of the band


def start_sifted(work: Workspace, minimize: Callable[[Workspace], Verdict]) -> None:
    sieve, (sample, band) = _Sieve(work, minimize), strategy.sifting_sizes(*work.form.M.dense.shape)
    # An unfinished solve may have left any point, and a band around a poor centre costs more than a sample.
    if work.origin in (Origin.COLD, Origin.UNFINISHED) or not sieve.solve_band(band):
        if not sieve.solve_sample(sample):
            return
        while strategy.is_narrow_band(band, sieve.rows) and not sieve.solve_band(band):
            band *= 2
    work.origin = Origin.BASIS


class _Sieve:
    """The workspace's own iterate is the centre."""

    def __init__(self, work: Workspace, minimize: Callable[[Workspace], Verdict]) -> None:
        self.work, self.form, self.state, self.minimize = work, work.form, work.state, minimize
        self.first = self.form.columns + self.form.M.sparse_rows  # the first dense row's variable
        self.rows = self.form.size - self.first
        self.has_bounds = bool(
            np.isfinite([self.form.lower[self.first :], self.form.upper[self.first :]]).any()
        )

    def solve_sample(self, size: int) -> bool:
        rows = np.sort(np.random.default_rng(0).choice(self.rows, size, replace=False))
        form = self.form.with_dense_rows(rows, self.rows / size, self.form.cost[: self.form.columns])
        with self.work.auxiliary(form) as part:
            start_cold(part)
            verdict = self._solve(part, "sample")
        self._stop_at_limit(verdict, part, rows)
        if verdict.status is Status.OPTIMAL:
            self._adopt(part, rows)
        return verdict.status is Status.OPTIMAL

    def solve_band(self, size: int) -> bool:
        """False if it is too narrow; the centre then stays."""
        s, dense = self.state, slice(self.first, None)
        _place_rows(self.work)
        room = np.where(s.role == BASIC, np.minimum(s.value - s.low, s.high - s.value), -np.inf)[dense]
        room /= self.work.leverages
        kept = room == -np.inf
        kept[np.argpartition(room, size)[:size]] = True
        last: tuple[Workspace, Indices] | None = None
        while True:
            rows = np.flatnonzero(kept)
            with self.work.auxiliary(self._band(rows)) as part:
                self._continue(part, rows, last)
                verdict, last = self._solve(part, "band"), (part, rows)
            self._stop_at_limit(verdict, part, rows)
            if verdict.status is not Status.OPTIMAL:
                return False
            strays = self._strays(part) & ~kept
            if not strays.any():
                self._adopt(part, rows)
                return True
            kept |= strays
            if np.count_nonzero(kept) > (1 + FEW_STRAYS) * size:
                return False

    def _strays(self, part: Workspace) -> Mask:
        s, values = self.state, _values(self.work, part)
        return (np.maximum(s.low - values, values - s.high) > s.value_tolerance)[self.first :]

    def _band(self, rows: Indices) -> StandardForm:
        """The rows that are left out keep their slopes at the centre."""
        form = self.form
        slopes = (self.state.price * self.work.scaling.price_unit)[form.columns :]
        slopes[: form.M.sparse_rows] = slopes[form.M.sparse_rows + rows] = 0.0
        return form.with_dense_rows(rows, 1.0, form.cost[: form.columns] + form.M.transposed_times(slopes))

    def _continue(self, part: Workspace, rows: Indices, last: tuple[Workspace, Indices] | None) -> None:
        """Start a band at the centre, or where the last and narrower one ended."""
        part.origin = Origin.SIFTED
        Restart.of(self.work, {}).load(part, slice(None), self._variables(rows))
        if last is not None:
            Restart.of(last[0], {}).load(part, self._variables(np.searchsorted(rows, last[1])), slice(None))
            _place_rows(part)  # primal steps mend the new rows in far fewer iterations than dual ones

    def _variables(self, rows: Indices) -> Indices:
        return np.append(np.arange(self.first), self.first + rows)

    def _solve(self, part: Workspace, phase: str) -> Verdict:
        part.omits_constraints |= self.has_bounds
        log(self.work, phase)
        return self.minimize(part)

    def _stop_at_limit(self, verdict: Verdict, part: Workspace, rows: Indices) -> None:
        """The solve then returns the last point that it has shown."""
        if verdict.status in LIMITS:
            self._adopt(part, rows)
            _place_rows(self.work)
            raise Stopped(verdict.status, verdict.message)

    def _adopt(self, part: Workspace, rows: Indices) -> None:
        self.state.role[self.first :] = BASIC
        Restart.of(part, {}).load(self.work, self._variables(rows), slice(None))


def _values(work: Workspace, source: Workspace) -> Array:
    """Of all the workspace's variables, at the source's columns."""
    n = work.form.columns
    return work.form.with_rows(source.state.value[:n] * source.scaling.unit[:n]) / work.scaling.unit


def _place_rows(work: Workspace) -> None:
    """Give the basic rows the values that the columns imply, and the pieces that hold them."""
    s = work.state
    np.copyto(s.value, _values(work, work), where=s.role == BASIC)
    locate(s, False, False)
