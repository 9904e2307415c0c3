"""The work that active-set steps are likely to take, in the units of `interior.py`."""

import math
from typing import TYPE_CHECKING, NamedTuple

from rgopt.engine.strategy.interior import path_work

if TYPE_CHECKING:
    from rgopt.engine.form.standard import StandardForm

# One step, with its share of the factorizations.
STEP, STEP_PER_VARIABLE = 4000.0, 0.4
PER_FACTOR_ENTRY, PER_SOLVED_ROW, PER_PRICED_COLUMN = 3.4, 33.0, 7.0  # of those that its solves reach
PER_PRICED_ENTRY = 0.5
PER_PAIR_OF_SUPERBASICS, PER_HESSIAN_ENTRY = 6.5, 1.2
LINE_SEARCH, LINE_SEARCH_PER_VARIABLE = 1.6e5, 300.0

# The steps that each candidate stands for while they are most numerous; fewer, as they get fewer.
STEPS_PER_CANDIDATE = {"dual": 3.0, "primal": 1.0, "subspace": 2.0}
STEPS_PER_SUPERBASIC = 2.0  # more, among primal simplex steps
# From an earlier basis one step may mend hundreds of candidates. So only a share of those steps is expected,
# and no more than a multiple of the work so far.
WARM_SHARE, WARM_MULTIPLE = 0.2, 2.0
SPENT_SHARE = 0.5  # of the work so far; a switch for that alone adds at most half, even at the worst moment
WARM_NEWTON_STEPS = 4  # each costs as much as several steps of the path

SMALL, FIRST_STEPS = 1000, 50  # so many variables and rows get so many steps before anything is estimated
YOUNG_STEPS = 20  # between the first looks
LOOK_SHARE = 0.1  # of the work so far, or of the least that a path costs, from one look to the next


class StepCounts(NamedTuple):
    column_density: float  # of B^-1 times a column, in recent steps
    row_density: float  # of a row of B^-1
    factor_entries: int
    superbasics: int
    candidates: int


def step_work(form: "StandardForm", phase: str, c: StepCounts) -> float:
    priced = c.row_density * len(form.M.value)
    work = STEP + STEP_PER_VARIABLE * form.size + form.M.dense.size
    work += (c.column_density + c.row_density) * (
        PER_FACTOR_ENTRY * c.factor_entries + PER_SOLVED_ROW * form.rows
    )
    work += PER_PRICED_ENTRY * priced + PER_PRICED_COLUMN * min(priced, form.columns)
    if phase == "subspace":
        moving = min((c.superbasics + c.column_density * form.rows) / form.columns, 1.0)
        work += PER_PAIR_OF_SUPERBASICS * c.superbasics**2 + PER_HESSIAN_ENTRY * moving * len(
            form.quadratic.Q.lines.value
        )
        work += 0.0 if form.is_quadratic else LINE_SEARCH + LINE_SEARCH_PER_VARIABLE * form.size
    return work


def expected_work(
    phase: str, c: StepCounts, most_candidates: int, spent: float, step: float, has_basis: bool
) -> float:
    """What the path must undercut."""
    kind = phase.partition(" ")[0]
    steps = STEPS_PER_CANDIDATE[kind] * c.candidates**2 / most_candidates
    steps += STEPS_PER_SUPERBASIC * c.superbasics * (kind == "primal")
    ahead = min(WARM_SHARE * step * steps, WARM_MULTIPLE * spent) if has_basis else step * steps
    return SPENT_SHARE * spent + ahead


def leaves_newton_steps(steps: int, has_basis: bool) -> bool:
    """Sparse steps analyse a new matrix for each face, so they only pay for finishing on a good one."""
    return steps > WARM_NEWTON_STEPS or not has_basis


def first_steps(form: "StandardForm") -> int:
    return FIRST_STEPS if form.size <= SMALL else 0


def next_steps(form: "StandardForm", taken: int, spent: float, step: float) -> int:
    """The first steps say little about the cost of later ones, so their number at most doubles."""
    return min(math.ceil(LOOK_SHARE * max(spent, path_work(form, 0, 1)) / step), max(taken, YOUNG_STEPS))
