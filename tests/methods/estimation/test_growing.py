import numpy as np
import pytest
from scipy import stats

import rgopt
from rgopt.cli import main
from rgopt.methods.generalized.tenders import GeneralizedProgram
from tests.shared_data import shared_file
from tests.two_stage_problems import plant, random_two_stage

CONTINUOUS = plant([stats.norm(5, 1), stats.uniform(2, 5)])
DISCRETE = plant([stats.binom(12, 0.4), stats.binom(9, 0.5)])


def solve(problem, **options):
    return rgopt.solve(problem, **{"method": "glp", "sample": 5, "replications": 4} | options)


@pytest.mark.parametrize("seed", range(10))
def test_random_problems_against_the_extensive_form(seed):
    model = random_two_stage(seed, complete=True)
    result, best = solve(model.problem(maximize=seed % 2 == 1), sample=200), model.optimum()
    assert result.status == "stalled" and (result.lower_bound, result.upper_bound) == (-np.inf, np.inf)
    assert model.optimum(result.x) - best <= 1e-2 * abs(best) + 1e-9


@pytest.mark.parametrize("unit", [1, 1e-4, 1e5])
def test_a_newsvendor(unit):
    term = rgopt.ContinuousRecourse([[unit]], stats.uniform(0, 8), 4, 0)
    result = solve(rgopt.Problem(c=[unit], terms=[term]), sample=None, gap=1e-3)
    assert result.x * unit == pytest.approx([6], abs=0.15) and result.fun == pytest.approx(7, rel=2e-3)


def test_the_sample_grows_and_the_basis_is_carried_over(monkeypatch):
    rounds, iterate = [], GeneralizedProgram.iterate

    def spy(program, tenders, patience):
        rounds.append((program, tenders))
        iterate(program, tenders, patience)

    monkeypatch.setattr(GeneralizedProgram, "iterate", spy)
    result = solve(CONTINUOUS, gap=1e-3)
    assert [program.terms[0].count for program, _ in rounds] == [5 * 2**k for k in range(len(rounds))]
    assert len(rounds) > 1 and np.array_equal(rounds[1][1], rounds[0][0].in_use[0])
    assert result.estimate.sample == 5 * 2 ** (len(rounds) - 1) and "not proved" in result.message
    assert result.estimate.gap.high <= 1e-3 * result.fun and result.weights.sum() == pytest.approx(1)


def test_runs_repeat():
    one, two, other = (solve(CONTINUOUS, seed=s, threads=t) for s, t in [(1, 1), (1, 2), (2, 1)])
    assert one.estimate == two.estimate != other.estimate and np.array_equal(one.x, two.x)


def test_a_sample_proves_infeasibility_and_nothing_else():
    term = rgopt.Recourse([[1]], [[-1]], [0], rgopt.Independent([stats.uniform(0, 1)]))  # x >= h
    assert solve(rgopt.Problem(c=[1], upper=0.5, terms=[term])).status == "infeasible"
    falling = solve(rgopt.Problem(c=[-1], terms=[term]))
    assert falling.status == "stalled" and "a sample is unbounded" in falling.message
    assert solve(rgopt.Problem(c=[1], terms=[term]), iteration_limit=2).estimate.upper.high == np.inf


def test_limits_and_what_the_callback_sees():
    seen = []
    result = solve(CONTINUOUS, gap=1e-9, iteration_limit=3, callback=seen.append, trace=True)
    assert result.status == "iteration_limit" and result.nit == len(seen) == len(result.trace.iteration) == 3
    assert np.array_equal(result.x, seen[-1].x) and result.fun == result.estimate.upper.value
    assert all(np.isfinite(at.fun) and (at.lower_bound, at.upper_bound) == (-np.inf, np.inf) for at in seen)
    assert solve(CONTINUOUS, time_limit=0).status == "time_limit"


def test_an_interrupted_round_leaves_the_point_that_was_estimated():
    first = solve(CONTINUOUS, gap=1.0)
    result = solve(CONTINUOUS, gap=1e-2, callback=lambda at: at.nit > first.nit, replications=2)
    assert result.status == "interrupted" and result.estimate.sample == 5
    assert np.array_equal(result.x, first.x) and np.array_equal(result.tenders, first.tenders)


def test_compare_samples_only_when_told_by_name():
    assert rgopt.compare(DISCRETE, methods=["glp"], sample=5).results["glp"].success
    assert rgopt.compare(DISCRETE, {"growing": {"method": "glp", "sample": 5}}).results["growing"].estimate


def test_the_command_line_grows_the_sample_only_with_a_gap(capsys):
    command = ["solve", str(shared_file("smps/gbd/gbd.cor")), "--method", "glp", "--sample", "20"]
    assert main(command) == 0 and "for a sample of 20" in capsys.readouterr().out
    assert main([*command, "--gap", "1e-2"]) == 1 and "not proved" in capsys.readouterr().out


def test_a_distribution_too_large_to_list():
    result = solve(rgopt.read(shared_file("smps/20term/20term.cor")), sample=10)
    assert result.fun == pytest.approx(254_300, rel=1e-2)
