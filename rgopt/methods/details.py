"""Each scenario's recourse, the value of perfect information, and that of the stochastic solution."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.choice import run_auto
from rgopt.model.checks import Array
from rgopt.model.internal import recourse_term, scenarios_of, stage_of
from rgopt.model.problem import Problem
from rgopt.model.recourse import Recourse
from rgopt.model.result import VERDICTS, Result, ScenarioSolutions
from rgopt.model.scenarios import IN_T, IN_W, Discrete, Entries, Scenarios, Stage
from rgopt.stochastic.evaluation import Evaluator, UnboundedRecourse, expected_cost
from rgopt.stochastic.extensive import at_the_mean, split_recourse

SIDES = ("lower", "upper", "row_lower", "row_upper")


def only_recourse(problem: Problem, purpose: str) -> Recourse:
    terms = split_recourse(problem.terms)[0]
    if len(terms) != 1:
        raise ValueError(
            f"{purpose} needs exactly one Recourse term, but the problem has {len(terms)}; "
            "read(path, keep_scenarios=True) gives one even for simple recourse"
        )
    return terms[0]


def with_details(result: Result, problem: Problem, monitor: Monitor) -> Result:
    """Add the details that the options ask for. If a limit intervenes, the message says so."""
    term, wanted, found = only_recourse(problem, "details"), monitor.options.details, dict[str, Any]()
    sense, message = problem.sense, result.message
    try:
        if "scenarios" in wanted and np.isfinite(result.fun):
            found["scenarios"] = _scenario_solutions(term, result.x, monitor)
        if "vss" in wanted and result.success:
            found["vss"] = max(_cost_of_the_mean_plan(problem, term, monitor) - sense * result.fun, 0.0)
        if "evpi" in wanted and result.success:
            found["evpi"] = max(sense * result.fun - _wait_and_see(problem, term, monitor), 0.0)
    except Stopped as stopped:
        message += f"; some details are missing: {stopped.message}"
    return replace(
        result, message=message, timings=result.timings | {"total": monitor.timings(0, 0)["total"]}, **found
    )


def _scenario_solutions(term: Recourse, x: Array, monitor: Monitor) -> ScenarioSolutions | None:
    with closing(Evaluator(stage_of(term), scenarios_of(term), 1, monitor)) as evaluator:
        try:
            answer = evaluator.decisions(x)
        except UnboundedRecourse:
            return None
    if answer is None:
        return None
    probabilities = scenarios_of(term).listed(np.arange(int(term.count))).probabilities
    return ScenarioSolutions(answer[0], term.sign * answer[1] + 0.0, probabilities)


def _solved_with(problem: Problem, term: Recourse, other: Recourse, monitor: Monitor) -> Result:
    changed = problem.replace(terms=[other if t is term else t for t in problem.terms])
    result = run_auto(changed, monitor.for_subproblem(client=None), None)
    if result.status not in VERDICTS:
        raise Stopped(result.status, result.message)
    return result


def _cost_of_the_mean_plan(problem: Problem, term: Recourse, monitor: Monitor) -> float:
    """NaN if the problem at the mean has no solution, and infinite if that one lacks recourse."""
    plan = _solved_with(problem, term, at_the_mean(term), monitor)
    if not plan.success:
        return np.nan
    certain = problem.replace(terms=split_recourse(problem.terms)[1]).objective(plan.x)
    return term.sign * certain + expected_cost(stage_of(term), scenarios_of(term), plan.x, monitor)


def _wait_and_see(problem: Problem, term: Recourse, monitor: Monitor) -> float:
    """The expected minimum if x could be chosen after the scenario is known."""
    random, total = scenarios_of(term), scenarios_of(term).total
    if len(problem.terms) == 1:
        return term.sign * problem.offset + expected_cost(*_one_stage(problem, term), np.zeros(0), monitor)
    value = 0.0
    for number in range(int(term.count)):
        one = random.listed(np.array([number]))
        if one.probabilities[0] > 0:
            alone = Scenarios(random.entries, [Discrete(one.values, np.array([total]))])
            best = _solved_with(problem, term, recourse_term(stage_of(term), alone, term.sign), monitor)
            value += (
                one.probabilities[0] / total * term.sign * (best.fun if best.success else best.lower_bound)
            )
    return value


def _one_stage(problem: Problem, term: Recourse) -> tuple[Stage, Scenarios]:
    """The wait-and-see problems as one second stage in (y, x), which the scenario solver can take."""
    stage, random, (m, _) = stage_of(term), scenarios_of(term), problem.A.shape
    sides: dict[str, Any] = {side: np.append(getattr(stage, side), getattr(problem, side)) for side in SIDES}
    whole = Stage(
        T=sp.csr_array((len(stage.h) + m, 0)),
        W=sp.csr_array(sp.block_array([[stage.W, stage.T], [None, problem.A]])),
        q=np.append(stage.q, term.sign * problem.c / random.total),
        h=np.append(stage.h, np.zeros(m)),
        **sides,
    )
    part, row, column = random.entries
    moved = Entries(np.where(part == IN_T, IN_W, part), row, column + len(stage.q) * (part == IN_T))
    return whole, Scenarios(moved, random.blocks)
