"""The piecewise-linear terms. Their kinks reach the engine as they are, never as extra columns."""

from typing import Any

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array, Matrix
from rgopt.model.levels import find_misses, find_slopes
from rgopt.model.ragged import Ragged
from rgopt.model.term import CostRows, Pieces, RowTerm


class PiecewiseLinear(RowTerm):
    """sum_i phi_i(t_i) with t = Tx, for convex piecewise-linear phi_i with phi_i(0) = 0.

    Parameters
    ----------
    T : matrix or None
        None means t = x.
    kinks : one row for all, a 2-D array, or rows of different lengths
        In increasing order.
    slopes : the same
        One more than the kinks in each row, from left to right, never decreasing.
    """

    def __init__(self, T: Any, kinks: Any, slopes: Any) -> None:
        self.kinks, self.slopes = Ragged.parse("kinks", kinks), Ragged.parse("slopes", slopes)
        self._set_rows(T, kinks=self.kinks, slopes=self.slopes)
        require_sizes("slopes", self.slopes, self.kinks.sizes + 1, "one more than kinks")
        self.kinks.refuse("kinks", self.kinks.descents(), "kinks must be in increasing order")
        self.slopes.refuse("slopes", self.slopes.descents(), "the slopes of a convex cost never decrease")

    def _pieces(self, count: int) -> Pieces:
        return Pieces(self.kinks.spread(count), self.slopes.spread(count))

    def _cost(self, t: Array) -> float:
        origin, end = self.kinks.spread(len(t)).overlaps(t)
        return float(self.slopes.spread(len(t)).flat @ (end - origin))


class SimpleRecourse(RowTerm):
    """sum_i E[shortage_i (h_i - t_i)+ + surplus_i (t_i - h_i)+] for tenders t = Tx and discrete demands h.

    Parameters
    ----------
    T : matrix or None
        None means t = x.
    levels : one row for all, a 2-D array, or rows of different lengths
        The values of each h_i, in any order; they may repeat.
    probabilities : like `levels`, or None for equally likely levels
        Each row sums to 1.
    shortage, surplus : number or vector
        Unit costs. One may be negative (a salvage value) as long as their sum is not.
    """

    def __init__(self, T: Any, levels: Any, probabilities: Any, shortage: Any, surplus: Any) -> None:
        self.levels = Ragged.parse("levels", levels)
        sizes = self.levels.sizes
        if not sizes.all():
            raise ValueError(f"levels[{np.argmin(sizes)}] is empty, but a demand needs at least one level")
        if probabilities is None:
            probabilities = Ragged(self.levels.start, checks.frozen(self.levels.each(1 / sizes)))
        self.probabilities = chances = Ragged.parse("probabilities", probabilities)
        self.shortage, self.surplus = checks.finite("shortage", shortage), checks.finite("surplus", surplus)
        self._set_rows(
            T, levels=self.levels, probabilities=chances, shortage=self.shortage, surplus=self.surplus
        )
        require_sizes("probabilities", chances, sizes, "one for each of levels")
        chances.refuse("probabilities", chances.flat < 0, "must not be negative")
        require_total_one(chances.sums(chances.flat))
        require_convex_recourse(self.shortage, self.surplus)

    def _pieces(self, count: int) -> Pieces:
        (levels, order), chances = self.levels.spread(count).sorted(), self.probabilities.spread(count)
        slopes = Ragged(levels.start + np.arange(count + 1), np.empty(len(levels.flat) + count))
        shortage, surplus = self.shortage + np.zeros(count), self.surplus + np.zeros(count)
        find_slopes(levels.start, chances.flat[order], shortage, surplus, slopes.flat)
        return Pieces(levels, slopes)

    def _cost(self, t: Array) -> float:
        levels = self.levels.spread(len(t))
        chances = self.probabilities.spread(len(t))
        under, over = np.empty((2, len(t)))
        find_misses(levels.start, levels.flat, chances.flat, np.ascontiguousarray(t, float), under, over)
        return float((self.surplus * over + self.shortage * under).sum())


class Absolute(RowTerm):
    """sum_i weights_i |t_i - center_i| with t = Tx, or t = x where `T` is None."""

    def __init__(self, T: Any = None, center: Any = 0.0, weights: Any = 1.0) -> None:
        self.center, self.weights = checks.finite("center", center), checks.nonnegative("weights", weights)
        self._set_rows(T, center=self.center, weights=self.weights)

    def _pieces(self, count: int) -> Pieces:
        return Pieces.one_kink(count, self.center, -self.weights, self.weights)

    def _cost(self, t: Array) -> float:
        return float(np.sum(self.weights * np.abs(t - self.center)))


