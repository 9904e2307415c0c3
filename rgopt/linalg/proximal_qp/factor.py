"""The active cuts of the proximal QP, and the Cholesky factor of their Gram matrix.

One active cut of each group is its key, whose weight is one minus the others'. Every other active cut has a
column  a_k = slopes_k - slopes_key  over the free variables, and  R'R = A'A + E.  The small positive definite
E keeps R nonsingular when the cuts are dependent: the Newton direction is then nearly a null vector of A, and
the line search follows it until a weight reaches zero. Gradients are computed from the cuts themselves, so
errors in R slow the iteration down but do not change its limit.
"""

import math

from rgopt.jit import Floats, step, summing_step
from rgopt.linalg.proximal_qp.state import INACTIVE, KEY, NO_GROUP, ProximalQP
from rgopt.linalg.triangle import Triangle, add_rank_one, append_column, delete_column, solve_lower

SHIFT = 1e-12  # the diagonal of E, relative to that of A'A
UPDATES_PER_VARIABLE = 0.25  # rank-one updates that cost as much as a factorization, per free variable


@summing_step
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@step
def key_of(q: ProximalQP, k: int) -> int:
    """The key of the cut's group, or -1 if it has no group."""
    return -1 if q.group[k] == NO_GROUP else q.key[q.group[k]]


@summing_step
def _times_column(q: ProximalQP, k: int, x: Floats) -> float:
    row, key, total = q.slopes[k], key_of(q, k), 0.0
    if key < 0:
        return dot(row, x, q.free)
    base = q.slopes[key]
    for j in range(q.free):
        total += (row[j] - base[j]) * x[j]
    return total


@step
def activate(q: ProximalQP, k: int) -> None:
    """Append the cut's column to the factor."""
    r, a, key, row = q.factor, q.difference, key_of(q, k), q.slopes[k]
    for j in range(q.free):
        a[j] = row[j] - q.slopes[key][j] if key >= 0 else row[j]
    for i in range(r.order):
        q.work[i] = _times_column(q, q.member[i], a)
    solve_lower(r, q.work)
    square = dot(a, a, q.free)
    shift = SHIFT * (square if square > 0.0 else SHIFT * q.norm[k] ** 2 if q.norm[k] > 0.0 else 1.0)
    q.member[r.order], q.column[k] = k, r.order
    append_column(r, q.work, math.sqrt(max(square - dot(q.work, q.work, r.order), 0.0) + shift))


@step
def _delete(q: ProximalQP, column: int) -> None:
    q.column[q.member[column]] = INACTIVE
    delete_column(q.factor, column)
    for i in range(column, q.factor.order):
        q.member[i] = q.member[i + 1]
        q.column[q.member[i]] = i


@step
def deactivate(q: ProximalQP, k: int) -> None:
    """Remove a cut whose weight is zero. A key is succeeded by the heaviest cut of its group."""
    if q.column[k] != KEY:
        _delete(q, q.column[k])
        return
    r, heaviest = q.factor, -1
    for i in range(r.order):
        q.direction[i] = 0.0
        if q.group[q.member[i]] == q.group[k]:
            q.direction[i] = -1.0
            if heaviest < 0 or q.weight[q.member[i]] > q.weight[q.member[heaviest]]:
                heaviest = i
    for i in range(heaviest + 1):
        q.work[i] = r.entry[i][heaviest]
    add_rank_one(r, q.work, heaviest, q.direction)  # subtracts the new key's column from those of its group
    successor = q.member[heaviest]
    _delete(q, heaviest)
    q.key[q.group[k]], q.column[successor], q.column[k] = successor, KEY, INACTIVE


@step
def factorize(q: ProximalQP) -> None:
    """Make the cuts with positive weights the active ones, and the heaviest of each group its key."""
    for g in range(len(q.key)):
        q.key[g] = -1
    for k in range(q.cuts):
        q.column[k], g = INACTIVE, q.group[k]
        if g != NO_GROUP and (q.key[g] < 0 or q.weight[k] > q.weight[q.key[g]]):
            q.key[g] = k
    for g in range(len(q.key)):
        q.column[q.key[g]] = KEY
    q.factor.order = 0
    for k in range(q.cuts):
        if q.weight[k] > 0.0 and q.column[k] == INACTIVE:
            activate(q, k)
    q.is_factored = True


@summing_step
def _add_outer_product(r: Triangle, a: Floats) -> None:
    """R'R + aa', by plane rotations. `a` is overwritten."""
    for i in range(r.order):
        if a[i] != 0.0:
            row = r.entry[i]
            length = math.hypot(row[i], a[i])
            cosine, sine = row[i] / length, a[i] / length
            for j in range(i, r.order):
                row[j], a[j] = cosine * row[j] + sine * a[j], cosine * a[j] - sine * row[j]


@summing_step
def _subtract_outer_product(r: Triangle, a: Floats) -> bool:
    """R'R - aa', by hyperbolic rotations in their mixed form. False, with R spoilt, if it is not definite."""
    for i in range(r.order):
        if a[i] != 0.0:
            row = r.entry[i]
            sine = a[i] / row[i]
            if not abs(sine) < 1.0:
                return False
            cosine = math.sqrt(1.0 - sine * sine)
            secant = 1.0 / cosine
            for j in range(i, r.order):
                row[j] = (row[j] - sine * a[j]) * secant
                a[j] = cosine * a[j] - sine * row[j]
    return True


@step
def _gather_variable(q: ProximalQP, j: int) -> None:
    """Row j of A, into `work`."""
    for i in range(q.factor.order):
        key = key_of(q, q.member[i])
        q.work[i] = q.slopes[q.member[i]][j] - (q.slopes[key][j] if key >= 0 else 0.0)


@step
def _swap(values: Floats, i: int, j: int) -> None:
    values[i], values[j] = values[j], values[i]


@step
def _swap_variables(q: ProximalQP, i: int, j: int) -> None:
    q.order[i], q.order[j] = q.order[j], q.order[i]
    for values in (q.cost, q.centre, q.lower, q.upper, q.unclipped):
        _swap(values, i, j)
    for k in range(q.cuts):
        _swap(q.slopes[k], i, j)


@step
def _is_free(q: ProximalQP, j: int) -> bool:
    return q.lower[j] < q.unclipped[j] < q.upper[j]


@step
def update_free_variables(q: ProximalQP) -> int:
    """Update the order and the factor to fit `unclipped`. Returns how many variables it frees or clips."""
    changes = 0
    for j in range(len(q.order)):
        changes += _is_free(q, j) != (j < q.free)
    if changes == 0:
        return 0
    if changes > UPDATES_PER_VARIABLE * (q.free + q.factor.order):
        q.is_factored = False
    for j in range(q.free, len(q.order)):  # additions first, so that the matrix stays as definite as it can
        if _is_free(q, j):
            if q.is_factored:
                _gather_variable(q, j)
                _add_outer_product(q.factor, q.work)
            _swap_variables(q, j, q.free)
            q.free += 1
    for j in range(q.free - 1, -1, -1):
        if not _is_free(q, j):
            if q.is_factored:
                _gather_variable(q, j)
                q.is_factored = _subtract_outer_product(q.factor, q.work)
            q.free -= 1
            _swap_variables(q, j, q.free)
    return changes
