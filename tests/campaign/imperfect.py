"""Trials of imperfect data. The truth is that of the perfect problem, as far as the imperfection allows."""

from zlib import crc32

import numpy as np

import rgopt
from tests import random_problems as draw
from tests.campaign.checks import (
    ACCURACY,
    TIME_LIMIT,
    assert_matches,
    assert_no_other_verdict,
    settled,
    solve_in_units,
)
from tests.campaign.units import Units

SINGLE = float(np.finfo(np.float32).eps)
NOISE_ALLOWANCE = 100  # an optimum may be missed by so many times the noise


def _with(problem, *terms):
    return problem.replace(terms=[*problem.terms, *(-term if problem.maximize else term for term in terms)])


def _spoilt_function(seed, rng, spoil):
    """`spoil` makes a function and a gradient from the exact ones, and a function that gives their noise."""
    frame = draw.random_problem(seed, with_terms=seed % 3 > 0)
    term = draw.Draw(seed + 2).smooth_term(len(frame.c), "jac")
    problem, (fun, jac, noise) = _with(frame, term), spoil(term.fun, term.jac)
    truth = settled(problem)
    spoilt = rgopt.Smooth(fun, jac if rng.random() < 0.3 else None, variables=term.variables)
    result, units = solve_in_units(_with(frame, spoilt), rng)
    assert_matches(problem, truth, result, units, NOISE_ALLOWANCE * noise(truth.x[term.variables]))
    return result.status


def noisy_function(seed, rng):
    """Noise that is new at every point, as from a simulation or an inner iteration."""
    level = 10 ** rng.uniform(-13, -4)

    def spoil(fun, jac):
        return lambda z: fun(z) + level * (crc32(z.tobytes()) / 2**31 - 1), jac, lambda z: level

    return _spoilt_function(seed, rng, spoil)


def rounded_function(seed, rng):
    """Single precision or few decimals, for the whole function or for a part of it."""
    decimals, is_single, share = rng.integers(3, 11), rng.random() < 0.5, rng.choice([1.0, 1.0, 0.5])

    def spoil(fun, jac):
        def in_single(function):
            return lambda z: np.float32(function(z.astype(np.float32).astype(float))).astype(float)

        def noise(z):
            return SINGLE * (fun(z) + np.abs(jac(z)) @ np.abs(z)) if is_single else 10.0**-decimals

        rounded = in_single(fun) if is_single else lambda z: np.round(fun(z), decimals)
        return (
            lambda z: share * rounded(z) + (1 - share) * fun(z),
            in_single(jac) if is_single else jac,
            noise,
        )

    return _spoilt_function(seed, rng, spoil)


def kinked_function(seed, rng):
    """A plain function with abs or max inside, against the same costs as terms."""
    frame, numbers = draw.random_problem(seed, 9, with_terms=seed % 3 == 0), draw.Draw(seed + 2)
    n, rows = len(frame.c), rng.integers(1, 20)
    T, b = numbers.matrix(rows, n), numbers.numbers(rows)
    terms = [rgopt.MaxAffine(T, b) if rng.random() < 0.5 else rgopt.Absolute(T, b, numbers.sizes(rows))]
    if rng.random() < 0.5:
        terms.append(rgopt.Quadratic(np.diag(rng.uniform(0.1, 2, n))))
    else:  # no calls can prove a function unbounded
        frame = frame.replace(lower=np.clip(frame.lower, -20, None), upper=np.clip(frame.upper, None, 20))
    plain = rgopt.Smooth(
        lambda z: sum(term.value(z) for term in terms),
        (lambda z: sum(term._subgradient(z) for term in terms)) if rng.random() < 0.5 else None,
        variables=np.arange(n),
    )
    result, units = solve_in_units(_with(frame, plain), rng)
    assert_matches(_with(frame, *terms), settled(_with(frame, *terms)), result, units)
    return result.status


