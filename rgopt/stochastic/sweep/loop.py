"""Sweep over consecutive scenarios, and add their costs and cuts up by group.

Each scenario starts either from the basis of the one before, which suits neighbours that differ in one
entry, or from the basis that it ended with at the last point, which suits the short steps of a late master.
"""

from rgopt.engine.form.costs import first_kink
from rgopt.engine.iterate.basis import BASIC, NONBASIC, SUPERBASIC
from rgopt.engine.iterate.state import State
from rgopt.jit import ByteTable, Floats, FloatTable, Record, kernel, step
from rgopt.stochastic.sweep import proof
from rgopt.stochastic.sweep.steps import SOLVED, ScenarioLP, solve_scenario, take_matrix
from rgopt.stochastic.sweep.stream import NEW_MATRIX, load

COST, CONSTANT, SLOPES = range(3)  # the columns of a cut; the slopes are those in z
AT_UPPER = 3  # a saved role, beside the engine's three


class Sweep(Record):
    lp: ScenarioLP
    first: int  # the number of the first scenario here, among all `count`
    count: int
    skipped: int  # scenarios that come before the stream's first
    groups: int
    done: int  # scenarios so far at this point
    wants_costs: bool
    sums: FloatTable  # a cut for each group from that of `first` on
    sizes: FloatTable  # of the terms that were added up for each constant and slope
    ray_cut: Floats
    ray_sizes: Floats
    # Bases, if they are kept.
    saved: int
    roles: ByteTable
    weights: FloatTable  # of the basics, in their order
    # Each scenario's answer, if it is wanted.
    decisions: FloatTable
    costs: Floats


@step
def _save_basis(w: Sweep, s: State) -> None:
    roles, weights, basics = w.roles[w.done], w.weights[w.done], 0
    for j in range(len(s.role)):
        is_up = s.role[j] == NONBASIC and s.place[j] > first_kink(s.costs, j)
        roles[j] = AT_UPPER if is_up else s.role[j]
        if s.role[j] == BASIC:
            weights[basics] = s.dual_weight[j]
            basics += 1
    w.saved = max(w.saved, w.done + 1)


@step
def _recall_basis(w: Sweep, s: State) -> None:
    roles, weights, basics = w.roles[w.done], w.weights[w.done], 0
    for j in range(len(s.role)):
        s.basis.is_outdated |= (roles[j] == BASIC) != (s.role[j] == BASIC)
    for j in range(len(s.role) if s.basis.is_outdated else 0):
        s.role[j] = roles[j] if roles[j] <= SUPERBASIC else NONBASIC
        s.place[j] = first_kink(s.costs, j) + (roles[j] == AT_UPPER)
        if roles[j] == BASIC:
            s.dual_weight[j] = weights[basics]
            basics += 1


@step
def _add_cut(lp: ScenarioLP, weight: float, cut: Floats, sizes: Floats) -> None:
    d, p = lp.data, lp.proof
    cut[COST] += weight * p.cost
    cut[CONSTANT] += weight * p.constant
    sizes[CONSTANT] += weight * p.constant_size
    for k in range(len(d.tender_rows)):
        slope = weight * p.pi[d.tender_rows[k]]
        cut[SLOPES + k] -= slope
        sizes[SLOPES + k] += abs(slope)
    for k in range(len(d.random_rows)):
        slope = weight * p.pi[d.random_rows[k]] * d.random_T[k]
        cut[SLOPES + d.random_slots[k]] -= slope
        sizes[SLOPES + d.random_slots[k]] += abs(slope)


@step
def _record(w: Sweep) -> None:
    """Count the answer in the proof, and keep the basis that goes with it."""
    lp = w.lp
    if w.done < len(w.roles):
        _save_basis(w, lp.state)
    group = (w.first + w.done) * w.groups // w.count - w.first * w.groups // w.count
    _add_cut(lp, lp.data.probability, w.sums[group], w.sizes[group])
    if len(w.costs):
        w.costs[w.done], decision = lp.proof.cost, w.decisions[w.done]
        for j in range(len(decision)):
            decision[j] = lp.proof.y[j]
    w.done += 1


@step
def _load(w: Sweep) -> None:
    lp = w.lp
    invalid = load(lp.data, w.first + w.done - w.skipped)
    if invalid & NEW_MATRIX:
        take_matrix(lp)
    with_costs = w.wants_costs and lp.data.probability > 0.0  # else it constrains x, but costs nothing
    lp.is_priced &= invalid == 0 and with_costs == lp.with_costs
    lp.with_costs = with_costs


@kernel
def sweep(w: Sweep, stop: int, effort: int) -> int:
    """Go on up to scenario `stop`, or for about `effort` scenarios and steps. Tell how the last one ended."""
    s = w.lp.state
    effort += s.iterations + w.done
    while w.done < stop and s.iterations + w.done < effort:
        _load(w)
        if w.done < w.saved:
            _recall_basis(w, s)
        outcome = solve_scenario(w.lp)
        if outcome != SOLVED:
            return outcome
        _record(w)
    return SOLVED


@kernel
def record_answer(w: Sweep) -> None:
    """Count the decision and the multipliers that Python has put into the proof, and their basis."""
    p = w.lp.proof
    proof.bound_columns(p, w.lp.with_costs)
    proof.bound_rows(p)
    proof.price_decision(p, w.lp.with_costs)
    _record(w)


@kernel
def make_ray_cut(w: Sweep) -> None:
    """The feasibility cut of the multipliers in the proof."""
    proof.bound_columns(w.lp.proof, False)
    proof.bound_rows(w.lp.proof)
    _add_cut(w.lp, 1.0, w.ray_cut, w.ray_sizes)
