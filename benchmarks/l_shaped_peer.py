"""The textbook multi-cut L-shaped method over HiGHS, in which each scenario restarts from its last basis.

It starts from the plan for the mean scenario. Only the right-hand sides may be random.
"""

import time

import highspy
import numpy as np
import scipy.sparse as sp

import rgopt
from benchmarks.highs import Answer, load_highs

GAP, BOTTOM = 1e-7, -1e9  # the latter bounds each scenario's cost, unless zero does


def run_l_shaped(problem: rgopt.Problem, time_limit: float = 300) -> Answer:
    (term,) = problem.terms
    scenarios, n = [term.scenario(k) for k in range(term.count)], len(problem.c)
    stage, chances = scenarios[0], np.array([scenario.probability for scenario in scenarios])
    started, count, rows = time.perf_counter(), len(scenarios), np.arange(len(stage.h), dtype=np.int32)
    master = load_highs(problem.replace(terms=[]), presolve="off")
    bottom = 0.0 if (stage.q >= 0).all() and (stage.lower >= 0).all() else BOTTOM
    master.addCols(count, chances, np.full(count, bottom), np.full(count, np.inf), 0, [], [], [])
    second = load_highs(rgopt.Problem(stage.q, stage.W, 0, 0, stage.lower, stage.upper), presolve="off")
    random = rows[np.ptp([scenario.h for scenario in scenarios], axis=0) > 0]
    best, best_x, iterations, bases = np.inf, None, 0, [None] * count
    while time.perf_counter() - started < time_limit:
        master.run()
        point = np.array(master.getSolution().col_value)
        lower = master.getObjectiveValue()
        iterations = iterations + 1
        if iterations == 1:
            point[:n] = _mean_plan(problem, stage, chances @ [scenario.h for scenario in scenarios])
        x, supply, value, cuts = point[:n], stage.T @ point[:n], problem.offset + problem.c @ point[:n], []
        low, high = stage.row_lower - supply, stage.row_upper - supply
        for k, scenario in enumerate(scenarios):
            at = random if k else rows
            second.changeRowsBounds(len(at), at, scenario.h[at] + low[at], scenario.h[at] + high[at])
            if bases[k] is not None:
                second.setBasis(bases[k])
            second.run()
            if second.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                cuts.append(_feasibility_cut(second, stage, scenario.h))
                value = np.inf
                break
            bases[k] = second.getBasis()
            cost = second.getObjectiveValue()
            value += chances[k] * cost
            if cost > point[n + k] + 1e-9 * abs(cost):
                slopes = np.array(second.getSolution().row_dual) @ stage.T
                cuts.append((slopes, k, cost + slopes @ x))
        best, best_x = (value, x) if value < best else (best, best_x)
        if best - lower <= GAP * abs(best) < np.inf or not cuts:
            return Answer("optimal", best, time.perf_counter() - started, iterations, best_x)
        slopes, owners, constants = map(np.array, zip(*cuts, strict=True))
        theta = sp.csr_array(
            (1.0 * (owners >= 0), (np.arange(len(cuts)), np.maximum(owners, 0))), (len(cuts), count)
        )
        new = sp.hstack([sp.csr_array(slopes), theta], format="csr")
        master.addRows(
            len(cuts), constants, np.full(len(cuts), np.inf), new.nnz, new.indptr, new.indices, new.data
        )
    return Answer("time_limit", best, time.perf_counter() - started, iterations)


def _mean_plan(problem: rgopt.Problem, stage: object, h: np.ndarray) -> np.ndarray:
    sides = {name: getattr(stage, name) for name in ("lower", "upper", "row_lower", "row_upper")}
    mean = problem.replace(terms=[rgopt.Recourse(stage.T, stage.W, stage.q, h[None, :], **sides)])
    highs = load_highs(rgopt.reformulate.extensive(mean))
    highs.run()
    return np.array(highs.getSolution().col_value)[: len(problem.c)]


def _feasibility_cut(second: highspy.Highs, stage: object, h: np.ndarray) -> tuple[np.ndarray, int, float]:
    ray = np.array(second.getDualRay()[2])
    weights = np.append(-ray @ stage.W, ray)
    sides = np.where(
        weights > 0, np.append(stage.lower, h + stage.row_lower), np.append(stage.upper, h + stage.row_upper)
    )
    counts = np.abs(weights) > 1e-9
    return ray @ stage.T, -1, weights[counts] @ sides[counts]
