"""A dense upper triangular factor R of a matrix R'R, kept up to date by plane rotations in O(order^2)."""

import math

import numpy as np

from rgopt.jit import Floats, FloatTable, Record, step, summing_step

TINY_DIAGONAL = 1e-100  # stands in for zero in a solve, whose result is then a null vector in all but size


class Triangle(Record):
    entry: FloatTable  # below the diagonal and beyond `order`, nothing is ever read before it is written
    order: int

    def __init__(self, capacity: int) -> None:
        self.entry = np.empty((capacity, capacity))


@summing_step
def row_times(r: Triangle, i: int, first: int, x: Floats) -> float:
    """Row i from column `first` on, times x."""
    row, total = r.entry[i], 0.0
    for j in range(first, r.order):
        total += row[j] * x[j]
    return total


@summing_step
def add_row(r: Triangle, i: int, first: int, factor: float, x: Floats) -> None:
    row = r.entry[i]
    for j in range(first, r.order):
        x[j] += factor * row[j]


@step
def _diagonal(r: Triangle, i: int) -> float:
    return r.entry[i][i] if r.entry[i][i] != 0.0 else TINY_DIAGONAL


@step
def solve_upper(r: Triangle, x: Floats, rows: int) -> None:
    """Solve the first `rows` equations of R x = b in place; later entries of x are given."""
    for i in range(rows - 1, -1, -1):
        x[i] = (x[i] - row_times(r, i, i + 1, x)) / _diagonal(r, i)


@step
def solve_lower(r: Triangle, x: Floats) -> None:
    """Solve R'x = b in place."""
    for i in range(r.order):
        x[i] /= _diagonal(r, i)
        if x[i] != 0.0:
            add_row(r, i, i + 1, -x[i], x)


@summing_step
def _rotate(r: Triangle, i: int, upper: float, lower: float) -> float:
    """Turn rows i and i + 1, from column i on, as takes (upper, lower) to (its length, 0)."""
    if lower == 0.0:
        return upper
    length = math.hypot(upper, lower)
    cosine, sine, first, second = upper / length, lower / length, r.entry[i], r.entry[i + 1]
    for j in range(i, r.order):
        first[j], second[j] = cosine * first[j] + sine * second[j], cosine * second[j] - sine * first[j]
    return length


@step
def _clear_subdiagonal(r: Triangle, first: int, stop: int) -> None:
    for i in range(first, stop):
        _rotate(r, i, r.entry[i][i], r.entry[i + 1][i])


@step
def append_column(r: Triangle, above: Floats, diagonal: float) -> None:
    for i in range(r.order):
        r.entry[i][r.order] = above[i]
    r.entry[r.order][r.order] = diagonal
    r.order += 1


@step
def delete_column(r: Triangle, k: int) -> None:
    r.order -= 1
    for i in range(r.order + 1):
        row = r.entry[i]
        for j in range(max(k, i - 1), r.order):
            row[j] = row[j + 1]
    _clear_subdiagonal(r, k, r.order)


@step
def add_rank_one(r: Triangle, u: Floats, last: int, v: Floats) -> None:
    """Replace R by the triangular factor of R + u v', where u ends at entry `last`."""
    length = u[last]
    for i in range(last - 1, -1, -1):
        r.entry[i + 1][i] = 0.0
        length = _rotate(r, i, u[i], length)
    top = r.entry[0]
    for j in range(r.order):
        top[j] += length * v[j]
    _clear_subdiagonal(r, 0, last)


@step
def scale(r: Triangle, factor: float) -> None:
    for i in range(r.order):
        for j in range(i, r.order):
            r.entry[i][j] *= factor


@step
def update_bfgs(r: Triangle, p: Floats, change: Floats, work: Floats) -> None:
    """Make R'R p = change, for p'change > 0, by the BFGS formula. `change` is overwritten."""
    curvature, length = 0.0, 0.0
    for i in range(r.order):
        work[i] = row_times(r, i, i, p)
        curvature += p[i] * change[i]
        length += work[i] * work[i]
    for i in range(r.order):
        work[i] /= math.sqrt(length)
        change[i] /= math.sqrt(curvature)
    for i in range(r.order):
        add_row(r, i, i, -work[i], change)
    add_rank_one(r, work, r.order - 1, change)
