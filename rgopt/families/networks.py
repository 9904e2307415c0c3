"""Flows, transport, packing and covering."""

import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy

import rgopt
from rgopt.families.parts import grid_differences


def packing(rows: int, columns: int, seed: int = 0) -> rgopt.Problem:
    """A dense packing LP."""
    rng = np.random.default_rng(seed)
    A = rng.random((rows, columns))
    return rgopt.Problem(c=-rng.random(columns), A=A, row_upper=A.sum(axis=1), lower=0)


def entropy_transport(side: int, with_hessian: bool = True, seed: int = 0) -> rgopt.Problem:
    """Move one random distribution onto another at squared distance, plus 0.1 sum x log x."""
    rng = np.random.default_rng(seed)
    sources, sinks = rng.random((2, side, 2))
    masses = rng.dirichlet(np.full(side, 5.0), 2).ravel()
    ones, eye = np.ones((1, side)), sp.eye_array(side)
    entropy = rgopt.Smooth(
        lambda x: 0.1 * xlogy(x, x).sum(),
        lambda x: 0.1 * (1 + xlogy(1, x)),
        (lambda x: sp.diags_array(0.1 / x)) if with_hessian else None,
    )
    distances = ((sources[:, None] - sinks) ** 2).sum(axis=2).ravel()
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)])
    return rgopt.Problem(distances, A, masses, masses, lower=0, terms=[entropy])


def optimal_transport(side: int, seed: int = 0) -> rgopt.Problem:
    """`entropy_transport` without the entropy, and with a total mass of `side`."""
    smoothed = entropy_transport(side, seed=seed)
    return smoothed.replace(
        terms=[], row_lower=side * smoothed.row_lower, row_upper=side * smoothed.row_upper
    )


def network_flow(side: int, pieces: int = 8, seed: int = 0) -> rgopt.Problem:
    """Balance random supplies over a square grid. An edge's convex cost is the same both ways."""
    rng, incidence = np.random.default_rng(seed), grid_differences(side).T
    nodes, edges = incidence.shape
    supply = rng.normal(0, 3, nodes)
    supply -= supply.mean()
    slopes = rng.uniform(0.5, 2, (edges, pieces // 2)).cumsum(axis=1)
    kinks = rng.uniform(0.5, 1.5, (edges, pieces // 2 - 1)).cumsum(axis=1)
    congestion = rgopt.PiecewiseLinear(
        None,
        np.hstack([-np.fliplr(kinks), np.zeros((edges, 1)), kinks]),
        np.hstack([-np.fliplr(slopes), slopes]),
    )
    return rgopt.Problem(None, incidence, supply, supply, terms=[congestion])


def multicommodity_flow(side: int, commodities: int, seed: int = 0) -> rgopt.Problem:
    """Each commodity spreads from one node of a grid to all; flow beyond an arc's capacity costs more."""
    rng, edges = np.random.default_rng(seed), grid_differences(side).T
    incidence = sp.hstack([edges, -edges])
    nodes, arcs = incidence.shape
    demand = rng.exponential(1, (commodities, nodes))
    demand[np.arange(commodities), rng.integers(nodes, size=commodities)] -= demand.sum(axis=1)
    totals = sp.kron(np.ones((1, commodities)), sp.eye_array(arcs), "csr")
    overload = rgopt.Hinge(totals, rng.uniform(0.1, 0.4, arcs) * commodities * side, weights=10)
    costs = rng.uniform(1, 3, arcs) * rng.uniform(0.8, 1.2, (commodities, arcs))
    A = sp.kron(sp.eye_array(commodities), incidence, "csr")
    return rgopt.Problem(costs.ravel(), A, demand.ravel(), demand.ravel(), 0, terms=[overload])


def set_cover(rows: int, columns: int, density: float = 0.02, seed: int = 0) -> rgopt.Problem:
    """The LP relaxation of random set covering."""
    rng = np.random.default_rng(seed)
    A = sp.csr_array(1.0 * (rng.random((rows, columns)) < density))
    return rgopt.Problem(c=rng.integers(1, 101, columns).astype(float), A=A, row_lower=1, lower=0, upper=1)


def cover_dual(rows: int, columns: int, density: float = 0.02, seed: int = 0) -> rgopt.Problem:
    """Minus the Lagrangian dual of `set_cover`, as an oracle. Its minimizers are the LP's row duals."""
    lp = set_cover(rows, columns, density, seed)
    transposed = lp.A.T.tocsr()

    def oracle(u: np.ndarray) -> tuple[float, np.ndarray]:
        gain = transposed @ u - lp.c
        return gain[gain > 0].sum() - u.sum(), lp.A @ (1.0 * (gain > 0)) - 1

    return rgopt.Problem(lower=np.zeros(rows), terms=[rgopt.Oracle(oracle)])
