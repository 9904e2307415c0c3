"""The reduced-gradient method.

Steps perturb kinks, shift costs and let numbers drift, so they only suggest a verdict. Each round therefore
begins by restoring the true data, and only the certificate proves one. `parts.py` says which parts fill the
roles; a compiled part takes many steps at once.
"""

import contextlib

from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.monitor import Stopped
from rgopt.engine.objective.obstacles import Undefined
from rgopt.engine.parts import Parts, StartFunction, assemble
from rgopt.engine.race import PathPays
from rgopt.engine.resume import resume
from rgopt.engine.steps import Run
from rgopt.engine.strategy import choose_plan, may_resume
from rgopt.engine.workspace import Workspace


def minimize(work: Workspace, may_recover: bool = False, keeps_to_basis: bool = False) -> Verdict:
    """From the partition that the workspace has been started with."""
    form, options = work.form, work.monitor.options
    with contextlib.suppress(Undefined):  # an overflow, which the loop will report
        if may_resume(form, options, work.origin) and (verdict := resume(work)):
            return verdict
    parts = assemble(work, choose_plan(form, options, work.origin, keeps_to_basis), minimize, may_recover)
    try:
        try:
            return _iterate(work, parts, parts.starts)
        except PathPays:
            parts.feasibility.next_steps = None
            return _iterate(work, parts, parts.later_starts)
    except Stopped as cause:
        return parts.certifier.stop(cause)


def _iterate(work: Workspace, parts: Parts, starts: list[StartFunction]) -> Verdict:
    feasibility, certifier = parts.feasibility, parts.certifier
    for start in starts:
        if start() and (verdict := certifier.certify_as_it_stands()):
            return verdict
    while certifier.begin_round():
        if certifier.has_candidate():
            if verdict := certifier.certify():
                return verdict
            certifier.tighten()
        elif feasibility.is_lacking():
            feasibility.seek()
        else:
            parts.supervisor.supervise(lambda: descend(work, parts))
    return certifier.give_up()


def descend(work: Workspace, parts: Parts) -> int:
    """Step from one feasible point to the next, until no price is out of range. Return how that ended."""
    run = Run(work, parts.recomputation, parts.race)
    parts.pricing.begin()
    while run.goes_on():
        if parts.subspace.can_move():
            run.take(parts.subspace)  # (RG1): the superbasics move
        else:
            run.take(parts.pricing)  # (RG2): variables leave their kinks; by steepest edge, (4.10) or (4.12)
    return run.outcome
