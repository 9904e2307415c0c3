"""Look for a ray of a smooth problem by solving a piecewise-linear one.

Steps that run away mix the ray with bounded motion, so their direction is no proof. A ray d keeps to the
recession cone of the bounds, has Q d = 0, moves no square and no argument of a user function, and has a
negative cost at the outermost slopes. The best such d in a box is found by the engine itself.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from rgopt.engine.certificate.rays import unboundedness
from rgopt.engine.certificate.verdict import Verdict
from rgopt.engine.form.scaling import choose_scaling
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.starts.crash import start_cold
from rgopt.engine.workspace import Workspace
from rgopt.model.checks import Array
from rgopt.model.piecewise import PiecewiseLinear
from rgopt.model.problem import Problem

STEPS_PER_VARIABLE = 20


def find_ray(work: Workspace, minimize: Callable[[Workspace], Verdict]) -> Array | None:
    """A proved ray of the columns, if there is one."""
    form, scaling, n = work.form, work.scaling, work.form.columns
    slopes = np.column_stack([form.slopes_at(np.full(form.size, far))[0] for far in (-np.inf, np.inf)])
    for variables, curve in form.curves:
        slopes[variables] += np.column_stack([curve.first_slope, curve.last_slope])
    is_open = np.isinf([form.lower, form.upper]).T & np.isfinite(slopes) & ~work.f.in_functions[:, None]
    if form.has_squares:
        is_open[form.squares.weight > 0] = False
    # A closed side takes the slope of the other, which keeps the cost convex.
    slopes = np.where(is_open, slopes, np.where(is_open, slopes, 0.0)[:, ::-1]) / scaling.price_unit[:, None]
    reach = np.where(is_open, [-np.inf, np.inf], 0.0)
    M, Q = work.matrix, work.hessian.matrix
    problem = Problem(
        c=form.cost[:n] / scaling.price_unit[:n],
        A=sp.vstack([M, Q]),
        row_lower=np.append(reach[n:, 0], np.zeros(n)),
        row_upper=np.append(reach[n:, 1], np.zeros(n)),
        lower=np.maximum(reach[:n, 0], -1.0),
        upper=np.minimum(reach[:n, 1], 1.0),
        terms=[PiecewiseLinear(None, [0.0], slopes[:n]), PiecewiseLinear(M, [0.0], slopes[n:])],
    )
    monitor = work.monitor.for_subproblem(iteration_limit=STEPS_PER_VARIABLE * form.size)
    boxed = StandardForm(problem)
    inner = Workspace(boxed, choose_scaling(boxed), monitor)
    start_cold(inner)
    minimize(inner)
    return unboundedness(form, scaling, inner.point() * scaling.unit[:n])
