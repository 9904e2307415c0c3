"""An outer linearization: a variable theta for each group of each source, above that group's cuts.

The master has the columns x, the tenders z = Sx if they are fewer than the variables they depend on (2.2),
and theta. Its rows are those of A, the tenders' and the cuts'. Every other term stays exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from rgopt.methods.bundle import NO_GROUP, Bundle
from rgopt.methods.sources import Source
from rgopt.model.checks import Array
from rgopt.model.extension import Extension, extended
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.stochastic.evaluation import Cuts

TENDER_SHARE = 0.8  # of the variables that they depend on, up to which tenders make sparser cuts
ROUNDING = 1e-13  # of its terms: a cut that is no deeper adds nothing
SLOPE_SHARE = 1e-3  # with which the terms of a cut count in the size of the objective


@dataclass(frozen=True)
class Visit:
    """What the sources said of a point or a direction."""

    cost: float  # infinite where they have none to give
    size: float  # of its terms
    slopes: Array  # a subgradient, in x
    new_cuts: int
    is_known: bool  # each source gave cuts of one kind or the other


class OuterModel:
    def __init__(self, sources: Sequence[Source], capacity: int, matrix: sp.csr_array | None = None) -> None:
        """`matrix` replaces the sources' own map from x to z."""
        self.sources = sources
        self.matrix = sp.csr_array(sp.vstack([s.matrix for s in sources]) if matrix is None else matrix)
        self.spans = [
            slice(*e) for e in pairwise(accumulate((s.matrix.shape[0] for s in sources), initial=0))
        ]
        self.first_group = list(accumulate((source.groups for source in sources), initial=0))
        self.groups, dimension = self.first_group[-1], self.matrix.shape[0]
        self.bundle = Bundle(dimension, capacity)
        self.columns = np.unique(self.matrix.indices)  # of x, on which the cuts depend
        self.tenders = dimension if dimension <= TENDER_SHARE * len(self.columns) else 0

    def master(self, problem: Problem, with_costs: bool = True) -> Problem:
        bundle, tenders, n = self.bundle, self.tenders, len(problem.c)
        cut = np.flatnonzero(bundle.group != NO_GROUP)
        on_theta = sp.csr_array(
            (np.ones(len(cut)), (cut, bundle.group[cut])), shape=(len(bundle), self.groups)
        )
        slopes = -sp.csr_array(bundle.slopes)
        if tenders:
            on_x = sp.vstack([self.matrix, sp.csr_array((len(bundle), n))])
            on_own = sp.block_array([[-sp.eye_array(tenders), None], [slopes, on_theta]])
        else:
            on_x, on_own = slopes @ self.matrix, on_theta
        has_cut = np.isin(np.arange(self.groups), bundle.group)
        reach = np.append(np.full(tenders, np.inf), np.where(has_cut, np.inf, 0.0))
        part = Extension(
            cost=np.append(np.zeros(tenders), np.full(self.groups, float(with_costs))),
            lower=-reach,
            upper=reach,
            on_x=on_x,
            on_own=on_own,
            row_lower=np.append(np.zeros(tenders), bundle.constant),
            row_upper=np.append(np.zeros(tenders), np.full(len(bundle), np.inf)),
        )
        return extended(problem, [part], problem.terms)

    def weigh(self, master: Result) -> None:
        self.bundle.weigh(master.row_duals[len(master.row_duals) - len(self.bundle) :])

    def cost(self, x: Array) -> float:
        return float(self.bundle.maxima(self.matrix @ x, self.groups).sum())

    def visit(self, x: Array, patience: float, is_direction: bool = False) -> Visit:
        """Ask the sources, and keep the cuts that say something new."""
        z, reach = self.matrix @ x, 0.0 if is_direction else 1.0
        known = self.bundle.maxima(z, self.groups, reach)
        cost, size, slopes, new_cuts, is_known = 0.0, 0.0, np.zeros(len(z)), 0, True
        for source, span, first in zip(self.sources, self.spans, self.first_group, strict=False):
            cuts = source.along(z[span]) if is_direction else source.at(z[span])
            if cuts is None:
                cost, is_known = np.inf, False
                continue
            terms = np.abs(cuts.slopes) @ np.abs(z[span])
            if cuts.costs is None:
                cost, groups = np.inf, np.full(len(terms), NO_GROUP)
                is_new = np.array([not self._has(cuts, k, span) for k in range(len(terms))])
            else:
                cost += cuts.costs.sum()
                size += float(np.abs(cuts.costs).sum() + SLOPE_SHARE * terms.sum())
                slopes[span], groups = cuts.slopes.sum(axis=0), first + np.arange(source.groups)
                constants = 0.0 if is_direction else cuts.constants
                depth = constants + cuts.slopes @ z[span] - known[groups]
                is_new = (depth > ROUNDING * (terms + np.abs(constants))) & np.isfinite(cuts.constants)
            table = np.zeros((np.count_nonzero(is_new), len(z)))
            table[:, span] = cuts.slopes[is_new]
            self.bundle.add(groups[is_new], cuts.constants[is_new], table, patience)
            new_cuts += len(table)
        return Visit(float(cost), size, self.matrix.T @ slopes, new_cuts, is_known)

    def _has(self, cuts: Cuts, k: int, span: slice) -> bool:
        bundle = self.bundle
        alike = (bundle.group == NO_GROUP) & (bundle.constant >= cuts.constants[k])
        return bool((bundle.slopes[alike][:, span] == cuts.slopes[k]).all(axis=1).any())
