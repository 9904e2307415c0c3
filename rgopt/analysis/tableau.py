"""How far a cost or a held row can move before an optimal basis has to change.

In the standard form [M -I] v = 0, let K be the square part of M in the held rows and the basic columns. The
rows with basic activities need no factors. The price of a variable is  z = [M -I]'y - cost.

    held row i moves by t:            the basic columns move by  t K^-1 e_i,  and the activities with them
    basic column j costs t more:      the held rows' y moves by  t K^-T e_j,  and the prices with it

The basis stays optimal while every basic value stays on its piece, and every other price within the slopes
at its value. So both ranges are one ratio test. All is in the engine's units, where rounding can be told
from a small rate.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from rgopt.engine.form.standard import StandardForm
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array, Indices
from rgopt.model.roles import BASIC
from rgopt.model.term import Pieces

NOISE = 1e-11  # of the largest rate in a ratio test: what counts as zero
BATCH_ENTRIES = 250_000  # of the tableau, held at one time


class Tableau:
    def __init__(self, work: Workspace) -> None:
        """At the optimal basis with which a solve has left the workspace."""
        from scipy.sparse.linalg import splu  # which would slow the start of every command

        form, s, M = work.form, work.state, work.matrix
        n, self.unit = form.columns, work.scaling.unit
        self.value, price = s.value * self.unit, s.price * work.scaling.price_unit
        self.is_basic = is_basic = s.role == BASIC
        self.basic, self.held = np.flatnonzero(is_basic[:n]), n + np.flatnonzero(~is_basic[n:])
        self.basic_columns, self.held_rows = M[:, self.basic], M[self.held - n]
        self.factors = splu(sp.csc_array(self.held_rows[:, self.basic]))
        # How far down (first row) and up each basic's value, and each other variable's price, may go.
        value_room = _room(self.value, *_pieces_of(form, price))
        self.room = np.where(is_basic, value_room, _room(price, *form.subdifferential(self.value)))

    def cost_steps(self, columns: Indices) -> Array:
        """The least and the largest change of each column's cost, as two rows."""
        steps, is_basic = -self.room[::-1, columns], self.is_basic[columns]
        others = np.flatnonzero(~self.is_basic[: self.held_rows.shape[1]])
        in_others, variables = self.held_rows[:, others].T, np.append(others, self.held)

        def price_rates(units: Array) -> Array:
            y = self.factors.solve(units, "T")
            return np.vstack([in_others @ y, -y])

        room = self.room[:, variables] * self.unit[variables]
        places = self.basic.searchsorted(columns[is_basic])
        steps[:, is_basic] = self._ratio_tests(places, price_rates, room) / self.unit[columns[is_basic]]
        return steps

    def value_steps(self, held: Indices) -> Array:
        """The least and the largest move of each of these held activities, as two rows."""
        n = self.held_rows.shape[1]
        loose = np.flatnonzero(self.is_basic[n:])
        in_loose, variables = self.basic_columns[loose], np.append(self.basic, n + loose)

        def value_rates(units: Array) -> Array:
            x = self.factors.solve(units)
            return np.vstack([x, in_loose @ x])

        room = self.room[:, variables] / self.unit[variables]
        return self._ratio_tests(self.held.searchsorted(held), value_rates, room) * self.unit[held]

    def _ratio_tests(self, places: Indices, rates_of: Callable[[Array], Array], room: Array) -> Array:
        """For the unit vector of each place in K, the steps back and forth that its rates leave room for."""
        steps, batch = np.empty((2, len(places))), 1 + BATCH_ENTRIES // (1 + len(self.unit))
        down, up = room[:, :, None]
        for first in range(0, len(places), batch):
            chosen = slice(first, first + batch)
            rates = rates_of(np.equal.outer(np.arange(len(self.basic)), places[chosen]).astype(float))
            counts = np.abs(rates) > NOISE * np.abs(rates).max(axis=0)
            rises, divisor = rates > 0, np.where(counts, rates, 1.0)
            steps[0, chosen] = np.max(np.where(rises, down, up) / divisor, 0, initial=-np.inf, where=counts)
            steps[1, chosen] = np.min(np.where(rises, up, down) / divisor, 0, initial=np.inf, where=counts)
        return steps


def _room(here: Array, low: Array, high: Array) -> Array:
    """Whatever the tolerances have let out of its range counts as on the edge."""
    return np.array([np.minimum(low - here, 0.0), np.maximum(high - here, 0.0)])


def _pieces_of(form: StandardForm, price: Array) -> tuple[Array, Array]:
    """The ends of each variable's piece. Its price tells which, also where its value lies on a kink."""
    low, high = _ends(form.pieces, price)
    return np.maximum(low, form.lower), np.minimum(high, form.upper)


def _ends(pieces: Pieces, price: Array) -> Array:
    """Of the stretch on which each function has the slope nearest to its price."""
    kinks, slopes, first = pieces.kinks, pieces.slopes, pieces.slopes.start[:-1]
    slope = slopes.flat[first + slopes.nearest(price)]
    left, right = kinks.intervals()
    last = slopes.count_below(np.nextafter(slope, np.inf)) - 1
    return np.array([left[first + slopes.count_below(slope)], right[first + last]])
