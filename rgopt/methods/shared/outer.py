"""An outer linearization: a variable theta for each group of each source, above that group's cuts.

The master has the columns x, the tenders z = Sx if they are fewer than the variables they depend on (2.2),
and theta. Its rows are those of A, the tenders' and the cuts'. Every other term stays exact.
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
from rgopt.stochastic.tender import without_rounding

CUTS_PER_GROUP, CUTS_PER_VARIABLE, MAX_SPARE_CUTS = 20, 3, 500
TENDER_SHARE = 0.8  # of the variables that they depend on, up to which tenders make sparser cuts
ROUNDING = 1e-13  # of its terms: a cut that is no deeper adds nothing
SLOPE_SHARE = 1e-3  # with which the terms of a cut count in the size of the objective


@dataclass(frozen=True)
class Visit:
    """What the sources said of a point or a direction."""

    cost: float  # infinite where they have none to give
    size: float  # of its terms
    slopes: Array  # in z: a subgradient, or the normal of a feasibility cut
    new_cuts: int
    is_known: bool  # each source gave cuts of one kind or the other


class OuterModel:
    def __init__(
        self, sources: Sequence[Source], matrix: sp.csr_array, bundle_size: int | None = None
    ) -> None:
        """`matrix` maps the master's variables to the sources' z, one after the other."""
        self.sources = sources
        self.matrix = sp.csr_array(matrix)
        self.magnitudes = abs(self.matrix)
        self.spans = [
            slice(*e) for e in pairwise(accumulate((s.matrix.shape[0] for s in sources), initial=0))
        ]
        self.first_group = list(accumulate((source.groups for source in sources), initial=0))
        self.groups, dimension = self.first_group[-1], self.matrix.shape[0]
        if bundle_size is not None and bundle_size < 2 * self.groups:
            raise ValueError(
                f"bundle_size is {bundle_size}, but each of {self.groups} groups of cuts needs two"
            )
        usual = CUTS_PER_GROUP * self.groups + min(CUTS_PER_VARIABLE * dimension, MAX_SPARE_CUTS)
        self.bundle = CutPool(dimension, bundle_size or usual)
        self.columns = np.unique(self.matrix.indices)  # of x, on which the cuts depend
        self.tenders = dimension if dimension <= TENDER_SHARE * len(self.columns) else 0

    @classmethod
    def of(cls, sources: Sequence[Source], search: Search) -> "OuterModel":
        matrix = sp.vstack([sp.csr_array((0, len(search.x))), *(source.matrix for source in sources)])
        return cls(sources, matrix, search.options.bundle_size)

    def master(self, problem: Problem, with_costs: bool = True) -> Problem:
        bundle, tenders, n = self.bundle, self.tenders, len(problem.c)
        cut = np.flatnonzero(bundle.group != NO_GROUP)
        on_theta = sp.csr_array(
            (np.ones(len(cut)), (cut, bundle.group[cut])), shape=(len(bundle), self.groups)
        )
        if tenders:
            on_x = sp.vstack([self.matrix, sp.csr_array((len(bundle), n))])
            on_own = sp.block_array(
                [[-sp.eye_array(tenders), None], [-sp.csr_array(bundle.slopes), on_theta]]
            )
        else:
            on_x, on_own = -self.slopes_in_x(bundle.slopes), on_theta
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

    def slopes_in_x(self, slopes: Array) -> sp.csr_array:
        on_columns = without_rounding(
            slopes @ self.matrix[:, self.columns], np.abs(slopes) @ self.magnitudes[:, self.columns]
        )
        return sp.csr_array(on_columns) @ sp.eye_array(self.matrix.shape[1], format="csr")[self.columns]

    def function_arguments(self) -> Mask:
        """The master's variables that some source known only by calls depends on."""
        is_argument = np.zeros(self.matrix.shape[1], dtype=bool)
        for source, span in zip(self.sources, self.spans, strict=True):
            is_argument[self.matrix[span].indices] |= isinstance(source, FunctionSource)
        return is_argument

    def weigh(self, master: Result) -> None:
        self.bundle.weigh(master.row_duals[len(master.row_duals) - len(self.bundle) :])

    def cost(self, x: Array) -> float:
        return float(self.bundle.maxima(self.matrix @ x, self.groups).sum())

    def tender(self, x: Array) -> tuple[Array, Array]:
        """z, and the sizes of its terms."""
        return self.matrix @ x, self.magnitudes @ np.abs(x)

    def visit(
        self, z: Array, patience: float | None, is_direction: bool = False, sizes: Array | None = None
    ) -> Visit:
        """Ask the sources. With a `patience` for old cuts, keep those that say something new."""
        sizes = np.abs(z) if sizes is None else sizes
        cost, size, slopes, normal, new_cuts, is_known = 0.0, 0.0, np.zeros(len(z)), np.zeros(len(z)), 0, True
        for source, span, first in zip(self.sources, self.spans, self.first_group, strict=False):
            cuts = (source.along if is_direction else source.at)(z[span], sizes[span])
            if cuts is None:
                cost, is_known = np.inf, False
                continue
            if cuts.costs is None:
                cost, normal[span] = np.inf, cuts.slopes[0]
            else:
                cost, slopes[span] = cost + cuts.costs.sum(), cuts.slopes.sum(axis=0)
                size += np.abs(cuts.costs).sum() + SLOPE_SHARE * (np.abs(cuts.slopes) @ np.abs(z[span])).sum()
            if patience is not None:
                new_cuts += self._keep(cuts, z, span, first, patience, 0.0 if is_direction else 1.0)
        return Visit(float(cost), float(size), slopes if cost < np.inf else normal, new_cuts, is_known)

    def _keep(self, cuts: Cuts, z: Array, span: slice, first: int, patience: float, reach: float) -> int:
        count = len(cuts.constants)
        if cuts.costs is None:
            groups, is_new = (
                np.full(count, NO_GROUP),
                np.array([not self._has(cuts, k, span) for k in range(count)]),
            )
        else:
            groups, is_cut = first + np.arange(count), np.isfinite(cuts.constants)
            constants = reach * np.where(is_cut, cuts.constants, 0.0)
            depth = constants + cuts.slopes @ z[span] - self.bundle.maxima(z, self.groups, reach)[groups]
            is_new = is_cut & (depth > ROUNDING * (np.abs(cuts.slopes) @ np.abs(z[span]) + np.abs(constants)))
        table = np.zeros((np.count_nonzero(is_new), len(z)))
        table[:, span] = cuts.slopes[is_new]
        self.bundle.add(groups[is_new], cuts.constants[is_new], table, patience)
        return len(table)

    def _has(self, cuts: Cuts, k: int, span: slice) -> bool:
        bundle = self.bundle
        alike = (bundle.group == NO_GROUP) & (bundle.constant >= cuts.constants[k])
        return bool((bundle.slopes[alike][:, span] == cuts.slopes[k]).all(axis=1).any())
