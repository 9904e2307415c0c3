"""Simple recourse with a random T, against its extensive form."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import rgopt
from tests.simple_problems import simple_case

YIELDS = np.array([[[1, 0], [0, 2]], [[3, 0], [0, 2]], [[1, 0], [0, 2]]], dtype=float)


@pytest.mark.parametrize("seed", range(60))
def test_it_agrees_with_the_extensive_form(seed):
    case = simple_case(seed)
    result = rgopt.solve(problem := case.problem())
    assert result.success and problem.sense * result.fun == pytest.approx(case.optimum()[0])
    x = np.random.default_rng(seed).normal(size=len(result.x))
    assert problem.sense * problem.objective(x) == pytest.approx(case.expected_cost(x))


@pytest.mark.parametrize("form", [np.copy, np.ndarray.tolist, lambda T: [sp.csr_array(one) for one in T]])
def test_equal_outcomes_of_a_row_share_a_tender(form):
    term = rgopt.SimpleRecourse(form(YIELDS), [[4, 5, 6], [7]], shortage=3, surplus=1)
    assert term.T.shape == (3, 2) and term.value([1, 1]) == pytest.approx(3 * (3 + 2 + 5) / 3 + 3 * 5)


def test_distributions_are_independent_of_equally_likely_matrices():
    demand = stats.poisson([4, 9])
    each = [rgopt.SimpleRecourse(T, demand, None, 3, 1).value([2, 3]) for T in YIELDS]
    assert rgopt.SimpleRecourse(YIELDS, demand, None, 3, 1).value([2, 3]) == pytest.approx(np.mean(each))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"levels": [1, 2]}, r"levels\[0\] has 2 entries, but needs 3.*T_probabilities"),
        ({"probabilities": [[0.2, 0.3, 0.5], [0.5, 0.3, 0.2]]}, r"probabilities\[1\] differs"),
        ({"T_probabilities": [0.5, 0.5]}, "T_probabilities implies 2 matrices"),
        ({"T_probabilities": [0.5, 0.5, 0.5]}, "the sum of T_probabilities"),
        ({"T_probabilities": [1.5, -0.5, 0]}, r"T_probabilities\[1\]"),
        ({"T": np.eye(2), "T_probabilities": [1]}, "T is not a list"),
        ({"T": [np.eye(2), np.eye(3)]}, r"T\[1\] has shape"),
        ({"shortage": [1, 2, 3]}, "shortage implies 3 rows"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        rgopt.SimpleRecourse(**({"T": YIELDS, "levels": [1, 2, 3], "shortage": 3, "surplus": 1} | changes))
