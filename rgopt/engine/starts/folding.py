"""A start for LPs that spell out piecewise-linear costs, as (2.4) and most regression models do.

Parallel columns of [A -I] act on the rows only through one sum t = sum_k u_k, with u_k a multiple of the k-th
variable. The cheapest way to reach t fills the u_k in the order of their slopes, so together they are one
variable with a kink wherever a u_k is full. Columns with one entry are parallel to their row's activity, and
become its kinks. The folded problem's basis unfolds into one of the LP, from which the engine goes on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rgopt.engine import strategy
from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.iterate.basis import NONBASIC
from rgopt.engine.starts.crash import start_cold
from rgopt.engine.strategy import Origin
from rgopt.engine.workspace import Workspace
from rgopt.linalg.parallel import parallel_rows, suspected_leaders
from rgopt.model.checks import INFINITE_BOUND, Array, Indices
from rgopt.model.internal import cost_of_rows, with_sign
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.problem import Problem
from rgopt.model.ragged import Ragged
from rgopt.model.term import CostRows

SAME_SLOPE = 1e-9


class _BoundedCost(PiecewiseLinear):
    def __init__(
        self, T: sp.csr_array | None, kinks: Ragged, slopes: Ragged, lower: Array, upper: Array
    ) -> None:
        self.T, self.kinks, self.slopes, self.lower, self.upper = T, kinks, slopes, lower, upper

    def _rows(self, variables: int) -> CostRows:
        return replace(super()._rows(variables), lower=self.lower, upper=self.upper)


@dataclass(frozen=True)
class _Members:
    """The u_k, sorted by group and by slope."""

    variable: Indices
    group: Indices
    factor: Array  # u = factor * variable
    slope: Array
    low: Array
    high: Array
    others: Array  # the sum of the group's other members while this one fills

    @classmethod
    def sort(cls, group: Indices, factor: Array, cost: Array, lower: Array, upper: Array) -> "_Members":
        ends, slope = (factor * lower, factor * upper), cost / factor
        low, high = np.minimum(*ends), np.maximum(*ends)
        order = np.lexsort((np.isinf(high).astype(int) - np.isinf(low), slope, group))
        start = np.append(0, np.cumsum(np.bincount(group)))
        before = Ragged(start, high[order]).sums_before()
        after = Ragged(start[-1] - start[::-1], low[order][::-1]).sums_before()[::-1]
        with np.errstate(invalid="ignore"):
            return cls(
                order, group[order], factor[order], slope[order], low[order], high[order], before + after
            )

    def ends(self) -> tuple[Array, Array]:
        """The sums at which each one starts and stops filling; NaN if the group's cost has no lower bound."""
        with np.errstate(invalid="ignore"):
            return self.others + self.low, self.others + self.high

    def split(self, t: Array) -> Array:
        return np.clip(t[self.group] - self.others, self.low, self.high)


