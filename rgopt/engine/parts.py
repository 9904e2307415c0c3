"""Assemble the parts of `loop.py` that a plan asks for. docs/architecture.md has a table of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rgopt.engine.certificate.assessor import Assessor
from rgopt.engine.certificate.certifier import Certifier, Supervisor
from rgopt.engine.certificate.recession import find_ray
from rgopt.engine.certificate.verdict import Findings, Verdict
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.pricing.line_step import LineStep
from rgopt.engine.pricing.rule_steps import RuleSteps
from rgopt.engine.pricing.safeguard import Safeguard
from rgopt.engine.simplex.feasibility import Feasibility
from rgopt.engine.simplex.steps import PrimalSteps
from rgopt.engine.simplex.supervisor import SimplexSupervisor
from rgopt.engine.starts.crossover import start_on_barrier_path
from rgopt.engine.starts.inside import start_inside
from rgopt.engine.starts.kink_path import KinkPath
from rgopt.engine.starts.presolved import start_presolved
from rgopt.engine.starts.sifting import start_sifted
from rgopt.engine.steps import Recomputation, Steps, SubspaceSteps
from rgopt.engine.strategy import Plan, Start
from rgopt.engine.subspace.held_kinks import HeldKinkSteps
from rgopt.engine.subspace.superbasics import SuperbasicSteps
from rgopt.engine.subspace.supervisor import GradientSupervisor
from rgopt.engine.workspace import Workspace

Minimize = Callable[[Workspace], Verdict]


class Parts(NamedTuple):
    starts: list[Callable[[], None]]
    feasibility: Feasibility
    subspace: SubspaceSteps
    pricing: Steps
    recomputation: Recomputation
    supervisor: Supervisor
    certifier: Certifier


def assemble(work: Workspace, plan: Plan, minimize: Minimize, may_recover: bool) -> Parts:
    """`minimize` solves the auxiliary problems of starts, and of the search for a ray."""
    findings = Findings(work)
    kink_path = KinkPath(work) if plan.may_follow_kink_path else None
    feasibility = Feasibility(work, findings, not plan.uses_gradient, kink_path)
    if plan.uses_gradient:
        return _for_gradients(work, plan, findings, feasibility, minimize, may_recover)
    by_name = {Start.PRESOLVE: start_presolved, Start.SIFTING: start_sifted}
    starts: list[Callable[[], None]] = [partial(by_name[start], work, minimize) for start in plan.starts]
    steps, assessor = PrimalSteps(work.state), Assessor(work, None)
    supervisor = SimplexSupervisor(work, findings, assessor, feasibility)
    return Parts(
        starts, feasibility, steps, steps, steps, supervisor, Certifier(work, findings, assessor, supervisor)
    )


def _for_gradients(
    work: Workspace,
    plan: Plan,
    findings: Findings,
    feasibility: Feasibility,
    minimize: Minimize,
    may_recover: bool,
) -> Parts:
    smooth = Linearization(work)
    by_name = {Start.BARRIER: start_on_barrier_path, Start.INSIDE: start_inside}
    starts: list[Callable[[], None]] = [
        partial(start_presolved, work, minimize)
        if start is Start.PRESOLVE
        else partial(by_name[start], smooth)
        for start in plan.starts
    ]
    superbasics = SuperbasicSteps(smooth)
    subspace: SubspaceSteps = superbasics
    pricing: Steps = superbasics
    if plan.uses_rule:
        safeguard = Safeguard(work.monitor.options)
        line_step = LineStep(smooth, safeguard)
        subspace = held = HeldKinkSteps(smooth, safeguard, line_step, superbasics)
        pricing = RuleSteps(smooth, safeguard, line_step, held)
    assessor = Assessor(work, smooth)
    supervisor = GradientSupervisor(
        smooth, findings, assessor, feasibility, partial(find_ray, work, minimize), may_recover
    )
    return Parts(
        starts,
        feasibility,
        subspace,
        pricing,
        smooth,
        supervisor,
        Certifier(work, findings, assessor, supervisor),
    )
