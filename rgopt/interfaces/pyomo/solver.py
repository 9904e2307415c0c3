"""The class that Pyomo's factories make."""

import datetime
import importlib.metadata
import io
import re
import time
from contextlib import redirect_stderr
from typing import Any

import numpy as np
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from rgopt.interfaces.pyomo.loader import EmptyLoader, Loader, WithoutDuals
from rgopt.interfaces.pyomo.translation import Translation
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.solve import solve

CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.NUMERICAL_ERROR: TerminationCondition.error,
}


class Solver(SolverBase):
    """Solves linear and convex quadratic models. `solver_options` are the options of `rgopt.solve`."""

    CONFIG = SolverConfig()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", importlib.metadata.version("rgopt"))[:3]))

    def solve(self, model: Any, **kwargs: Any) -> Results:
        config = self.config(value=kwargs, preserve_implicit=True)
        results, began = Results(), time.perf_counter()
        results.solver_name, results.solver_version, results.solver_config = self.name, self.version(), config
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        results.timing_info.timer = timer = config.timer or HierarchicalTimer()
        StaleFlagManager.mark_all_as_stale()
        timer.start("rgopt")
        try:
            _fill(results, model, Translation(model), config)
        finally:
            timer.stop("rgopt")
        _load(results, config)
        results.timing_info.wall_time = time.perf_counter() - began
        return results


class LegacySolver(LegacySolverWrapper, Solver):
    """For `pyomo.environ.SolverFactory`."""

    def _solution_handler(self, load_solutions: bool, model: Any, results: Results, *legacy: Any) -> Any:
        """Pyomo asks for the duals of any point that it is not to load, but only an optimum has them."""
        if results.solution_status is SolutionStatus.feasible:
            results.solution_loader = WithoutDuals(model, results.solution_loader.get_vars())
        return super()._solution_handler(load_solutions, model, results, *legacy)


def _fill(results: Results, model: Any, translation: Translation, config: Any) -> None:
    if (message := translation.contradiction()) is not None:
        results.termination_condition = TerminationCondition.provenInfeasible
    else:
        problem = translation.problem()
        result, results.solver_log = _run(problem, config)
        results.termination_condition, message = CONDITIONS[result.status], result.message
        results.extra_info.iteration_count = result.nit
        incumbent = result.lower_bound if problem.maximize else result.upper_bound
        if np.isfinite(incumbent):  # only a point proved feasible gives this bound
            results.solution_status = SolutionStatus.optimal if result.success else SolutionStatus.feasible
            results.solution_loader = Loader(model, translation, result)
        if translation.objective is not None:
            results.incumbent_objective = result.fun if np.isfinite(incumbent) else None
            results.objective_bound = result.upper_bound if problem.maximize else result.lower_bound
    results.extra_info.message = message
    if results.solution_status is SolutionStatus.noSolution:
        results.solution_loader = EmptyLoader(model)


def _run(problem: Problem, config: Any) -> tuple[Result, str]:
    """The result, and the log if `tee` asks for one."""
    options = {"time_limit": config.time_limit} | config.solver_options.value()
    Options.from_keywords(options)  # refuses x0 and start: the order of the columns is not the caller's
    if not config.tee:
        return solve(problem, **options), ""
    log = io.StringIO()
    with TeeStream(log, *config.tee) as streams, redirect_stderr(streams.STDOUT):
        result = solve(problem, **options | {"verbose": True})
    return result, log.getvalue()


def _load(results: Results, config: Any) -> None:
    verdict = f"rgopt ended with {results.termination_condition.name}: {results.extra_info.message}."
    if config.raise_exception_on_nonoptimal_result and results.solution_status is not SolutionStatus.optimal:
        raise NoOptimalSolutionError(f"{verdict} {NoOptimalSolutionError.default_message}")
    if config.load_solutions:
        if results.solution_status is SolutionStatus.noSolution:
            raise NoFeasibleSolutionError(f"{verdict} {NoFeasibleSolutionError.default_message}")
        results.solution_loader.load_solution()
