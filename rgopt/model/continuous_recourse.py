"""Simple recourse against continuous demands: a smooth separable cost."""

from typing import Any

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array
from rgopt.model.demand import DemandGroup, group_demands
from rgopt.model.distributions import check_marginals
from rgopt.model.piecewise import require_convex_recourse
from rgopt.model.term import Curve, Pieces, RowTerm


class ContinuousRecourse(RowTerm):
    """sum_i E[shortage_i (h_i - t_i)+ + surplus_i (t_i - h_i)+] for tenders t = Tx and continuous demands h.

    Parameters
    ----------
    T : matrix or None
        None means t = x.
    distributions : scipy.stats distributions with finite means
        One for each row, or a single one whose parameters are numbers or have an entry for each row.
        Of SciPy's old or new style. Normal, uniform, exponential and lognormal ones, their mixtures and
        histograms have closed forms; others use quadrature.
    shortage, surplus : number or vector
        Unit costs. One may be negative as long as their sum is not.
    """

    def __init__(self, T: Any, distributions: Any, shortage: Any, surplus: Any) -> None:
        self.distributions = tuple(distributions) if checks.is_list(distributions) else distributions
        self.shortage, self.surplus = checks.finite("shortage", shortage), checks.finite("surplus", surplus)
        self._set_rows(
            T, distributions=check_marginals(self.distributions), shortage=self.shortage, surplus=self.surplus
        )
        require_convex_recourse(self.shortage, self.surplus)
        self._grouped: dict[int, list[DemandGroup]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_grouped": {}}  # closures do not pickle

    def _groups(self, count: int) -> list[DemandGroup]:
        if count not in self._grouped:
            self._grouped[count] = group_demands(self.distributions, count)
        return self._grouped[count]

    def _at(self, t: Array) -> tuple[Array, Array, Array]:
        over, below, density, mean = np.empty((4, len(t)))
        for group in self._groups(len(t)):
            over[group.rows], below[group.rows], density[group.rows] = group.surplus(t[group.rows])
            mean[group.rows] = group.mean
        both = self.shortage + self.surplus  # as (h - t)+ = (t - h)+ + h - t
        return both * over + self.shortage * (mean - t), both * below - self.shortage, both * density

    def _curve(self, count: int) -> Curve:
        centre, width = np.empty((2, count))
        for group in self._groups(count):
            centre[group.rows], width[group.rows] = group.mean, group.spread
        return Curve(self._at, np.zeros(count) - self.shortage, np.zeros(count) + self.surplus, centre, width)

    def _pieces(self, count: int) -> Pieces:
        return Pieces.flat(count)

    def _cost(self, t: Array) -> float:
        return float(self._at(t)[0].sum())
