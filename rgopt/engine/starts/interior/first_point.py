"""Where the path begins: inside the bounds, by a margin of the size that the solution's values will have."""

import numpy as np

from rgopt.engine.certificate.optimality import typical_entry
from rgopt.engine.iterate.state import TOLERANCE
from rgopt.engine.newton.system import NewtonSystem
from rgopt.engine.starts.interior.models import Model, QuadraticModel
from rgopt.engine.starts.interior.residuals import find_row_residual
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array

LOOSE = 1e-4  # the weight of a variable without kinks or bounds, whose distance from zero says little
LEAST_MARGIN = 0.1  # of the typical kink or bound, which the scaling has made one
NEAR_MARGIN = 0.01  # of the typical entry of a start that the caller has chosen


def by_least_squares(work: Workspace, model: Model, system: NewtonSystem) -> tuple[Array, float]:
    """Meet the rows, and minimize the quadratic part plus the squared distance from the kinks."""
    costs, places, lower, upper = work.costs, np.diff(work.costs.start), work.lower, work.upper
    v = np.where(
        places > 3, costs.kink[(costs.start[:-1] + costs.start[1:]) // 2], np.clip(0.0, lower, upper)
    )
    weights = model.typical * np.where((places > 3) | (lower > -np.inf) | (upper < np.inf), 1.0, LOOSE)
    gradient = np.zeros(len(v))
    residual = np.zeros(work.form.rows)
    d = np.zeros(len(v))
    y = np.zeros(work.form.rows)
    if isinstance(model, QuadraticModel) and not model.is_linear:
        ramps, j = model.ramps, model.ramps.owner
        half_way = np.where(np.isfinite(ramps.height), ramps.height / ramps.curvature / 2, 0.0)
        v[j], weights[j] = np.clip(ramps.foot + half_way, lower[j], upper[j]), ramps.curvature
        gradient, weights = model.derivatives_at(v)[0] * (model.curvatures > 0), weights + model.diagonal
    system.factorize(weights, model.typical)
    find_row_residual(work.state.matrix, v, residual)
    system.estimate(gradient, residual, d, y)
    v += d
    margin = max(typical_entry(v), _violation(work, v), LEAST_MARGIN)
    return _pushed_inside(work, v, margin), margin


def near(work: Workspace, v: Array) -> tuple[Array, float]:
    """A feasible point stays as it is, since the caller's functions are then promised feasible arguments."""
    violation = _violation(work, v)
    margin = NEAR_MARGIN * max(typical_entry(v), violation)
    return _pushed_inside(work, v, margin if violation > TOLERANCE else 0.0), margin


def _violation(work: Workspace, v: Array) -> float:
    return float(work.bound_violations(v).max(initial=0.0))


def _pushed_inside(work: Workspace, v: Array, margin: float) -> Array:
    room = np.minimum(margin, (work.upper - work.lower) / 2)
    return np.clip(v, work.lower + room, work.upper - room)
