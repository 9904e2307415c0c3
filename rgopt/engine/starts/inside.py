"""The cold start for user functions. A vertex is a poor start for one, and often a pole of it."""

import contextlib

import numpy as np
import scipy.sparse as sp

from rgopt.engine import strategy
from rgopt.engine.objective.linearization import Linearization
from rgopt.engine.strategy import Origin
from rgopt.engine.subspace.newton import NewtonSystem
from rgopt.linalg.symmetric import Breakdown
from rgopt.model.checks import Array, Mask
from rgopt.model.roles import BASIC, SUPERBASIC


def start_inside(smooth: Linearization) -> None:
    """Put their variables at zero, or else a unit inside their bounds, and project them onto the rows."""
    if smooth.work.origin is not Origin.COLD:
        return
    smooth.work.origin = Origin.POINT
    s, lower, upper = smooth.state, smooth.work.lower, smooth.work.upper
    margin = np.minimum((upper - lower) / 2, 1.0)
    moved = smooth.f.in_functions & (margin > 0)
    inside = np.where((lower < 0) & (upper > 0), 0.0, np.clip(0.0, lower + margin, upper - margin))
    s.value[moved] = inside[moved]
    s.role[moved & (s.role != BASIC)] = SUPERBASIC
    if 0 < smooth.work.form.rows <= strategy.MAX_PROJECTED_ROWS:
        with contextlib.suppress(Breakdown):
            value = _projection(smooth, moved)
            if ((lower < value) & (value < upper))[moved].all():
                s.value[moved] = value[moved]


def _projection(smooth: Linearization, moved: Mask) -> Array:
    """Change these variables least so that violated rows reach their bounds and equations still hold."""
    M, n, value = smooth.work.matrix, smooth.work.form.columns, smooth.state.value
    activity = M @ value[:n]
    residual = activity - np.clip(activity, smooth.work.lower[n:], smooth.work.upper[n:])
    is_free = np.append(moved[:n], (residual == 0) & (smooth.work.lower < smooth.work.upper)[n:])
    system = NewtonSystem(M, sp.csr_array((n, n)), is_free)
    system.factorize(moved.astype(float), 1.0)
    return value + system.solve(np.zeros(len(value)), residual)[0]
