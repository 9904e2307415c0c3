"""Random LPs and QPs that spell out bounds and kinks as rows and columns."""

import numpy as np
import scipy.sparse as sp

import rgopt
from tests.random_problems import Draw

INF = np.inf


def with_epigraphs(seed):
    """Epigraphs of every shape on a few shared forms, and near misses, in small integers that make ties."""
    random = np.random.default_rng(seed)
    n, k = random.integers(1, 5), random.integers(1, 7)
    forms = np.vstack([random.integers(-2, 3, (3, n)), np.eye(n)])
    c = np.concatenate([random.integers(-1, 2, n), random.choice([-2, -0.3, 0.7, 1, 3], k)])
    lower = np.concatenate([random.choice([-INF, -3, 0], n), random.choice([-INF, -INF, -1, 0], k)])
    upper = np.concatenate([random.choice([INF, 2, 4], n), random.choice([INF, INF, INF, 1], k)])
    rows, sides = [], []
    for j in range(n, n + k):
        form = random.choice(forms)
        for _ in range(random.integers(1, 5)):
            row = np.zeros(n + k)
            row[:n] = random.integers(-2, 3) * (form if random.random() < 0.9 else random.choice(forms))
            row[random.integers(n + k)] += random.random() < 0.05
            row[j] = np.sign(c[j])
            scale, side = random.choice([-3, -1, 0.1, 1]), random.integers(-3, 4)
            rows.append(scale * row)
            sides.append(sorted([scale * side, scale * (INF if random.random() < 0.95 else side + 2)]))
    curved = np.diag((random.random(n + k) < np.repeat([0.7, 0.1], [n, k])).astype(float))
    terms = [rgopt.Quadratic(curved)] if seed % 3 == 0 else []
    return rgopt.Problem(c, rows, *np.transpose(sides), lower, upper, terms, offset=1.5)


def with_parallel_columns(seed):
    draw, rng = Draw(seed), np.random.default_rng(seed)
    base = sp.hstack([sp.csc_array(draw.matrix(6, 5)), sp.eye_array(6)], format="csc")
    A = base[:, rng.integers(11, size=30)] @ sp.diags_array(rng.choice([-2, -1, 0.3, 1, 1e3], 30))
    x = draw.numbers(30)
    lower, upper = draw.box(x)
    if seed % 3:  # few columns without a bound, so that most of these have an optimum
        is_boxed = rng.random(30) < 0.9
        lower, upper = np.where(is_boxed, x - 1, lower), np.where(is_boxed, x + 2, upper)
    rows = draw.box(A @ x + 100 * draw.numbers(6) * (seed % 7 == 0))
    return rgopt.Problem(draw.numbers(30), A, *rows, lower, upper, maximize=seed % 2 == 0)


def with_everything(seed):
    """Epigraphs, rows for bounds, repeated rows, and parallel columns with tied costs."""
    base, random = with_epigraphs(seed), np.random.default_rng(seed)
    (m, n), extra = base.A.shape, 8
    shared = random.integers(-2, 3, (3, n)) * (np.arange(n) < 2)
    own = np.hstack([np.eye(3), random.integers(-1, 2, (3, 2))])[:, random.integers(5, size=extra)]
    bounded = np.eye(n + extra)[random.integers(n + extra, size=5)] * random.choice([-2, 0.5, 1], (5, 1))
    coupling = np.hstack([shared, own * random.choice([-1, 1, 2], extra)])
    A = np.vstack([np.pad(base.A.toarray(), [(0, 0), (0, extra)]), coupling, bounded])
    repeated = np.append(np.arange(len(A)), random.integers(m, size=2))
    return rgopt.Problem(
        np.append(base.c, random.integers(-2, 3, extra)),
        A[repeated],
        np.concatenate([base.row_lower, random.choice([-INF, 0, 1], 3), random.choice([-INF, -2, 0], 5)])[
            repeated
        ],
        np.concatenate([base.row_upper, random.choice([INF, 1, 1], 3), random.choice([INF, 0, 3], 5)])[
            repeated
        ],
        np.append(base.lower, random.choice([-INF, -2, -1, 0, 0, 0], extra)),
        np.append(base.upper, random.choice([INF, 0, 1, 1, 2, 5], extra)),
        [rgopt.Quadratic(np.pad(term.Q, (0, extra))) for term in base.terms],
    )


