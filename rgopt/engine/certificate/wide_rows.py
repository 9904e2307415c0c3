"""Solve a problem whose rows disagree by less than the tolerance, by giving them a share of it.

Row i may be missed by its allowance w_i. If a Farkas vector y shows a gap, then moving every side out by
share * w_i closes that gap at  share = gap / sum |y_i| w_i. Twice that is taken, and the steps go on; a gap
that needs a share of one is real. So the rows are missed by about as much as they disagree, and no more.
A gap too small to be proved is closed by widths a little above rounding errors.

If the rows have huge prices, the widths rather than the data decide the optimum. The proof then stands.
"""

from functools import cached_property

import numpy as np

from rgopt.engine.certificate.optimality import ROUNDING, TINY, Optimality, row_sizes
from rgopt.engine.certificate.rays import RAY_MARGIN, Farkas
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array

GROWTH, LARGEST_SHARE = 2.0, 0.99
LARGEST_EFFECT = 10.0  # tolerances
FIRST_ROUNDING, LAST_ROUNDING, ROUNDING_GROWTH = ROUNDING / 2, 5 * RAY_MARGIN, 10.0  # of a row's terms


class WideRows:
    def __init__(self, work: Workspace) -> None:
        self.work, self.form = work, work.form
        self.tolerance = work.monitor.options.feasibility_tolerance
        self.share = self._rounding = 0.0  # of the allowances, and of the rows' terms
        constraints, n = self.form.constraints, self.form.columns
        self._rows = slice(constraints.start - n, constraints.stop - n)  # of M

    @cached_property
    def _stated(self) -> tuple[Array, Array]:
        """The bounds of the rows, taken before any is moved."""
        form = self.form
        return form.lower[form.constraints].copy(), form.upper[form.constraints].copy()

    @property
    def is_wide(self) -> bool:
        return self.share > 0 or self._rounding > 0

    def _sizes(self) -> Array:
        """Of the rows' terms at the iterate, which may be far from meeting them."""
        form, scaling = self.form, self.work.scaling
        v = np.clip(self.work.state.value * scaling.unit, form.lower, form.upper)
        sizes = row_sizes(form, scaling, v)[self._rows]
        return np.maximum(sizes, np.abs(np.clip(0.0, *self._stated)))

    def _allowance(self, sizes: Array) -> Array:
        return np.maximum(self.tolerance * np.minimum(sizes, 1.0), ROUNDING * sizes)

    def close_gap(self, farkas: Farkas) -> bool:
        """False if the tolerance is too small for that."""
        reach = float(np.abs(farkas.y[self._rows]) @ self._allowance(self._sizes()))
        if not farkas.gap < (LARGEST_SHARE - self.share) * reach:
            return False
        self.share = min(GROWTH * (self.share + farkas.gap / reach), LARGEST_SHARE)
        self.refit()
        return True

    def allow_rounding(self) -> None:
        self._rounding = min(max(ROUNDING_GROWTH * self._rounding, FIRST_ROUNDING), LAST_ROUNDING)
        self.refit()

    def refit(self) -> None:
        """Give the rows the widths that suit their sizes at the iterate."""
        sizes, (lower, upper) = self._sizes(), self._stated
        allowance = self._allowance(sizes)
        width = np.clip(self._rounding * sizes, self.share * allowance, LARGEST_SHARE * allowance)
        self.work.move_rows(lower - width, upper + width)

    def decides_optimum(self, c: Optimality) -> bool:
        """Whether the misses are worth much, against the objective's terms at the solution's size."""
        if not self.share:
            return False
        unit, rows = self.work.scaling.unit, self._rows
        slopes = np.abs(self.form.cost + c.smooth_gradient) + np.abs(c.slopes)
        terms = slopes @ unit * np.abs(c.v / unit).max()
        return bool(np.abs(c.y[rows]) @ c.primal.error[rows] > LARGEST_EFFECT * self.tolerance * terms)

    def judge_as_stated(self, c: Optimality) -> None:
        """Replace the errors of the wide rows by those of the caller's own."""
        r, rows = c.primal, self._rows
        activity = self.form.M.times(c.v)[rows]
        r.error[rows] = np.abs(activity - np.clip(activity, *self._stated))
        r.failed[rows] |= ~(r.error[rows] <= self._allowance(r.size[rows]))
        r.holds = not r.failed.any()
        r.largest = (r.error / np.maximum(r.size, r.error + TINY)).max(initial=0.0)
