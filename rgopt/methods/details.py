"""Each scenario's recourse, the value of perfect information, and that of the stochastic solution."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rgopt.engine.monitor import Monitor, Stopped
from rgopt.methods.choice import run_auto
from rgopt.model.checks import Array
from rgopt.model.internal import parts_of, recourse_term, scenarios_of, stage_of
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.recourse import Recourse
from rgopt.model.result import VERDICTS, Result, ScenarioSolutions
from rgopt.model.scenarios import IN_T, IN_W, Discrete, Entries, Scenarios, Stage
from rgopt.stochastic.components import components
from rgopt.stochastic.evaluation import Evaluator, UnboundedRecourse, expected_cost, require_listable
from rgopt.stochastic.extensive import at_the_mean, split_recourse
from rgopt.stochastic.simple import Simple, general_form, simple_stages
from rgopt.stochastic.worst_case import probabilities_of

SIDES = ("lower", "upper", "row_lower", "row_upper")


def only_recourse(problem: Problem, purpose: str) -> Recourse:
    terms = split_recourse(problem.terms)[0]
    if len(terms) != 1:
        raise ValueError(
            f"{purpose} needs exactly one Recourse term, but the problem has {len(terms)}; "
            "read(path, keep_scenarios=True) gives one even for simple recourse"
        )
    return terms[0]


def _is_simple(problem: Problem) -> bool:
    """Beside a `Recourse` term, simple recourse counts as a cost of the first stage."""
    return not split_recourse(problem.terms)[0] and any(isinstance(term, Simple) for term in problem.terms)


def _with_one_recourse(problem: Problem, detail: str) -> tuple[Problem, Recourse]:
    """An equal problem with one `Recourse` term, and that term."""
    if not _is_simple(problem):
        return problem, only_recourse(problem, "details")
    purpose = f"the detail {detail!r}"
    term = general_form(simple_stages(problem, purpose), purpose)
    return problem.replace(terms=[*(t for t in problem.terms if not isinstance(t, Simple)), term]), term


def require_details(problem: Problem, options: Options) -> None:
    """Refuse before the solve what could not be found after it."""
    wanted, limit = options.details, options.scenario_limit
    if not _is_simple(problem):
        require_listable(parts_of(only_recourse(problem, "details"))[1], limit)
        return
    simple_stages(problem, "details")
    if "scenarios" in wanted and _with_one_recourse(problem, "scenarios")[1].count > limit:
        raise ValueError(
            f"the demands have more combinations than scenario_limit, {limit:,}, so the detail 'scenarios' "
            "cannot list them; rgopt.evaluate gives the costs of a sample"
        )
    if "evpi" in wanted:
        general, term = _with_one_recourse(problem, "evpi")
        parts = components(*_one_stage(general, term)) if len(general.terms) == 1 else []
        if max((random.count for _, random in parts), default=term.count) > limit:
            raise ValueError(
                f"the detail 'evpi' needs every combination of the demands that rows or terms link, and they "
                f"are more than scenario_limit, {limit:,}. For an estimate, state them as a Recourse term "
                "with Independent demands, and ask it of rgopt.sample(problem, size)"
            )


def with_details(result: Result, problem: Problem, monitor: Monitor) -> Result:
    """Add the details that the options ask for. If a limit intervenes, the message says so."""
    wanted, found = monitor.options.details, dict[str, Any]()
    sense, message, is_simple = problem.sense, result.message, _is_simple(problem)
    try:
        if "scenarios" in wanted and np.isfinite(result.fun):
            term = _with_one_recourse(problem, "scenarios")[1]
            found["scenarios"] = _scenario_solutions(term, result.x, monitor)
        if "vss" in wanted and result.success:
            cost = (_cost_of_the_simple_mean_plan if is_simple else _cost_of_the_mean_plan)(problem, monitor)
            found["vss"] = max(cost - sense * result.fun, 0.0)
        if "evpi" in wanted and result.success:
            foreseen = _wait_and_see(*_with_one_recourse(problem, "evpi"), monitor, is_simple)
            found["evpi"] = max(sense * result.fun - foreseen, 0.0)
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
    return ScenarioSolutions(answer[0], term.sign * answer[1] + 0.0, probabilities_of(scenarios_of(term)))


def _solved_with(problem: Problem, term: Recourse, other: Recourse, monitor: Monitor) -> Result:
    return _solved(problem.replace(terms=[other if t is term else t for t in problem.terms]), monitor)


def _solved(problem: Problem, monitor: Monitor) -> Result:
    result = run_auto(problem, monitor.for_subproblem(client=None), None)
    if result.status not in VERDICTS:
        raise Stopped(result.status, result.message)
    return result


def _cost_of_the_simple_mean_plan(problem: Problem, monitor: Monitor) -> float:
    """The expected cost separates by row, so no scenarios are needed."""
    means = [stage.at_the_mean() for stage in simple_stages(problem, "details")]
    others = [term for term in problem.terms if not isinstance(term, Simple)]
    plan = _solved(problem.replace(terms=[*others, *means]), monitor)
    return problem.sense * problem.objective(plan.x) if plan.success else np.nan


def _cost_of_the_mean_plan(problem: Problem, monitor: Monitor) -> float:
    """NaN if the problem at the mean has no solution, and infinite if that one lacks recourse."""
    term = only_recourse(problem, "details")
    plan = _solved_with(problem, term, at_the_mean(term), monitor)
    if not plan.success:
        return np.nan
    certain = problem.replace(terms=split_recourse(problem.terms)[1]).objective(plan.x)
    return term.sign * certain + expected_cost(stage_of(term), scenarios_of(term), plan.x, monitor)


def _wait_and_see(problem: Problem, term: Recourse, monitor: Monitor, is_simple: bool) -> float:
    """The expected minimum if x could be chosen after the scenario is known."""
    random, total = scenarios_of(term), scenarios_of(term).total
    if len(problem.terms) == 1:
        whole = _one_stage(problem, term)
        parts = components(*whole) if is_simple else [whole]
        return term.sign * problem.offset + sum(expected_cost(*part, np.zeros(0), monitor) for part in parts)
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
