"""What the sweeps and the interior path have in common: either finds a face, or changes nothing."""

from collections.abc import Callable

import numpy as np

from rgopt.engine.iterate.state import Outset
from rgopt.engine.monitor import Stopped
from rgopt.engine.progress import log
from rgopt.engine.starts.crash import keep_only_values
from rgopt.engine.starts.crossover import cross_over
from rgopt.engine.workspace import Workspace
from rgopt.linalg.symmetric.factors import Breakdown

ACCURATE, USABLE = 1e-11, 1e-3  # relative errors: enough to go to the certificate; enough to hand on
WORSE = 1.0  # of the objective at a feasible outset: a loss that no error of a usable point explains


def start_from_face(work: Workspace, phase: str, reach_face: Callable[[], float]) -> bool:
    """`reach_face` leaves the state on a face, and returns the error there. True if that is accurate."""
    s, outset = work.state, Outset(work.state)
    work.use_true_costs()
    log(work, phase)
    try:
        work.heed()
        with np.errstate(all="ignore"):
            error = reach_face()
            is_usable = error <= ACCURATE or (error <= USABLE and not _is_far_worse(work, outset))
    except Breakdown:
        is_usable = False
    except Stopped:
        keep_only_values(s)
        raise
    if not is_usable:
        outset.return_to()
        return False
    cross_over(work)
    return error <= ACCURATE


def _is_far_worse(work: Workspace, outset: Outset) -> bool:
    """Errors are relative to the largest value and price, so badly scaled data can hide a bad point."""
    form, slack = work.form, work.state.value_tolerance
    if form.has_functions or (work.bound_violations(outset.value) > slack).any():
        return False
    before, after = (
        form.sense * (work.objective((value * work.scaling.unit)[form.x] + form.x0) - form.problem.offset)
        for value in (outset.value, work.state.value)
    )
    return after > before + WORSE * abs(before)
