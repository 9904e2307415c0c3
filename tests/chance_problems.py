"""Seeded linear programs with joint chance constraints."""

import numpy as np
from scipy import stats

import rgopt


def random_chance(seed, spread=0.0):
    """Idle rows, tight capacities and all three verdicts occur. Units are mixed up to 10 ** spread."""
    rng = np.random.default_rng(seed)
    n, m, rows = rng.integers([2, 0, 2], [7, 4, 5])
    x, sense = rng.uniform(0, 3, n), rng.choice([1, -1])
    T = rng.uniform(-0.3, 1, (rows, n)) * (rng.random((rows, n)) < 0.7)
    A = rng.normal(size=(m, n))
    c = rng.uniform(-0.4, 2, n)
    lower, upper = np.where(rng.random(n) < 0.85, 0, -np.inf), x + rng.choice([0, 1, np.inf], n)
    below, above = rng.choice([0, 1, np.inf], (2, m))
    mean = T @ x - rng.choice([-0.5, 0.3, 0.5, 1, 8], rows, p=[0.1, 0.3, 0.3, 0.15, 0.15])
    laws = [(stats.norm, stats.logistic, stats.uniform)[k] for k in rng.integers(3, size=rows)]
    unit, of_T, of_A, of_c = (10.0 ** rng.uniform(-spread, spread, size) for size in (n, rows, m, None))
    T, h = (
        of_T[:, None] * T * unit,
        [law(k * at, k * 0.2) for law, at, k in zip(laws, mean, of_T, strict=True)],
    )
    terms = [rgopt.ChanceConstraint(T, h, 0.9)]
    if seed % 4 == 3:
        terms += [rgopt.ChanceConstraint(T[:2], h[:2], 0.93, joint=seed % 8 == 3)]
    sides = of_A * (A @ x - below), of_A * (A @ x + above)
    return rgopt.Problem(
        sense * of_c * c * unit,
        of_A[:, None] * A * unit,
        *sides,
        lower / unit,
        upper / unit,
        terms,
        offset=3 * of_c,
        maximize=bool(sense < 0),
    )
