import numpy as np
import pytest

import rgopt
from rgopt.model.ragged import Ragged
from rgopt.presolve.filling import Filling


@pytest.mark.parametrize("seed", range(4))
def test_each_group_costs_what_its_linear_program_does(seed):
    random = np.random.default_rng(seed)
    start = np.append(0, np.cumsum(random.integers(1, 6, 60)))
    costs = Ragged(start, random.integers(-1, 2, start[-1]).astype(float))  # many ties
    low, high = np.sort(random.integers(-3, 4, (2, start[-1])), axis=0).astype(float)
    low[random.random(len(low)) < 0.25], high[random.random(len(low)) < 0.25] = -np.inf, np.inf
    filling = Filling(costs, low, high)
    t = np.clip(random.uniform(-9, 9, len(costs)), filling.least, filling.most)
    parts, intercepts = Ragged(start, filling.split(t)), filling.intercepts()
    moving = filling.moving(t, 0 * t, np.zeros(len(t), dtype=bool))
    for g, bounds in enumerate(zip(Ragged(start, low), Ragged(start, high), strict=True)):
        best = rgopt.solve(rgopt.Problem(costs[g], np.ones(len(costs[g])), t[g], t[g], *bounds))
        assert filling.is_unbounded[g] == (best.status == "unbounded")
        if best.success:
            u, kinks, slopes = parts[g], filling.pieces.kinks[g], filling.pieces.slopes[g]
            assert (filling.least[g], filling.most[g]) == (bounds[0].sum(), bounds[1].sum())
            assert (bounds[0] <= u).all() and (u <= bounds[1]).all() and u.sum() == pytest.approx(t[g])
            value = intercepts[g] + slopes[0] * t[g] + np.diff(slopes) @ (t[g] - kinks).clip(min=0)
            assert value == pytest.approx(best.fun) == costs[g] @ u
            is_between = (bounds[0] < u) & (u < bounds[1]) & np.isfinite(bounds).any(axis=0)
            assert set(start[g] + np.flatnonzero(is_between)) <= {moving[g]}
