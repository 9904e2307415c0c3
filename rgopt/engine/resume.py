"""The usual re-solve of a QP, without the parts that only unusual ones need.

After a small change, the last optimum is feasible or a few exchanges from it, a few compiled steps reach the
new one, and the certificate holds. Setting up `loop.py` would take longer than all that. This also keeps the
factor R of the last solve, if neither Q nor the basis has changed. At anything else it gives up, and the loop
goes on from the iterate as it is.
"""

from rgopt.engine import strategy
from rgopt.engine.certificate.assessor import Assessor
from rgopt.engine.certificate.verdict import OPTIMAL_MESSAGE, Verdict
from rgopt.engine.iterate.outcomes import CONVERGED, PAUSED, RECHECK, REFACTOR
from rgopt.engine.iterate.state import Outset, solve_values
from rgopt.engine.iterate.violations import count_superbasics, count_violations
from rgopt.engine.objective.linearization import is_far_out
from rgopt.engine.objective.quadratic import QuadraticGradient
from rgopt.engine.objective.tolerances import price_goal, set_price_tolerances, set_value_tolerances
from rgopt.engine.pricing.edge_weights import reset_primal_weights
from rgopt.engine.simplex.primal import list_primal_candidates, restore_primal_feasibility
from rgopt.engine.subspace.exchange import exchange_violated_basics
from rgopt.engine.subspace.quadratic import MAX_POLISH, quadratic_steps
from rgopt.engine.subspace.reduced_hessian import drop_held_members, factorize_reduced_hessian
from rgopt.engine.workspace import Workspace
from rgopt.model.result import Status

MAX_REFRESHES = 20


def resume(work: Workspace) -> Verdict | None:
    """An optimum, or None."""
    s, u = work.state, work.reduced_hessian
    work.restore(with_prices=False)
    if work.violated.not_finite or is_far_out(s) or count_superbasics(s) > strategy.MANY_SUPERBASICS:
        return None
    set_value_tolerances(s)
    has_factor, u.valid_for = u.valid_for == (work.hessian.lines, s.basis.version), None
    if has_factor:
        drop_held_members(s, u)
    if work.violated.bounds and has_factor:
        exchange_violated_basics(s, u)
        count_violations(s, work.violated)
    if work.violated.bounds:
        return None
    if not has_factor:
        u.use_exact(work.hessian.lines, work.square_weights)
        factorize_reduced_hessian(s, u)
    gradient, outset = QuadraticGradient(work), Outset(s)
    has_converged = _descend(work, gradient)
    if is_far_out(s):
        outset.return_to()
        return None
    if not has_converged:
        return None
    u.valid_for = u.hessian, s.basis.version
    if s.iterations or s.basis.swaps or s.is_perturbed:
        work.restore(with_prices=False)
    if work.violated.bounds:
        return None
    found = Assessor(work, gradient).assess()
    return Verdict(Status.OPTIMAL, OPTIMAL_MESSAGE, found) if found.is_optimal else None


def _descend(work: Workspace, gradient: QuadraticGradient) -> bool:
    """(RG1) and (RG2), fused. True if the steps seem to have converged."""
    s, u, monitor, repairs = work.state, work.reduced_hessian, work.monitor, work.state.basis.repairs
    goal, outcome = price_goal(monitor.options.optimality_tolerance, is_quadratic=True), REFACTOR
    reset_primal_weights(s)
    u.polished = 0
    for _ in range(MAX_REFRESHES):
        if outcome == REFACTOR:
            restore_primal_feasibility(s)
            gradient.linearize()
            set_price_tolerances(s, work.conditions, goal)
            list_primal_candidates(s)
            s.is_fresh, s.rejected = True, 0
        before = s.iterations
        outcome = quadratic_steps(s, u, min(monitor.pause_at(before), strategy.RESUMED_STEPS))
        work.journal.steps["subspace"] += s.iterations - before
        if outcome not in (PAUSED, REFACTOR) or s.iterations == before:
            break
        if outcome == REFACTOR:
            work.factorize()
            solve_values(s, True)
        if s.basis.repairs > repairs:
            break
    return outcome in (CONVERGED, RECHECK) and u.polished < MAX_POLISH
