"""Show the iterate as the caller's x: in the log, in the trace, and to the callback."""

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.iterate.violations import count_superbasics, range_violations
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.result import Progress

INFEASIBLE_PHASES = ("dual", "primal phase 1")
START_PHASES = ("barrier", "sweep")
LOG_HEADER = "iteration  phase                   objective    primal      dual  super  seconds"
LOG_LINE = "{:9d}  {:<15} {:17.10g} {:9.2e} {:9.2e} {:6d} {:8.2f}"


def _as_stated(work: Workspace) -> tuple[Workspace, Array]:
    """The workspace of the caller's own problem, and the point in that problem."""
    x = work.point()
    while work.shown_for is not None:
        work, x = work.shown_for, work.to_caller(x)
    return work, x


def _can_show(work: Workspace, phase: str) -> bool:
    """A smooth objective is not evaluated, nor the callback called, merely to show an infeasible point."""
    return not (
        phase.startswith(INFEASIBLE_PHASES) and strategy.uses_gradient(work.form, work.monitor.options)
    )


def log(work: Workspace, phase: str) -> None:
    def line() -> str:
        s, (stated, x), (values, prices) = work.state, _as_stated(work), range_violations(work.state)
        values = np.maximum(values, work.bound_violations()) if phase == "primal phase 1" else values
        objective = stated.objective(x) if _can_show(work, phase) else np.nan
        totals = values @ work.scaling.unit, prices @ work.scaling.price_unit
        return LOG_LINE.format(
            s.iterations, phase, objective, *totals, count_superbasics(s), work.monitor.seconds
        )

    if work.monitor.options.verbose:
        work.monitor.log(phase, LOG_HEADER, line)


def _traced_objective(work: Workspace, phase: str, stated: Workspace, x: Array) -> float:
    is_feasible = not (work.omits_constraints or phase.startswith((*INFEASIBLE_PHASES, *START_PHASES)))
    return stated.objective(x) if is_feasible else np.nan


def before_steps(work: Workspace, phase: str) -> None:
    log(work, phase)
    if work.monitor.options.trace and np.isnan(work.journal.last_objective):
        with work.monitor.off_the_clock():
            stated, x = _as_stated(work)
            work.journal.last_objective = _traced_objective(work, phase, stated, x)
            work.journal.last_x = work.journal.last_x if work.journal.rows else x


def after_steps(work: Workspace, phase: str, choosers: dict[str, int]) -> None:
    """There was at least one, and under a trace or a callback no more."""
    monitor = work.monitor
    work.journal.count_steps(phase, choosers)
    if monitor.options.trace:
        with monitor.off_the_clock() as seconds:
            (stated, x), chosen_by = _as_stated(work), max(choosers, key=choosers.__getitem__)
            objective = _traced_objective(work, phase, stated, x)
            work.journal.add_row(work.state, phase, chosen_by, seconds, objective, x)
    if monitor.options.callback and _can_show(work, phase):
        stated, x = _as_stated(work)
        monitor.call_back(Progress(x, stated.objective(x), work.state.iterations))


def count_single_step(work: Workspace, phase: str) -> None:
    """One that was taken outside a `Run`."""
    work.state.iterations += 1
    after_steps(work, phase, {"start" if phase in START_PHASES else "method": 1})
    log(work, phase)
