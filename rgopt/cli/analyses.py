"""The flags --report, --ranging and --conflict."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from rgopt.analysis.conflicts import Conflict, conflict
from rgopt.analysis.listing import Report, report
from rgopt.analysis.ranges import Ranging, ranging, require_piecewise_linear
from rgopt.cli.terminal import say
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status

Analysis = Report | Ranging | Conflict


def check_analyses(arguments: argparse.Namespace, problem: Problem) -> None:
    """Fail now, rather than after a long solve."""
    if arguments.ranging or arguments.ranging_of:
        require_piecewise_linear(problem)
        _ranged(arguments, problem)


def run_analyses(arguments: argparse.Namespace, problem: Problem, result: Result) -> dict[str, Analysis]:
    """Those that were asked for and fit the status. A failure or Ctrl-C must not cost the answer."""
    jobs: dict[str, Callable[[Problem, Result], Analysis]] = {}
    if arguments.report:
        jobs["report"] = report
    if (arguments.ranging or arguments.ranging_of) and result.success:
        jobs["ranging"] = partial(ranging, **_ranged(arguments, problem))
    if arguments.conflict and result.status is Status.INFEASIBLE:
        tolerance = arguments.feasibility_tolerance
        jobs["conflict"] = partial(conflict, time_limit=arguments.time_limit, feasibility_tolerance=tolerance)
    found = {}
    for name, job in jobs.items():
        try:
            found[name] = job(problem, result)
        except (ValueError, KeyboardInterrupt) as error:
            say(f"warning: --{name}: {str(error) or 'interrupted'}")
    return found


def _ranged(arguments: argparse.Namespace, problem: Problem) -> dict[str, Any]:
    """The rows and columns that --ranging-of has chosen, if it was given."""
    if not arguments.ranging_of:
        return {}
    known = {"rows": set(problem.row_names or ()), "columns": set(problem.column_names or ())}
    for name in arguments.ranging_of:
        if not any(name in names for names in known.values()):
            raise ValueError(f"--ranging-of: no row or column is named {name!r}")
    return {part: [name for name in arguments.ranging_of if name in names] for part, names in known.items()}
