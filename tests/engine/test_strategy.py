import pytest

from rgopt.engine.strategy import methods as strategy


@pytest.mark.parametrize("scenarios", [1, 3, 7, 100, 1000, 10**6])
@pytest.mark.parametrize("variables", [0, 10, 150, 10**5])
def test_shards_are_never_empty_and_the_same_up_to_eight_threads(scenarios, variables):
    (count,) = {strategy.shard_count(scenarios, variables, threads) for threads in range(1, 9)}
    assert 1 <= count <= scenarios


def test_groups_grow_with_the_work_unless_the_pool_is_limited():
    groups = [strategy.cut_groups("auto", 10**power, None) for power in range(12)]
    assert groups == sorted(groups) and groups[-1] == strategy.MOST_GROUPS
    assert strategy.cut_groups("auto", 1e12, 400) == strategy.MANY_GROUPS