class Folding:
    """The groups are numbered as the folded problem's variables: columns, plain rows, folded rows."""

    def __init__(self, lp: Problem, members: _Members, columns: Indices, rows: Indices, plain: int) -> None:
        self.members, n = members, len(columns)
        (left, right), is_live = members.ends(), np.isfinite(members.others)
        start = np.append(0, np.cumsum(np.bincount(members.group[is_live])))
        lower = left[is_live][start[:-1]]
        upper = np.maximum(right[is_live][start[1:] - 1], lower)
        kinks = Ragged(start - np.arange(len(start)), np.delete(right[is_live], start[1:] - 1))
        slopes, A = Ragged(start, members.slope[is_live]), lp.A[:, columns]

        def cost(T: sp.csr_array | None, groups: Indices) -> _BoundedCost:
            return _BoundedCost(T, kinks.take(groups), slopes.take(groups), lower[groups], upper[groups])

        terms = [cost(None, np.arange(n)), cost(A[rows[plain:]], np.arange(n + plain, len(lower)))]
        t = np.clip(0.0, lower, upper)
        missing = (
            members.slope @ members.split(t)
            - cost_of_rows(terms[0], t[:n])
            - cost_of_rows(terms[1], t[n + plain :])
        )
        sense, limits = lp.sense, (lower[n : n + plain], upper[n : n + plain])
        self.problem = Problem(
            np.zeros(n),
            A[rows[:plain]],
            *limits,
            lower[:n],
            upper[:n],
            [with_sign(term, sense) for term in terms],
            offset=lp.offset + sense * float(missing),
            maximize=lp.maximize,
        )

    def _groups(self, folded: StandardForm) -> Indices:
        return np.r_[folded.x, folded.constraints, folded.term_rows[1]]

    def variables_at(self, folded: StandardForm, x: Array) -> Array:
        """Those of the LP, at a point of the folded problem."""
        members, v = self.members, np.empty(len(self.members.variable))
        v[members.variable] = members.split(folded.with_rows(x)[self._groups(folded)]) / members.factor
        return v

    def unfold(self, folded: Workspace, work: Workspace) -> None:
        """Of each group, the member that is filling takes its role, and the others are full or empty."""
        members, s, groups = self.members, work.state, self._groups(folded.form)
        t = (folded.state.value * folded.scaling.unit)[groups]
        price = (folded.state.price * folded.scaling.price_unit)[groups][members.group]
        (left, right), at = members.ends(), t[members.group]
        is_unlike = np.abs(members.slope - price) > SAME_SLOPE * np.abs(price)
        best_first = np.lexsort((np.maximum(left - at, at - right), is_unlike, members.group))
        filling = best_first[np.searchsorted(members.group, np.arange(len(t)))]
        s.value[members.variable] = members.split(t) / members.factor / work.scaling.unit[members.variable]
        s.role[:] = NONBASIC
        s.role[members.variable[filling]] = folded.state.role[groups]


def start_folded(work: Workspace, minimize: Callable[[Workspace], Verdict]) -> None:
    if (folding := _fold(work.form)) is None:
        return
    work.monitor.say(f"parallel columns fold into kinks, which leaves {len(folding.problem.c)} variables")
    form, lp = StandardForm(folding.problem), work.form.problem

    def to_caller(x: Array) -> Array:
        return np.clip(folding.variables_at(form, x)[: len(lp.c)], lp.lower, lp.upper)

    with work.auxiliary(form, to_caller) as folded:
        start_cold(folded)
        minimize(folded)
    folding.unfold(folded, work)
    work.origin = Origin.BASIS


def _fold(form: StandardForm) -> Folding | None:
    """None unless most of the LP's columns fold."""
    lp = form.problem
    (m, n), least = lp.A.shape, strategy.least_folded(form.columns)
    leader, factor = _parallel_columns(lp.A, least)
    is_leader = leader == np.arange(n + m)
    if not least <= np.count_nonzero(~is_leader) < n:
        return None
    columns, is_folded = np.flatnonzero(is_leader[:n]), np.bincount(leader, minlength=n + m)[n:] > 1
    rows, number = np.argsort(is_folded, kind="stable"), np.zeros(n + m, np.int64)
    number[np.append(columns, n + rows)] = np.arange(len(columns) + m)
    members = _Members.sort(number[leader], factor, form.cost, form.lower, form.upper)
    ends = np.abs(members.ends())
    if not (np.isinf(ends) | (ends < INFINITE_BOUND)).all():
        return None
    return Folding(lp, members, columns, rows, m - np.count_nonzero(is_folded))


def _parallel_columns(A: sp.csr_array, least: float) -> tuple[Indices, Array]:
    """For each column of [A -I], the one that leads its group, and the factor on that."""
    by_column, n = sp.csr_array(A.T), A.shape[1]
    leader, factor, sizes = np.arange(sum(A.shape)), np.ones(sum(A.shape)), np.diff(by_column.indptr)
    single, longer = np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1)
    first = by_column.indptr[single]
    leader[single], factor[single] = n + by_column.indices[first], -by_column.data[first]
    if len(longer):
        rest = by_column[longer]
        if len(single) + np.count_nonzero(suspected_leaders(rest) != np.arange(len(longer))) >= least:
            among, factor[longer] = parallel_rows(rest)
            leader[longer] = longer[among]
    return leader, factor
