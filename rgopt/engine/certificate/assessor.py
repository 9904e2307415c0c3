"""Hand the iterate to the checks of `optimality.py`, in the caller's units."""

from typing import Protocol

from rgopt.engine.certificate.optimality import (
    Optimality,
    check_columns,
    check_rows,
    find_subgradient,
    judge,
    row_sizes,
)
from rgopt.engine.certificate.verdict import Assessment
from rgopt.engine.certificate.wide_rows import WideRows
from rgopt.engine.iterate.state import State
from rgopt.engine.workspace import Workspace
from rgopt.jit import kernel
from rgopt.linalg.sparse import clamp
from rgopt.model.checks import Array
from rgopt.model.roles import BASIC


@kernel
def _take_iterate(c: Optimality, s: State) -> None:
    n = len(c.v) - len(c.y)
    for j in range(len(c.v)):
        # A basic just outside its piece is judged on the piece's edge, where its slope is a subgradient.
        edge = clamp(s.value[j], s.low[j], s.high[j])
        is_on_edge = (s.role[j] == BASIC) & (abs(edge - s.value[j]) <= s.value_tolerance[j])
        c.v[j] = (edge if is_on_edge else s.value[j]) * c.unit[j]
    for j in range(n, len(c.v)):
        c.y[j - n] = -(s.price[j] + s.linear[j]) * c.price_unit[j]


class Gradient(Protocol):
    def give_gradient(self, c: Optimality, keeps_prices: bool) -> Array:
        """At the candidate, and prices to match, if any. Return the point at which f was evaluated."""


class Assessor:
    def __init__(self, work: Workspace, smooth: Gradient | None) -> None:
        self.work, self.smooth, self.rows = work, smooth, WideRows(work)

    def assess(self, with_gradient: bool = True, keeps_prices: bool = False) -> Assessment:
        """After `restore`. The caller's functions give no gradient where nothing is to be proved."""
        work, c, form, smooth = self.work, self.work.conditions, self.work.form, self.smooth
        c.is_quadratic, v = form.is_quadratic, c.v
        _take_iterate(c, work.state)
        if smooth is not None and with_gradient:
            v = smooth.give_gradient(c, keeps_prices)  # perhaps a rounding error inside a pole
            _take_iterate(c, work.state)
        elif smooth is not None:  # the last one will do
            c.v[:], c.gradient_size[:] = work.f.inside(c.v), 0.0
            c.smooth_gradient[:] = work.linear * c.price_unit - form.cost
        find_subgradient(c)
        x = v[form.x] + form.x0  # which also leaves no negative zeros
        objective = work.objective(x)
        varying = min(abs(objective), abs(objective - form.problem.offset))
        self.rows_hold(varying)
        check_columns(c, varying, work.monitor.options.optimality_tolerance)
        return Assessment(c, x, objective)

    def rows_hold(self, objective: float) -> bool:
        """Of the last assessment, with their errors weighed against this objective."""
        work, c, tolerance = self.work, self.work.conditions, self.work.monitor.options.feasibility_tolerance
        if check_rows(c, objective, tolerance):
            c.primal.size[:] = row_sizes(work.form, work.scaling, c.v)
            judge(c.primal, tolerance, 1.0)
        if self.rows.is_wide:
            self.rows.judge_as_stated(c)
        return c.primal.holds
