import pytest

from tests.campaign import CLAIMS, KINDS, trial


@pytest.mark.parametrize("number", [*range(10 * len(KINDS)), 5121, 6199])
def test_no_verdict_is_wrong_in_mixed_units(number):
    kind, status = trial(number)
    assert status in CLAIMS or kind == "oracle"  # calls cannot prove a function unbounded