def with_squares(seed):
    """Residuals with squares, outliers beside some of them, and near misses."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 5), random.integers(1, 7)
    k, is_plain = random.integers(m + 1) * (seed % 2), random.random(m) < 0.85
    data = random.integers(-2, 3, (m + 1, n)) * (random.random((m + 1, n)) < 0.7)
    entries, zero = np.diag(random.choice([-2, -1, 0.5, 1], m)), np.zeros
    A = np.block(  # the columns are x, residuals, outliers, and the epigraphs of these
        [
            [data[:m], entries, np.eye(m, k) * random.choice([-1, 3], k), zero((m, k))],
            [data[m:], zero((1, m + 2 * k))],
            [zero((k, n + m)), np.eye(k), np.eye(k)],
            [zero((k, n + m)), -2 * np.eye(k), np.eye(k)],
        ]
    )
    A[m, n] = random.random() < 0.1
    sides = random.integers(-4, 5, m + 1 + 2 * k)
    widths = np.concatenate([np.where(is_plain, 0, random.choice([1, INF], m)), [1], np.full(2 * k, INF)])
    c = np.concatenate(
        [random.integers(-1, 2, n + m), random.choice([0, 0.3], k), random.choice([0.5, 2], k)]
    )
    lower = np.concatenate(
        [random.choice([-INF, -3, 0], n), np.where(random.random(m + 2 * k) < 0.9, -INF, 0)]
    )
    Q = np.diag(np.concatenate([random.integers(2, size=n), random.choice([0.5, 1, 4], m), zero(2 * k)]))
    Q[0, n] = Q[n, 0] = 0.5 * Q[0, 0] * (random.random() < 0.2)
    terms = [rgopt.Quadratic(Q if seed % 3 else sp.csr_array(Q))]
    return rgopt.Problem(c, A, sides, sides + widths, lower, None, terms, offset=1.5)


def with_squared_epigraphs(seed):
    """The cheapest value of a column lies below its bound, at it, or above it."""
    problem, random = with_epigraphs(seed), np.random.default_rng([seed, 1])
    curvature = random.choice([0, 0.5, 2], len(problem.c))
    c = problem.c * np.where(curvature > 0, random.integers(-1, 2, len(curvature)), 1)
    return problem.replace(c=c, terms=[rgopt.Quadratic(sp.diags_array(curvature))])


def with_short_rows(seed):
    """Sparse and degenerate, with dependent rows, so that every elimination applies."""
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 16, 2)
    A = random.choice([-2, -1, -1, 1, 1, 3], (m, n)) * (random.random((m, n)) < random.uniform(1, 3.5) / n)
    A = np.vstack([A, A[0] - A[-1], 2 * A[m // 2]])
    x = random.integers(-2, 3, n)
    lower, upper = (x + sign * random.choice([0, 0, 1, 4, INF, INF], n) for sign in (-1, 1))
    activity = A @ x + random.integers(-1, 2, m + 2) * (seed % 7 == 0)
    row_lower, row_upper = (activity + sign * random.choice([0, 0, 0, 2, INF], m + 2) for sign in (-1, 1))
    c = random.integers(-2, 3, n)
    if seed % 3:  # dual feasible, so that most have an optimum
        y = random.integers(-2, 3, m + 2)
        y, c = (
            v * np.isfinite(np.where(v > 0, *b))
            for v, b in ((y, (row_lower, row_upper)), (c, (lower, upper)))
        )
        c = c + A.T @ y
    return rgopt.Problem(c, A, row_lower, row_upper, lower, upper, offset=1.5)


def with_curvature(problem, seed):
    """On about a fifth of the columns."""
    curvature = problem.sense * (np.random.default_rng(seed).random(len(problem.c)) < 0.2)
    return problem.replace(terms=[rgopt.Quadratic(sp.diags_array(curvature))])


def negated(problem):
    terms = [-term for term in problem.terms]
    return problem.replace(c=-problem.c, terms=terms, offset=-problem.offset, maximize=not problem.maximize)


def in_other_units(problem, seed):
    """From 1e-3 to 1e3, for each row and column."""
    rows, columns = (10 ** np.random.default_rng([seed, k]).uniform(-3, 3, k) for k in problem.A.shape)
    scale = sp.diags_array(columns)
    return problem.replace(
        c=problem.c * columns,
        A=sp.diags_array(rows) @ problem.A @ scale,
        row_lower=problem.row_lower * rows,
        row_upper=problem.row_upper * rows,
        lower=problem.lower / columns,
        upper=problem.upper / columns,
        terms=[rgopt.Quadratic(term.sign * (scale @ term.Q @ scale)) for term in problem.terms],
    )
