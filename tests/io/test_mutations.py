import pytest

from tests.io.mutations import is_read

SLICE = 150


@pytest.mark.parametrize("first", range(0, 3 * SLICE, SLICE))
def test_mutants_give_a_problem_or_a_located_error(tmp_path, first):
    read = sum(is_read(seed, tmp_path) for seed in range(first, first + SLICE))
    assert SLICE / 10 < read < SLICE * 9 / 10  # or the mutations would be too harsh or too mild to tell much
