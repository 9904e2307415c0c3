"""An outer linearization: a variable theta for each group of each source, above that group's cuts.

The master has the columns x, the tenders z = Sx if they are fewer than the variables they depend on (2.2),
and theta. Its rows are those of A, the tenders' and the cuts'. Every other term is kept as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from rgopt.methods.shared.cut_pool import NO_GROUP, CutPool
from rgopt.methods.shared.search import Search
from rgopt.methods.shared.sources import FunctionSource, Source
from rgopt.model.checks import Array, Mask
from rgopt.model.extension import Extension, extended
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.stochastic.evaluation import Cuts
from rgopt.stochastic.tender import Tender, without_rounding

CUTS_PER_GROUP, CUTS_PER_VARIABLE, MAX_SPARE_CUTS = 20, 3, 500
TENDER_SHARE = 0.8  # the master holds z if it has at most this many entries per variable behind it
ROUNDING = 1e-13  # a cut is new only if it exceeds the model by this much, relative to its terms
SLOPE_SHARE = 1e-3  # the weight of |slopes| @ |z| in the size of the objective


@dataclass(frozen=True)
class Evaluation:
    """The sum of all sources at a point, or its slope along a direction."""

    cost: float  # infinite outside the domain
    size: float  # the sum of the absolute values of its terms
    slopes: Array  # in z: a subgradient, or the normal of a feasibility cut
    new_cuts: int  # added to the pool
    is_defined: bool  # each source gave optimality or feasibility cuts; an oracle's `inf` gives neither


class OuterModel:
    """The cutting-plane model of the sources, and the master problems made of it."""

    def __init__(
        self, sources: Sequence[Source], matrix: sp.csr_array, bundle_size: int | None = None
    ) -> None:
        """`matrix` maps the master's variables to the sources' z, one after the other."""
        self.sources = sources
        self.matrix = sp.csr_array(matrix)
        self.magnitudes = abs(self.matrix)
        self.tender = Tender(self.matrix, np.arange(self.matrix.shape[0]), np.zeros(0, dtype=np.int64))
        self.spans = [
            slice(*e) for e in pairwise(accumulate((s.matrix.shape[0] for s in sources), initial=0))
        ]
        self.first_group = list(accumulate((source.groups for source in sources), initial=0))
        self.groups, dimension = self.first_group[-1], self.matrix.shape[0]
        if bundle_size is not None and bundle_size < 2 * self.groups:
            raise ValueError(
                f"bundle_size is {bundle_size}, but each of {self.groups} groups of cuts needs two"
            )
        default = CUTS_PER_GROUP * self.groups + min(CUTS_PER_VARIABLE * dimension, MAX_SPARE_CUTS)
        self.pool = CutPool(dimension, bundle_size or default)
        self.columns = np.unique(self.matrix.indices)  # of x, on which the cuts depend
        self.tender_columns = dimension if dimension <= TENDER_SHARE * len(self.columns) else 0

    @classmethod
    def of(cls, sources: Sequence[Source], search: Search) -> "OuterModel":
        matrix = sp.vstack([sp.csr_array((0, len(search.x))), *(source.matrix for source in sources)])
        return cls(sources, matrix, search.options.bundle_size)

    def master(self, problem: Problem, with_costs: bool = True) -> Problem:
        """`problem` with the cuts as rows. Without costs, only the feasibility cuts restrict x."""
        pool, tenders, n = self.pool, self.tender_columns, len(problem.c)
        cut = np.flatnonzero(pool.group != NO_GROUP)
        on_theta = sp.csr_array((np.ones(len(cut)), (cut, pool.group[cut])), shape=(len(pool), self.groups))
        if tenders:
            on_x = sp.vstack([self.matrix, sp.csr_array((len(pool), n))])
            on_own = sp.block_array([[-sp.eye_array(tenders), None], [-sp.csr_array(pool.slopes), on_theta]])
        else:
            on_x, on_own = -self.slopes_in_x(pool.slopes), on_theta
        has_cut = np.isin(np.arange(self.groups), pool.group)
        limit = np.append(np.full(tenders, np.inf), np.where(has_cut, np.inf, 0.0))
        part = Extension(
            cost=np.append(np.zeros(tenders), np.full(self.groups, float(with_costs))),
            lower=-limit,
            upper=limit,
            on_x=on_x,
            on_own=on_own,
            row_lower=np.append(np.zeros(tenders), pool.constant),
            row_upper=np.append(np.zeros(tenders), np.full(len(pool), np.inf)),
        )
        return extended(problem, [part], problem.terms)

    def slopes_in_x(self, slopes: Array) -> sp.csr_array:
        """slopes @ matrix, with zeros for the entries that are only rounding errors."""
        on_columns = without_rounding(
            slopes @ self.matrix[:, self.columns], np.abs(slopes) @ self.magnitudes[:, self.columns]
        )
        return sp.csr_array(on_columns) @ sp.eye_array(self.matrix.shape[1], format="csr")[self.columns]

    def oracle_variables(self) -> Mask:
        """The master's variables on which some `FunctionSource` depends."""
        is_argument = np.zeros(self.matrix.shape[1], dtype=bool)
        for source, span in zip(self.sources, self.spans, strict=True):
            is_argument[self.matrix[span].indices] |= isinstance(source, FunctionSource)
        return is_argument

    def record_weights(self, master: Result) -> None:
        self.pool.record_weights(master.row_duals[len(master.row_duals) - len(self.pool) :])

    def cost(self, x: Array) -> float:
        """The value of the cutting-plane model."""
        return float(self.pool.maxima(self.matrix @ x, self.groups).sum())

    def evaluate(
        self, z: Array, max_inactive: float | None, is_direction: bool = False, sizes: Array | None = None
    ) -> Evaluation:
        """Evaluate all sources. Unless `max_inactive` is None, cuts that improve the model join the pool."""
        sizes = np.abs(z) if sizes is None else sizes
        cost, size, slopes, normal, new_cuts, is_defined = (
            0.0,
            0.0,
            np.zeros(len(z)),
            np.zeros(len(z)),
            0,
            True,
        )
        for source, span, first in zip(self.sources, self.spans, self.first_group, strict=False):
            cuts = (source.along if is_direction else source.at)(z[span], sizes[span])
            if cuts is None:
                cost, is_defined = np.inf, False
                continue
            if cuts.costs is None:
                cost, normal[span] = np.inf, cuts.slopes[0]
            else:
                cost, slopes[span] = cost + cuts.costs.sum(), cuts.slopes.sum(axis=0)
                size += np.abs(cuts.costs).sum() + SLOPE_SHARE * (np.abs(cuts.slopes) @ np.abs(z[span])).sum()
            if max_inactive is not None:
                new_cuts += self._add_cuts(cuts, z, span, first, max_inactive, is_direction)
        return Evaluation(float(cost), float(size), slopes if cost < np.inf else normal, new_cuts, is_defined)

    def _add_cuts(
        self, cuts: Cuts, z: Array, span: slice, first: int, max_inactive: float, is_direction: bool
    ) -> int:
        count = len(cuts.constants)
        if cuts.costs is None:
            groups, is_new = (
                np.full(count, NO_GROUP),
                np.array([not self._has_feasibility_cut(cuts, k, span) for k in range(count)]),
            )
        else:
            groups, is_cut = first + np.arange(count), np.isfinite(cuts.constants)
            constants = np.where(is_cut & (not is_direction), cuts.constants, 0.0)
            depth = constants + cuts.slopes @ z[span] - self.pool.maxima(z, self.groups, is_direction)[groups]
            is_new = is_cut & (depth > ROUNDING * (np.abs(cuts.slopes) @ np.abs(z[span]) + np.abs(constants)))
        table = np.zeros((np.count_nonzero(is_new), len(z)))
        table[:, span] = cuts.slopes[is_new]
        self.pool.add(groups[is_new], cuts.constants[is_new], table, max_inactive)
        return len(table)

    def _has_feasibility_cut(self, cuts: Cuts, k: int, span: slice) -> bool:
        pool = self.pool
        alike = (pool.group == NO_GROUP) & (pool.constant >= cuts.constants[k])
        return bool((pool.slopes[alike][:, span] == cuts.slopes[k]).all(axis=1).any())
