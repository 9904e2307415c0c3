import numpy as np

from rgopt.methods.cutting_planes.decomposition import KeptCuts
from rgopt.methods.shared.cut_pool import CutPool


def add(pool, constant, slope):
    pool.add(np.array([0]), np.array([constant]), np.array([[slope]]), np.inf)


def test_a_full_pool_aggregates_and_marks_what_it_has_rewritten():
    pool, z = CutPool(1, 2), np.array([2.0])
    add(pool, 0.0, 1.0)
    add(pool, 4.0, -3.0)
    pool.record_weights(np.array([0.75, 0.25]))
    assert pool.maxima(z, 1) == 2
    add(pool, -9.0, 1.0)
    assert pool.maxima(z, 1) == 1 and pool.aggregations == 1 and list(pool.revision) == [2, 2]


def test_the_attributes_of_released_pickles_are_migrated():
    pool, kept = CutPool.__new__(CutPool), KeptCuts.__new__(KeptCuts)
    one = {name: np.ones(1) for name in ("constant", "weight", "idle")}
    pool.__setstate__(one | {"capacity": 5, "group": np.array([0]), "slopes": np.ones((1, 1)), "merges": 3})
    kept.__setstate__({"keys": [], "bundle": pool})
    add(kept.pool, 0.0, -1.0)
    assert kept.pool.slopes.tolist() == [[1], [-1]] and kept.pool.aggregations == 3
