import numpy as np
import pytest

from rgopt.engine.pricing.candidates import LONG_LIST, Candidates, review, steepest, withdraw
from rgopt.jit import Floats, Ints, kernel
from rgopt.linalg.lu.pool import NONE


@kernel
def choose_after(c: Candidates, touched: Ints, violation: Floats, weight: Floats) -> int:
    for k in range(len(touched)):
        review(c, touched[k], violation[touched[k]], 0.0)
    chosen = steepest(c, weight)
    if chosen != NONE:
        withdraw(c, chosen)
    return chosen


@pytest.mark.parametrize("has_ties", [False, True])
def test_the_short_list_always_holds_the_steepest(has_ties):
    rng, size = np.random.default_rng(0), 1500
    violation, weight, c = np.zeros(size), np.ones(size), Candidates(size)
    touched, lengths = np.arange(size), []
    for step in range(4 * size):
        violation[touched] = rng.integers(0, 3, len(touched)) if has_ties else rng.random(len(touched))
        weight[touched] = 1.0 if has_ties else 1 + rng.random(len(touched))
        chosen, scores = (
            choose_after(c, touched.astype(c.listed.dtype), violation, weight),
            violation**2 / weight,
        )
        if chosen == NONE:
            break
        assert scores[chosen] == pytest.approx(scores.max(), rel=1e-12)
        violation[chosen], touched = 0.0, rng.choice(size, 3 if step < 500 else 0, replace=False)
        lengths.append(c.count)
    assert chosen == NONE and not violation.any()
    assert has_ties or np.median(lengths) <= LONG_LIST * c.aim
