import numpy as np
import pytest

import rgopt
from benchmarks.highs import run_highs
from tests.random_problems import Draw
from tests.reference import epigraph_lp


@pytest.mark.parametrize("seed", range(300))
def test_against_brute_force_and_the_lp(seed):
    """Whole numbers make ties and parallel pieces."""
    draw = Draw(seed)
    count = draw.rng.integers(1, 40)
    a, b, groups = (
        draw.numbers(count) - seed % 4,
        draw.numbers(count),
        draw.rng.integers(0, 1 + seed % 7, count),
    )
    limit = 1.5 if seed % 5 == 0 else np.inf
    found = rgopt.line_search(a, b, groups, limit)

    problem = rgopt.Problem(lower=0, upper=limit, terms=[rgopt.MaxAffine(a[:, None], b, groups)])
    peer = run_highs(epigraph_lp(problem), presolve="off")
    if peer.status != "optimal":
        assert found == (np.inf, -np.inf)
        return
    with np.errstate(all="ignore"):
        crossings = np.append(-np.subtract.outer(b, b) / np.subtract.outer(a, a), [0, limit])
    steps = np.unique(crossings[np.isfinite(crossings) & (crossings >= 0) & (crossings <= limit)])
    values = np.array([problem.objective([t]) for t in steps])
    assert found.value == pytest.approx(values.min(), abs=1e-10)
    assert found.value == pytest.approx(peer.objective, abs=1e-7)
    assert found.step == pytest.approx(steps[np.argmax(values <= values.min() + 1e-11)])


def test_every_piece_on_the_envelope():
    at = np.random.default_rng(0).permutation(np.linspace(0, 10, 10_001))
    assert rgopt.line_search(2 * (at - 7.0005), -(at**2)).step == pytest.approx(7.0005)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan], [0, 0]), r"slopes\[1\] is nan"),
        (([1], [0, 0]), "one length"),
        (([1], [0], None, -1), "max_step"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        rgopt.line_search(*arguments)


@pytest.mark.parametrize("is_sorted", [False, True], ids=["samples fit", "samples mislead"])
def test_many_groups_of_absolute_values_give_the_median(is_sorted):
    centres = np.random.default_rng(0).lognormal(size=30_001)
    if is_sorted:
        centres[np.arange(30_001) % 2500 < 100] += 50
    found = rgopt.line_search(
        np.tile([1.0, -1.0], 30_001), np.c_[-centres, centres].ravel(), np.arange(60_002) // 2
    )
    assert found == pytest.approx((np.median(centres), np.abs(centres - np.median(centres)).sum()), rel=1e-12)
