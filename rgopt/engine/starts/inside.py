"""The cold start for user functions. A vertex is a poor start for one, and often a pole of it."""

import contextlib

import numpy as np

from rgopt.engine import strategy
from rgopt.engine.form.hessian import Hessian
from rgopt.engine.strategy import Origin
from rgopt.engine.workspace import Workspace
from rgopt.linalg.symmetric.factors import Breakdown
from rgopt.model.checks import Array, Mask
from rgopt.model.roles import BASIC, SUPERBASIC


def start_inside(work: Workspace) -> None:
    """Put their variables at zero, or else a unit inside their bounds, and project them onto the rows."""
    if work.origin is not Origin.COLD:
        return
    work.origin = Origin.POINT
    s, lower, upper = work.state, work.lower, work.upper
    margin = np.minimum((upper - lower) / 2, 1.0)
    moved = work.f.in_functions & (margin > 0)
    inside = np.where((lower < 0) & (upper > 0), 0.0, np.clip(0.0, lower + margin, upper - margin))
    s.value[moved] = inside[moved]
    s.role[moved & (s.role != BASIC)] = SUPERBASIC
    if 0 < work.form.rows <= strategy.MAX_PROJECTED_ROWS:
        with contextlib.suppress(Breakdown):
            value = _projection(work, moved)
            if ((lower < value) & (value < upper))[moved].all():
                s.value[moved] = value[moved]


def _projection(work: Workspace, moved: Mask) -> Array:
    """Change these variables least so that violated rows reach their bounds and equations still hold."""
    M, n, value = work.matrix, work.form.columns, work.state.value
    activity = M @ value[:n]
    residual = activity - np.clip(activity, work.lower[n:], work.upper[n:])
    is_free = np.append(moved[:n], (residual == 0) & (work.lower < work.upper)[n:])
    system = work.new_newton_system(Hessian.of(np.zeros((0, 0)), n), is_free)
    system.factorize(moved.astype(float), 1.0)
    return value + system.step(np.zeros(len(value)), residual)
