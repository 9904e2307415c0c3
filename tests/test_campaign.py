import numpy as np
import pytest

from tests.campaign.checks import FALLING, VERDICTS
from tests.campaign.kinds import TRIALS, trial


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", TRIALS)
def test_every_problem_gets_its_verdict_in_mixed_units(kind, seed):
    assert trial(kind, seed) in (*VERDICTS, FALLING)


@pytest.mark.parametrize(("seed", "units"), [(1_100_365, 5121), (1_100_442, 6199)])
def test_an_unbounded_problem_leaves_a_point_that_can_be_checked(seed, units):
    assert TRIALS["two smooth"](seed, np.random.default_rng(units)) == "unbounded"


@pytest.mark.parametrize("seed", [766, 795, 900])
def test_a_first_point_beside_a_pole_needs_a_new_start(seed):
    """The line search alone does not get away from these."""
    assert trial("partly defined", seed) == "optimal"