def partly_defined_function(seed, rng):
    """Logarithms whose domain no bound states, from a start in it that may be beside a pole."""
    numbers, n = draw.Draw(seed), rng.integers(2, 12)
    A = np.vstack([np.ones(n), numbers.matrix(rng.integers(n), n)])
    sides, weights = A @ rng.gamma(2.0, size=n), rng.uniform(0.5, 2, n)
    frame = rgopt.Problem(numbers.numbers(n) / 2, A, sides, sides + np.append(0, numbers.sizes(len(A) - 1)))
    fun, jac = [
        (lambda z: -weights @ np.log(z), lambda z: -weights / z),
        (lambda z: (weights * z) @ np.log(z), lambda z: weights * (1 + np.log(z))),
        (lambda z: weights @ (1 / np.sqrt(z)), lambda z: -weights / z**1.5 / 2),
    ][seed % 3]
    x0 = rng.uniform(0.2, 3, n) * np.where(rng.random(n) < 0.2, 10 ** rng.uniform(-60, -2, n), 1.0)
    term = rgopt.Smooth(
        fun, jac, lambda z: np.diag((jac(z * (1 + 1e-7)) - jac(z)) / (1e-7 * z)), variables=range(n)
    )
    problem = _with(frame, term).replace(lower=1e-12)
    truth = rgopt.solve(problem, time_limit=TIME_LIMIT)
    assert truth.success, truth.message
    units, given = (
        Units.drawn(rng, n),
        rgopt.Smooth(fun, jac if rng.random() < 0.6 else None, variables=range(n)),
    )
    with np.errstate(all="ignore"):
        result = rgopt.solve(units.problem(_with(frame, given)), x0=x0 / units.columns, time_limit=TIME_LIMIT)
    assert "jac gives" not in result.message, result.message
    assert_matches(problem.replace(lower=0), truth, result, units)
    return result.status


def rounded_quadratic(seed, rng):
    """A singular Gram matrix as it is computed or stored, perhaps with a variable of no variance."""
    frame = draw.random_problem(seed, 12 if seed % 5 else 40, with_terms=seed % 3 == 0)
    frame = frame.replace(lower=np.clip(frame.lower, -20, None), upper=np.clip(frame.upper, None, 20))
    n = len(frame.c)
    F = rng.normal(size=(rng.integers(1, n + 1), n))
    F[:, 1:] *= np.where(rng.random(n - 1) < 0.15, 10 ** rng.uniform(-19, -6), 1.0)
    single, Q = F.astype(np.float32), F.T @ F
    if (style := rng.integers(4)) == 0:
        stored = (single.T * np.float32(3)) @ single / np.float32(3)
    elif style == 1:
        stored = np.round(Q, rng.integers(3, 9) - int(np.floor(np.log10(Q.max()))))
    elif style == 2:
        stored = np.char.mod(f"%.{rng.integers(4, 9)}g", Q).astype(float)
    else:
        stored = Q - 1e-20 * np.eye(n)
    problem = _with(frame, rgopt.Quadratic(Q))
    # Only common factors leave the rounding to be seen.
    truth, units = settled(problem), Units(rng, 0, n)
    result = rgopt.solve(_with(frame, rgopt.Quadratic(stored)), x0=units.start(), time_limit=TIME_LIMIT)
    sizes = np.abs(truth.x) + np.abs(result.x)
    assert_matches(problem, truth, result, units, sizes @ np.abs(stored - Q) @ sizes)
    return result.status


def nearly_consistent_rows(seed, rng):
    """Balanced flows, whose redundant equations disagree by the rounding of their right-hand sides."""
    sources, sinks = rng.integers(2, 10, 2)
    A = np.vstack([np.kron(np.eye(sources), np.ones(sinks)), np.kron(np.ones(sources), np.eye(sinks))])
    sharpness = rng.choice([1, 10, 50])
    masses = [np.exp(sharpness * rng.random(count)) for count in (sources, sinks)]
    exact = np.concatenate([part / part.sum() for part in masses]) * 10 ** rng.uniform(-3, 0)
    errors = 10 ** rng.uniform(-16, -7.5) * rng.uniform(-1, 1, len(exact))
    sides = exact.astype(np.float32) if rng.random() < 0.5 else exact * (1 + errors)
    costs = draw.Draw(seed).sizes(sources * sinks)
    terms = [rgopt.Quadratic(np.eye(len(costs)))] if seed % 3 == 0 else []
    problem = rgopt.Problem(costs, A, sides, sides, 0, terms=terms)
    result = rgopt.solve(problem, method=rng.choice(["auto", "primal", "dual"]), time_limit=TIME_LIMIT)
    assert_no_other_verdict(result, "optimal")
    if result.success:
        assert (np.abs(A @ result.x - sides) <= 1e-7 * (sides + 1e-2 * exact.max())).all()
        # Without its largest equation the problem is consistent.
        kept = np.arange(len(A)) != np.argmax(exact)
        reduced = problem.replace(A=A[kept], row_lower=exact[kept], row_upper=exact[kept])
        truth = settled(reduced)
        assert abs(result.fun - truth.fun) <= ACCURACY * exact.sum() * (1 + costs.max())
    return result.status
