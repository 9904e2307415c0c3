"""Set up the descent on the side that fits a problem, if one does, and read its point."""

import numpy as np

from rgopt.engine.form.matrix import multiply
from rgopt.engine.starts.interior.models import QuadraticModel
from rgopt.engine.starts.sweeps.descent import Descent, find_couplings, load
from rgopt.engine.strategy import Origin
from rgopt.engine.strategy import interior as strategy
from rgopt.engine.workspace import Workspace
from rgopt.linalg.lu.pool import NONE
from rgopt.linalg.sparse import Lines
from rgopt.model.checks import Array, Mask

NO_COUPLING = 1e-12  # of the typical curvature, for a coordinate with an empty line
STRIP = 64  # rows that are transposed at a time, so that they stay in the cache


def set_up(work: Workspace, model: QuadraticModel) -> Descent | None:
    n, costs, ramps = work.form.columns, work.costs, model.ramps
    is_kinked = (np.diff(costs.start) > 3) | (work.lower > -np.inf) | (work.upper < np.inf)
    has_ramp = np.bincount(ramps.owner, minlength=len(is_kinked))
    if (has_ramp + is_kinked > 1).any():
        return None
    is_kinked |= has_ramp > 0
    if not is_kinked[n:].any():
        return _primal(work, model) if is_kinked.any() else None
    curvatures = model.diagonal[:n] + model.hessian.diagonal
    flat, equations = np.count_nonzero(curvatures == 0), np.count_nonzero((work.lower == work.upper)[n:])
    is_dual = model.is_separable and strategy.suits_dual_sweeps(work.form, int(flat), int(equations))
    return _dual(work, model, curvatures, is_kinked[:n]) if is_dual else None


def _blank(work: Workspace, model: QuadraticModel, coordinates: Mask) -> Descent:
    d, size, ramps = Descent(), work.form.size, model.ramps
    d.costs, d.hessian = work.costs, model.hessian.lines
    d.coordinates = np.flatnonzero(coordinates).astype(np.int32)
    d.order = d.coordinates.copy()
    d.linear, d.square = model.linear.copy(), model.diagonal.copy()
    d.allocate(size, "coupled", "value", "price", "curved")
    d.sparse_line, d.dense_line, d.ramp = np.full((3, size), NONE, np.int32)
    d.ramp[ramps.owner] = np.arange(len(ramps.owner))
    d.foot, d.sign, d.compliance, d.height = ramps.foot, ramps.sign, 1 / ramps.curvature, ramps.height
    return d


def _primal(work: Workspace, model: QuadraticModel) -> Descent:
    n, matrix = work.form.columns, work.state.matrix
    d = _blank(work, model, np.arange(work.form.size) < n)
    d.sparse, d.sparse_line[:n] = matrix.by_column, np.arange(n)
    d.dense, d.dense_first = np.empty(matrix.dense.shape[::-1]), matrix.sparse_rows
    for first in range(0, len(matrix.dense), STRIP):
        d.dense[:, first : first + STRIP] = matrix.dense[first : first + STRIP].T
    d.dense_line[matrix.dense_columns] = np.arange(len(d.dense))
    d.field, d.weight = model.linear[n:] + work.costs.slope[work.costs.start[n:-1] + 1], model.diagonal[n:]
    d.coupled[:n] = model.hessian.diagonal + NO_COUPLING * model.typical
    if work.origin is not Origin.COLD:
        d.value[:n] = work.state.value[:n]
    find_couplings(d)
    load(d)
    return d


def _dual(work: Workspace, model: QuadraticModel, curvatures: Array, is_kinked: Mask) -> Descent | None:
    n, s, matrix = work.form.columns, work.state, work.state.matrix
    width, first_dense = len(matrix.dense_columns), n + matrix.sparse_rows
    if (
        width and matrix.dense_columns[-1] - matrix.dense_columns[0] >= width
    ):  # the field needs them side by side
        return None
    d = _blank(work, model, np.append(is_kinked, np.ones(matrix.rows, dtype=bool)))
    d.is_dual, d.sparse = True, _under_identity(matrix.by_row, matrix.sparse_rows, n)
    d.dense, d.dense_first = matrix.dense, matrix.dense_columns[0] if width else 0
    d.sparse_line[:first_dense], d.dense_line[first_dense:] = np.arange(first_dense), np.arange(len(d.dense))
    d.flat = np.flatnonzero(curvatures == 0).astype(np.int32)
    d.weight, d.anchor = 1 / np.where(curvatures > 0, curvatures, model.typical), np.zeros(len(d.flat))
    slopes = np.where(is_kinked, 0.0, work.costs.slope[work.costs.start[:n] + 1])
    d.field = (model.linear[:n] + slopes) * d.weight
    d.linear[:n] = d.square[:n] = 0.0  # they are in the field
    d.coupled[:] = NO_COUPLING / model.typical
    if work.origin is not Origin.COLD:
        d.price[:n], d.price[n:] = s.price[:n] * is_kinked, s.price[n:] + s.linear[n:]
    find_couplings(d)
    load(d)
    return d


def _under_identity(rows: Lines, count: int, columns: int) -> Lines:
    entries = rows.start[count]
    start = np.concatenate([np.arange(columns), columns + rows.start[: count + 1]], dtype=np.int32)
    index = np.concatenate([np.arange(columns), rows.index[:entries]], dtype=np.int32)
    return Lines.of(start, index, np.concatenate([np.ones(columns), rows.value[:entries]]))


def columns_of(d: Descent, n: int) -> Array:
    return -d.field if d.is_dual else d.value[:n]


def point_of(work: Workspace, d: Descent) -> tuple[Array, Array]:
    """The values of all variables, and the multipliers."""
    n, v = work.form.columns, np.empty(work.form.size)
    v[:n] = columns_of(d, n)
    multiply(work.state.matrix, v, v[n:])
    return v, -(d.price[n:] if d.is_dual else d.field)
