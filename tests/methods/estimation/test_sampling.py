import numpy as np
import pytest
from scipy import stats

import rgopt
from tests.shared_data import shared_file
from tests.two_stage_problems import plant, random_two_stage

DISCRETE = plant([stats.binom(12, 0.4), stats.binom(9, 0.5)])


def test_a_latin_hypercube_has_one_draw_in_each_stratum():
    (term,) = rgopt.sample(plant([stats.norm(5, 2), ([1, 2], [0.25, 0.75])]), 40, seed=3).terms
    h = np.array([term.scenario(k).h[2:] for k in range(term.count)])
    assert np.floor(40 * stats.norm(5, 2).cdf(np.sort(h[:, 0]))).tolist() == list(range(40))
    assert np.count_nonzero(h[:, 1] == 1) == 10


@pytest.mark.parametrize("design", ["latin", "monte-carlo"])
@pytest.mark.parametrize(
    "term",
    [
        rgopt.SimpleRecourse(None, [[1, 5, 3], [2, 4]], [[0.2, 0.3, 0.5], [0.9, 0.1]], 3, 1),
        rgopt.ContinuousRecourse(None, [stats.norm(3), stats.gamma(2)], 3, 1),
        rgopt.ContinuousRecourse(None, stats.uniform([0, 1], 4), 3, 1),
        DISCRETE.terms[0],
    ],
)
def test_samples_are_seeded_and_tend_to_the_expectation(term, design):
    problem = rgopt.Problem(c=[0, 0], terms=[-term], maximize=True)
    values = [rgopt.sample(problem, 20000, seed, design).objective([2.5, 3]) for seed in (1, 1, 2)]
    assert values[0] == values[1] == pytest.approx(problem.objective([2.5, 3]), rel=0.02)
    assert design == "latin" or values[0] != values[2]


@pytest.mark.parametrize("maximize", [False, True])
def test_intervals_cover_the_optimum(maximize):
    problem = (
        DISCRETE.replace(c=-DISCRETE.c, terms=[-DISCRETE.terms[0]], maximize=True) if maximize else DISCRETE
    )
    best, covered = rgopt.solve(problem).fun, 0
    for seed in range(10):
        result = rgopt.solve(problem, sample=20, replications=5, seed=seed, sampling="monte-carlo")
        found = result.estimate
        assert not result.success and "not proved" in result.message and result.lower_bound == -np.inf
        covered += (
            found.lower.low <= best <= found.upper.high
            and abs(problem.objective(result.x) - best) <= found.gap.high + 1e-9
        )
    assert covered >= 8


def test_the_sample_grows_until_the_gap_is_small():
    problem = plant([stats.norm(5, 1), stats.uniform(2, 5)])
    one, two = (rgopt.solve(problem, sample=5, gap=1e-3, replications=4, threads=count) for count in (1, 2))
    assert one.estimate == two.estimate and one.estimate.sample == 5 * 2 ** (one.nit - 1) > 5
    assert one.estimate.gap.high <= 1e-3 * one.fun


def test_an_infeasible_sample_proves_it_and_missing_recourse_shows():
    term = rgopt.Recourse([[1]], [[-1]], [0], rgopt.Independent([stats.uniform(0, 1)]))  # x >= h
    assert rgopt.solve(rgopt.Problem(c=[1], upper=0.5, terms=[term]), sample=10).status == "infeasible"
    assert rgopt.solve(rgopt.Problem(c=[1], terms=[term]), sample=10).estimate.upper.high == np.inf


def brackets(problem, optimum, **options):
    seen = []
    result = rgopt.solve(problem, method="approximation", callback=seen.append, **options)
    slack = 1e-9 * max(abs(optimum), 1)
    assert result.success and len(seen) == result.nit
    assert all(at.lower_bound - slack <= optimum <= at.upper_bound + slack for at in seen)
    return result


@pytest.mark.parametrize(
    ("name", "optimum", "tolerance"), [("baa99", -238.77829847, 1e-7), ("lands3", 225.6294001, 1e-5)]
)
def test_approximation_brackets_published_optima(name, optimum, tolerance):
    result = brackets(
        rgopt.read(shared_file(f"smps/{name}/{name}.cor")), optimum, optimality_tolerance=tolerance
    )
    assert result.nit > 5 and result.fun == pytest.approx(optimum, rel=tolerance)


def test_approximation_of_discrete_and_continuous_distributions():
    assert brackets(DISCRETE, rgopt.solve(DISCRETE).fun).counters["cells"] < DISCRETE.terms[0].count
    newsvendor = rgopt.Recourse([[1]], [[1, -1]], [4, 0], rgopt.Independent([stats.uniform(0, 8)]))
    brackets(rgopt.Problem(c=[1], terms=[newsvendor]), 7)  # x = 6 costs 6 + 4 * 2^2 / 16
    incomplete = rgopt.Recourse([[1]], [[-1]], [1], rgopt.Independent([stats.uniform(0, 8)]))
    brackets(rgopt.Problem(c=[1], terms=[incomplete]), 12)


@pytest.mark.parametrize("seed", range(6))
def test_approximation_lists_what_it_cannot_bound(seed):
    model = random_two_stage(seed, complete=True)
    brackets(model.problem(), model.optimum())


def test_refusals():
    with pytest.raises(ValueError, match=r"bounded range.*'sampling'"):
        rgopt.solve(plant([stats.norm(5), 1]), method="approximation")
    with pytest.raises(ValueError, match="nothing to sample"):
        rgopt.sample(rgopt.Problem(c=[1]), 5)
    with pytest.raises(ValueError, match="size is 0"):
        rgopt.sample(DISCRETE, 0)
