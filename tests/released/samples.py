"""Small problems with every kind of term and distribution, built from public names alone."""

import numpy as np
import scipy.sparse as sp
from scipy import stats

import rgopt
from tests.released import functions

T = np.array([[1.0, 1, 0], [0, 1, 2]])
W, Q = np.hstack([np.eye(2), -np.eye(2)]), [4, 3, 1, 0.5]
DEMANDS = [[1, 2], [2, 5], [4, 3]]


def problem_with(*terms, **changes):
    arguments = {
        "c": [1, -1, 0.5],
        "A": [[1, 1, 1], [1, -1, 0]],
        "row_lower": [1, -1],
        "row_upper": [5, 2],
        "lower": 0,
        "upper": 4,
        "offset": 2,
        "name": "sample",
        "column_names": ["a", "b", "c"],
        "row_names": ["total", "tilt"],
    }
    return rgopt.Problem(terms=terms, **arguments | changes)


def independent():
    return rgopt.Independent([([1, 2, 4], [0.2, 0.5, 0.3]), ([2, 3, 5, 6], None)])


def terms():
    """One of each class, by its name."""
    found = [
        rgopt.Absolute(T, [1, 2], [2, 0.75]),
        rgopt.CVaR(T, 0.25, [0.4, 0.6], 0.5),
        rgopt.ChanceConstraint(T, [stats.norm(2, 0.2), stats.gamma(20, scale=0.2)], 0.9),
        rgopt.ContinuousRecourse(T, stats.norm([2, 3], 0.5), 4, 1),
        rgopt.Hinge(sp.csr_array(T), [0.5, 1], 2),
        rgopt.Huber(T, [1, 3], [1, 2], 0.5),
        rgopt.MaxAffine(np.vstack([T, -T]), [0, 1, 3, 4], ["u", "v", "u", "v"]),
        rgopt.Oracle(functions.largest),
        rgopt.PiecewiseLinear(T, [[1, 2], [3]], [[-1, 0.5, 2], [-2, 1]]),
        rgopt.PiecewiseQuadratic(T, [-1, 2], [-2, 0, 3], [0, 1, 0]),
        rgopt.Quadratic([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 3]]),
        rgopt.Quantile(T, [1, 2], 0.3, [2, 3]),
        rgopt.Recourse(T, W, Q, independent()),
        rgopt.SimpleRecourse(T, [[4, 1, 2], [2, 3]], [[0.3, 0.2, 0.5], [0.5, 0.5]], [4, 3], 1),
        rgopt.Smooth(functions.bowl, functions.bowl_gradient, functions.bowl_hessian),
    ]
    return {type(term).__name__: term for term in found}


def variants():
    """Terms that store something other than those above."""
    histogram = stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False)
    correlated = stats.multivariate_normal([2, 4], [[0.1, 0.05], [0.05, 0.2]])
    mixture = stats.Mixture(
        [stats.Normal(mu=1, sigma=0.3), stats.Normal(mu=3, sigma=0.5)], weights=[0.4, 0.6]
    )
    continuous = {
        "uniform-expon": [stats.uniform(1, 2), stats.expon(scale=2)],
        "lognorm-gamma": [stats.lognorm(0.4, scale=2), stats.gamma(3)],
        "histogram": [histogram, histogram],
        "new-style": [stats.Normal(mu=2, sigma=0.5), stats.Uniform(a=1, b=4)],
        "mixture": [mixture, stats.norm(3, 1)],
    }
    listed = [stats.binom(4, 0.5), stats.rv_discrete(values=([1, 3], [0.4, 0.6]))]
    return {
        **{f"ContinuousRecourse-{k}": rgopt.ContinuousRecourse(T, d, 4, 1) for k, d in continuous.items()},
        "ContinuousRecourse-of-x": rgopt.ContinuousRecourse(None, stats.norm(1, 0.5), 4, 1),
        "Absolute-of-x": rgopt.Absolute(center=1, weights=2),
        "ChanceConstraint-each": rgopt.ChanceConstraint(T, stats.norm([2, 3], 0.2), [0.9, 0.8], joint=False),
        "ChanceConstraint-correlated": rgopt.ChanceConstraint(T, correlated, 0.9),
        "MaxAffine-one-group": rgopt.MaxAffine(T, [0, 1]),
        "Oracle-variables": rgopt.Oracle(functions.largest, [1, 2]),
        "Quadratic-sparse": rgopt.Quadratic(sp.diags_array([1.0, 2, 0])),
        "Recourse-table": rgopt.Recourse(T, W, Q, DEMANDS, [0.2, 0.5, 0.3]),
        "Recourse-all-random": rgopt.Recourse(
            [T, 1.5 * T, 0.5 * T],
            [W, 2 * W, W],
            [Q, [5, 3, 1, 1], [4, 6, 2, 0.5]],
            DEMANDS,
            lower=[[0, 0, 0, 0], [0.1, 0, 0, 0], [0, 0, 0.2, 0]],
            upper=[[20] * 4, [30] * 4, [40] * 4],
            row_upper=[None, 0],
        ),
        "Recourse-incomplete": rgopt.Recourse(T, np.eye(2), [1, 2], DEMANDS),
        "Recourse-discrete-laws": rgopt.Recourse(T, W, Q, rgopt.Independent(listed)),
        "SimpleRecourse-of-x": rgopt.SimpleRecourse(None, [1, 2, 3], None, 4, 1),
        "Smooth-differences": rgopt.Smooth(functions.bowl),
        "Smooth-together": rgopt.Smooth(
            functions.bowl_with_gradient, True, hessp=functions.bowl_hessian_times, variables=[0, 2]
        ),
    }
