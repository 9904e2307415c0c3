"""Solve a problem whose rows disagree by less than the tolerance, by giving them a share of it.

Row i may be missed by its allowance w_i. If a Farkas vector y shows a gap, then moving every side out by
share * w_i closes that gap at  share = gap / sum |y_i| w_i. Twice that is taken, and the steps go on; a gap
that needs a share of one is real. So the rows are missed by about as much as they disagree, and no more.
A gap too small to be proved is closed by widths a little above rounding errors.

If the rows have huge prices, the widths rather than the data decide the optimum. The proof then stands.
"""

import numpy as np

from rgopt.engine.certificate.optimality import RAY_MARGIN, ROUNDING, Farkas, Optimality, Residual, row_sizes
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Array

GROWTH, LARGEST_SHARE = 2.0, 0.99
LARGEST_EFFECT = 10.0  # tolerances
FIRST_ROUNDING, LAST_ROUNDING, ROUNDING_GROWTH = ROUNDING / 2, 5 * RAY_MARGIN, 10.0  # of a row's terms


class WideRows:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.form = engine, engine.form
        self.tolerance = engine.monitor.options.feasibility_tolerance
        self.share = self._rounding = 0.0  # of the allowances, and of the rows' terms
        constraints, n = self.form.constraints, self.form.columns
        self._rows = slice(constraints.start - n, constraints.stop - n)  # of M

    @property
    def is_wide(self) -> bool:
        return self.share > 0 or self._rounding > 0

    def _sizes(self) -> Array:
        """Of the rows' terms at the iterate, which may be far from meeting them."""
        form, problem, scaling = self.form, self.form.problem, self.engine.scaling
        v = np.clip(self.engine.state.value * scaling.unit, form.lower, form.upper)
        sizes = row_sizes(form, scaling, v)[self._rows]
        return np.maximum(sizes, np.abs(np.clip(0.0, problem.row_lower, problem.row_upper)))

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
        sizes, problem = self._sizes(), self.form.problem
        allowance = self._allowance(sizes)
        width = np.clip(self._rounding * sizes, self.share * allowance, LARGEST_SHARE * allowance)
        self.engine.move_rows(problem.row_lower - width, problem.row_upper + width)

    def decides_optimum(self, conditions: Optimality, stated: Residual) -> bool:
        """Whether the misses are worth much, against the objective's terms at the solution's size."""
        if not self.share:
            return False
        unit, rows = self.engine.scaling.unit, self._rows
        slopes = np.abs(conditions.gradient) + np.abs(conditions.slopes)
        terms = slopes @ unit * np.abs(conditions.v / unit).max()
        return bool(np.abs(conditions.y[rows]) @ stated.error[rows] > LARGEST_EFFECT * self.tolerance * terms)

    def as_stated(self, wide: Residual, v: Array) -> Residual:
        """The errors of the caller's own rows at v, from those of the wide ones."""
        problem, error, failed = self.form.problem, wide.error.copy(), wide.failed.copy()
        activity = self.form.M.times(v[: self.form.columns])[self._rows]
        error[self._rows] = np.abs(activity - np.clip(activity, problem.row_lower, problem.row_upper))
        failed[self._rows] |= ~(error[self._rows] <= self._allowance(wide.size[self._rows]))
        return Residual(error, wide.size, failed)
