"""The cold start for user functions. A vertex is a poor start for one, and often a pole of it."""

import contextlib

import numpy as np

from rgopt.engine.iterate.basis import BASIC, SUPERBASIC
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.subspace.newton import NewtonSystem
from rgopt.linalg.symmetric import Breakdown
from rgopt.model.checks import Array, Mask

MAX_PROJECTED_ROWS = 2000  # beyond that the factorization may cost more than the start saves


def start_inside(engine: SmoothEngine) -> None:
    """Put their variables at zero, or else a unit inside their bounds, and project them onto the rows."""
    s, lower, upper = engine.state, engine.lower, engine.upper
    margin = np.minimum((upper - lower) / 2, 1.0)
    moved = engine.smooth.in_functions & (margin > 0)
    inside = np.where((lower < 0) & (upper > 0), 0.0, np.clip(0.0, lower + margin, upper - margin))
    s.value[moved] = inside[moved]
    s.role[moved & (s.role != BASIC)] = SUPERBASIC
    if 0 < engine.form.rows <= MAX_PROJECTED_ROWS:
        with contextlib.suppress(Breakdown):
            value = _projection(engine, moved)
            if ((lower < value) & (value < upper))[moved].all():
                s.value[moved] = value[moved]


def _projection(engine: SmoothEngine, moved: Mask) -> Array:
    """Change these variables least so that violated rows reach their bounds and equations still hold."""
    M, n, value = engine.all_rows, engine.form.columns, engine.state.value
    activity = M @ value[:n]
    residual = activity - np.clip(activity, engine.lower[n:], engine.upper[n:])
    is_free = np.append(moved[:n], (residual == 0) & (engine.lower < engine.upper)[n:])
    system = NewtonSystem(M, engine.curvature.quadratic * 0, is_free)
    system.factorize(moved.astype(float), 1.0)
    return value + system.solve(np.zeros(len(value)), residual)[0]
