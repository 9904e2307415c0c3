"""Solve the loaded scenario with the whole engine, when the compiled steps could prove nothing.

The engine proves its own verdicts, but on the shifted rows  l + h - Tx <= Wy <= u + h - Tx. It sees neither
the terms of Tx, nor that the components of W are separate problems. So a scenario has no recourse only if
it has none with the rows widened by the rounding of Tx, and where `proof.py` refuses the engine's answer,
each component is solved alone.
"""

import numpy as np
import scipy.sparse as sp

from rgopt.engine.basis import BASIC, ROLE_NAMES
from rgopt.engine.monitor import Monitor
from rgopt.engine.run import run_engine
from rgopt.model.checks import Indices, Mask
from rgopt.model.options import Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status
from rgopt.stochastic.sweep.loop import Sweep, check_answer
from rgopt.stochastic.sweep.steps import ScenarioLP


def solve_with_engine(w: Sweep, component: Indices) -> tuple[Result, Mask]:
    """Leave the answer in the proof. Return the result that decided, and which variables are basic."""
    is_basic = np.zeros(len(component), dtype=bool)
    result = _solve_part(w.lp, np.ones(len(component), dtype=bool), is_basic)
    if result.success and not check_answer(w) and component.any():
        for label in np.unique(component):
            if not (result := _solve_part(w.lp, component == label, is_basic)).success:
                break
        check_answer(w)
    return result, is_basic


def _solve_part(lp: ScenarioLP, chosen: Mask, is_basic: Mask) -> Result:
    """`chosen` marks columns and then rows. The others are left out: fixed at zero, or free."""
    d, p, n = lp.data, lp.proof, lp.data.columns
    columns, rows = chosen[:n], chosen[n:]
    W = sp.csc_array((d.W.value, d.W.index, d.W.start), shape=(d.rows, n))
    lower, upper = (np.where(np.isinf(side) | (d.reach > 0), side, 0.0) for side in (d.lower, d.upper))
    bounds = np.where(columns, lower[:n], 0.0), np.where(columns, upper[:n], 0.0)
    row_lower = np.where(rows, lower[n:] + d.h * d.reach - d.supply, -np.inf)
    row_upper = np.where(rows, upper[n:] + d.h * d.reach - d.supply, np.inf)
    options = Options(feasibility_tolerance=p.feasibility_tolerance)
    for room in (0.0, d.supply_noise):
        problem = Problem(d.q * columns * lp.with_costs, W, row_lower - room, row_upper + room, *bounds)
        if (result := run_engine(problem, Monitor(options))).status is not Status.INFEASIBLE:
            break
    if result.status is Status.INFEASIBLE:
        p.pi[:] = result.farkas
    elif result.success:
        p.y[columns], p.pi[rows] = result.x[columns], result.row_duals[rows]
        roles = np.append(result.partition.columns, result.partition.rows)
        is_basic[chosen] = roles[chosen] == ROLE_NAMES[BASIC]
    return result