class Hinge(RowTerm):
    """sum_i weights_i max(t_i - threshold_i, 0) with t = Tx, or t = x where `T` is None."""

    def __init__(self, T: Any = None, threshold: Any = 0.0, weights: Any = 1.0) -> None:
        self.threshold = checks.finite("threshold", threshold)
        self.weights = checks.nonnegative("weights", weights)
        self._set_rows(T, threshold=self.threshold, weights=self.weights)

    def _pieces(self, count: int) -> Pieces:
        return Pieces.one_kink(count, self.threshold, 0.0, self.weights)

    def _cost(self, t: Array) -> float:
        return float(np.sum(self.weights * np.maximum(t - self.threshold, 0.0)))


class Quantile(RowTerm):
    """The loss of quantile regression: sum_i weights_i max(tau e_i, (tau - 1) e_i) with e = y - Xx.

    `tau` lies in [0, 1] and may differ by row. For an intercept, give `X` a column of ones.
    """

    def __init__(self, X: Any, y: Any, tau: Any = 0.5, weights: Any = None) -> None:
        self.y, self.tau = checks.finite("y", y), checks.finite("tau", tau)
        checks.require("tau", self.tau, (self.tau >= 0) & (self.tau <= 1), "must lie in [0, 1]")
        self.weights = checks.nonnegative("weights", 1.0 if weights is None else weights)
        self._set_rows(X, "X", y=self.y, tau=self.tau, weights=self.weights)

    @property
    def X(self) -> Matrix | None:
        return self.T

    def _pieces(self, count: int) -> Pieces:
        return Pieces.one_kink(count, self.y, -self.tau * self.weights, (1 - self.tau) * self.weights)

    def _cost(self, t: Array) -> float:
        error = self.y - t
        return float(np.sum(self.weights * np.maximum(self.tau * error, (self.tau - 1) * error)))


class CVaR(RowTerm):
    """`weight` times the mean of the worst 1 - alpha of the losses t = Tx (conditional value at risk).

    Parameters
    ----------
    T : matrix or None
        One row per scenario; for a portfolio, minus the returns. None means t = x.
    alpha : float
        The confidence level, in [0, 1).
    probabilities : vector, optional
        Of the scenarios; equal by default.
    weight : float
    """

    def __init__(self, T: Any, alpha: float = 0.95, probabilities: Any = None, weight: float = 1.0) -> None:
        self.alpha, self.weight = checks.scalar("alpha", alpha), checks.scalar("weight", weight)
        if not 0 <= self.alpha < 1:
            raise ValueError(f"alpha is {self.alpha}, but must lie in [0, 1)")
        checks.nonnegative("weight", weight)
        self.probabilities = None
        if probabilities is not None:
            self.probabilities = np.atleast_1d(checks.nonnegative("probabilities", probabilities))
            require_total_one(np.asarray(self.probabilities.sum()))
        chances = np.ones(()) if self.probabilities is None else self.probabilities
        self._set_rows(T, probabilities=chances)
        if self._count == 0:
            raise ValueError("T has no rows, but CVaR needs at least one scenario")

    def _tail_weights(self, count: int) -> Array:
        chances = np.ones(count) if self.probabilities is None else self.probabilities
        return chances / (chances.sum() * (1 - self.alpha))

    def _pieces(self, count: int) -> Pieces:
        return Pieces.one_kink(count, 0.0, 0.0, self.weight * self._tail_weights(count))

    def _rows(self, variables: int) -> CostRows:
        """Rockafellar and Uryasev's form: the minimum over u of u + E(t - u)+ / (1 - alpha)."""
        pieces = super()._rows(variables).pieces
        return CostRows(self.T, pieces, -np.ones((len(pieces.kinks), 1)), np.array([self.weight]))

    def _slopes(self, t: Array) -> Array:
        worst_first, shares = np.argsort(-t), np.empty(len(t))
        taken = np.minimum(np.cumsum(self._tail_weights(len(t))[worst_first]), 1.0)
        shares[worst_first] = np.diff(taken, prepend=0.0)
        return self.weight * shares

    def _cost(self, t: Array) -> float:
        return float(self._slopes(t) @ t)


def require_total_one(totals: Array) -> None:
    good = np.abs(totals - 1) <= checks.PROBABILITY_SLACK
    checks.require("the sum of probabilities", totals, good, "must be 1")


def require_convex_recourse(shortage: Array, surplus: Array) -> None:
    total = np.asarray(shortage + surplus)
    checks.require("(shortage + surplus)", total, total >= 0, "a negative sum makes the cost nonconvex")


def require_sizes(name: str, table: Ragged, expected: Any, rule: str) -> None:
    found, expected = np.broadcast_arrays(table.sizes, expected)
    if (found != expected).any():
        i = np.argmax(found != expected)
        raise ValueError(f"{name}[{i}] has {found[i]} entries, but needs {expected[i]}: {rule}")
