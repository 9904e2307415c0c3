"""Checks that share no code with the engine: an epigraph LP for HiGHS, and the proofs in a Result."""

import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from benchmarks.highs import run_highs


def dense(matrix, n):
    return np.eye(n) if matrix is None else matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def row_of(table, i):
    return table[i if len(table) > 1 else 0]


def maxima(term, n):
    """The term as a list of (row of T, [(slope, intercept), ...]), each a maximum of lines."""
    T = dense(term.T, n)
    for i, row in enumerate(T):

        def at(values, i=i):
            return np.broadcast_to(values, len(T))[i]

        if isinstance(term, rgopt.Absolute):
            yield row, [(s * at(term.weights), -s * at(term.weights) * at(term.center)) for s in (-1, 1)]
        elif isinstance(term, rgopt.Hinge):
            yield row, [(0, 0), (at(term.weights), -at(term.weights) * at(term.threshold))]
        elif isinstance(term, rgopt.Quantile):
            slopes = at(term.weights) * (np.array([0, 1]) - at(term.tau))
            yield row, [(s, -s * at(term.y)) for s in slopes]
        elif isinstance(term, rgopt.SimpleRecourse):
            for h, p in zip(row_of(term.levels, i), row_of(term.probabilities, i), strict=True):
                yield row, [(s, -s * h) for s in (-p * at(term.shortage), p * at(term.surplus))]
        else:
            slopes = row_of(term.slopes, i)
            intercepts = np.append(0, np.cumsum(-np.diff(slopes) * row_of(term.kinks, i)))
            yield row, list(zip(slopes, intercepts - intercepts.max(), strict=True))


def epigraph_lp(problem):
    """The same problem with one more column for each maximum, and one more row for each of its lines."""
    n, sense = len(problem.c), -1 if problem.maximize else 1
    costs, lines = [], []  # a line is (coefficients of x, the columns that bound it, right-hand side)
    for term in problem.terms:
        if isinstance(term, rgopt.CVaR):
            T, level = dense(term.T, n), len(costs)
            chances = np.full(len(T), 1 / len(T)) if term.probabilities is None else term.probabilities
            costs.append(term.weight)
            for row, p in zip(T, chances, strict=True):
                lines += [(row, [level, len(costs)], 0), (0 * row, [len(costs)], 0)]
                costs.append(term.weight * p / (1 - term.alpha))
        elif isinstance(term, rgopt.MaxAffine):
            labels = np.zeros(len(term.b)) if term.groups is None else term.groups
            for label in np.unique(labels):
                members = zip(dense(term.G, n)[labels == label], term.b[labels == label], strict=True)
                lines += [(row, [len(costs)], -b) for row, b in members]
                costs.append(1.0)
        else:
            for row, pieces in maxima(term, n):
                lines += [(slope * row, [len(costs)], -intercept) for slope, intercept in pieces]
                costs.append(1.0)
    rows, extra = np.zeros((len(lines), n + len(costs))), np.full(len(costs), np.inf)
    for row, (coefficients, columns, _) in zip(rows, lines, strict=True):
        row[:n], row[n + np.array(columns)] = coefficients, -1
    return rgopt.Problem(
        c=np.append(problem.c, sense * np.array(costs)),
        A=np.vstack([np.pad(problem.A.toarray(), [(0, 0), (0, len(costs))]), rows]),
        row_lower=np.append(problem.row_lower, np.full(len(lines), -np.inf)),
        row_upper=np.append(problem.row_upper, [line[2] for line in lines]),
        lower=np.append(problem.lower, -extra),
        upper=np.append(problem.upper, extra),
        offset=problem.offset,
        maximize=problem.maximize,
    )


def assert_feasible(problem, x, tolerance=1e-7):
    assert (problem.lower <= x).all() and (x <= problem.upper).all()
    rows, slack = problem.A @ x, tolerance * (1 + abs(problem.A) @ abs(x))
    assert (problem.row_lower - slack <= rows).all() and (rows <= problem.row_upper + slack).all()


def least_value(weights, lower, upper, negligible=0.0):
    """The minimum of weights'v over a box."""
    counts = np.abs(weights) > negligible
    return weights[counts] @ np.where(weights > 0, lower, upper)[counts]


def assert_proved(problem, result, tolerance=1e-7):
    """Whatever verdict the result claims follows from the vectors that come with it."""
    sense, x, A = -1 if problem.maximize else 1, result.x, problem.A
    if result.status == "infeasible":
        y = result.farkas
        largest = -least_value(-(A.T @ y), problem.lower, problem.upper, 1e-10 * abs(A).sum(axis=0))
        assert largest < least_value(y, problem.row_lower, problem.row_upper)
        return
    assert_feasible(problem, x)
    if result.status == "unbounded":
        far = 1e6 * (1 + np.abs(x).max())
        assert_feasible(problem, x + far * result.ray)
        assert sense * problem.objective(x + 2 * far * result.ray) < sense * problem.objective(
            x + far * result.ray
        )
        return
    assert result.status == "optimal", result.message
    g, y, z = (sense * v for v in (result.subgradient, result.row_duals, result.reduced_costs))
    size = 1 + np.abs(g) + abs(A.T) @ np.abs(y)
    assert (np.abs(g - A.T @ y - z) <= tolerance * size).all()
    bound = least_value(y, problem.row_lower, problem.row_upper) + least_value(
        z, problem.lower, problem.upper
    )
    assert g @ x == pytest.approx(bound, abs=tolerance * (1 + size @ np.abs(x)))
    assert result.fun == pytest.approx(problem.objective(x), rel=1e-14, abs=1e-14)
    for step in np.random.default_rng(0).normal(size=(6, len(x))) * np.logspace(-4, 1, 6)[:, None]:
        step *= problem.lower < problem.upper  # differences cannot see along a fixed variable
        rise = sense * (problem.objective(x + step) - result.fun)
        assert rise >= g @ step - tolerance * (1 + abs(result.fun))


def assert_agrees_with_highs(problem, result):
    assert_proved(problem, result)
    peer = run_highs(epigraph_lp(problem), presolve="off")
    if result.status == "optimal":
        assert peer.status == "optimal"
        assert result.fun == pytest.approx(peer.objective, rel=1e-7, abs=1e-7)
    else:
        assert peer.status != "optimal"


def assert_is_partition(problem, result):
    """As many basics as rows, no duals on what is free to move, and rows held only at their bounds."""
    roles, n = result.partition, len(problem.c)
    on_x = [k for k, term in enumerate(problem.terms) if getattr(term, "T", 0) is None]
    kinked = [k for k in on_x if not isinstance(problem.terms[k], rgopt.Squares)]
    of_terms = [own for k, own in enumerate(roles.terms) if k not in on_x or k in kinked[1:]]
    rows = np.concatenate([roles.rows, *of_terms])
    missing = len(rows) - np.count_nonzero(rows == "basic") - np.count_nonzero(roles.columns == "basic")
    assert missing == 0 or any(isinstance(term, rgopt.CVaR | rgopt.MaxAffine) for term in problem.terms)
    size = 1e-6 * (1 + np.abs(result.subgradient).max(initial=0) + np.abs(result.row_duals).max(initial=0))
    assert len(roles.columns) == n and (np.abs(result.row_duals[roles.rows != "nonbasic"]) <= size).all()
    activity, held = problem.A @ result.x, roles.rows == "nonbasic"
    distance = np.minimum(np.abs(activity - problem.row_lower), np.abs(activity - problem.row_upper))
    assert (distance <= 1e-7 * (1 + abs(problem.A) @ np.abs(result.x)))[held].all()
