import json
import os
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rgopt
from benchmarks import families, solvers, suites
from benchmarks.__main__ import main
from benchmarks.data import Data
from benchmarks.harness import report, runner
from benchmarks.harness.results import Record, Results
from benchmarks.harness.runner import Case, Outcome

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def claim(status, x=None):
    return lambda problem, limit: Outcome(status, x and np.array(x), 1.0)


def judged(build, entrants, megabytes=1e5):
    case = Case("case", build, entrants)
    records = [runner.run("suite", case, name, 0.1, megabytes) for name in entrants]
    return {record.solver: verdict for record, verdict in report.verdicts(records).items()}


def test_every_answer_is_checked_and_every_failure_named():
    entrants = {
        "right": claim("optimal", [1.0]),
        "poor": claim("optimal", [2.0]),
        "outside": claim("optimal", [0.0]),
        "denier": claim("infeasible"),
        "absent": lambda *_: __import__("no_such_peer"),
        "dying": lambda *_: os._exit(1),
    }
    expected = ["right", "wrong", "wrong", "wrong", "missing: no_such_peer", "crashed"]
    assert list(judged(lambda: rgopt.Problem(c=[1], lower=1), entrants).values()) == expected


def test_the_caps(monkeypatch):
    monkeypatch.setattr(runner, "GRACE", 0.0)
    sleeper = {"sleeper": lambda *_: time.sleep(60)}
    assert judged(rgopt.Problem, sleeper) == {"sleeper": "time_limit"}
    assert judged(rgopt.Problem, sleeper, megabytes=1) == {"sleeper": "memory_limit"}


@pytest.mark.parametrize(
    ("problem", "dual"),
    [
        (families.transport(10, 5), None),
        (families.blending(4, 5), None),
        (families.least_cvar(200, 4), solvers.cvar_dual),
        (rgopt.Problem(terms=[rgopt.Quantile(*families.regression_data(50, 3), 0.3)]), solvers.quantile_dual),
    ],
)
def test_the_peers_formulations_give_back_the_optimal_x(problem, dual):
    x = solvers.highs(problem, 10, "simplex", dual).x
    assert runner.violation(problem, x) < 1e-9 and problem.objective(x) == pytest.approx(
        rgopt.solve(problem).fun
    )


def test_a_folder_is_run_resumed_and_reported(tmp_path, capsys):
    for name in ("=a", "b"):
        rgopt.write(families.transport(5, 3), tmp_path / f"{name}.mps.gz")
    flags = [str(tmp_path), "--results", str(file := tmp_path / "out.json")]
    assert main([*flags, "--skip", "b*"]) == 0
    first = json.loads(file.read_text())["records"]
    assert main([*flags, "--csv", str(tmp_path / "out.csv"), "--plots", str(tmp_path)]) == 0
    assert (
        json.loads(file.read_text())["records"][:2] == first
        and "rgopt: 2 of 2 right" in capsys.readouterr().out
    )
    assert (
        ",'=a.mps.gz," in (tmp_path / "out.csv").read_text() and (tmp_path / f"{tmp_path.name}.png").exists()
    )
    assert main([*flags, "--time-limit", "5"]) == 2


def test_version_1_opens():
    results = Results.load(Path(__file__).with_name("benchmark_results_1.json"))
    assert list(report.verdicts(results.records).values()) == ["right", "time_limit"]


def test_one_solver_is_run_again_on_chosen_cases(tmp_path, capsys):
    for name in "ab":
        rgopt.write(families.transport(5, 3), tmp_path / f"{name}.mps")
    flags = [str(tmp_path), "--results", str(file := tmp_path / "out.json")]
    assert main([*flags, "--skip", "rgopt"]) == 0 and "times as long" not in capsys.readouterr().out
    assert main(flags) == 0 and "rgopt takes" in capsys.readouterr().out
    before = Results.load(file).records
    assert main([*flags, "--only", "a*", "--again", "rgopt"]) == 0 and "b.mps" not in capsys.readouterr().out
    changed = [new for old, new in zip(before, Results.load(file).records, strict=True) if old != new]
    assert [(record.case, record.solver) for record in changed] == [("a.mps", "rgopt")]


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_a_ratio_needs_two_right_answers(tolerance, capsys):
    def record(case, place, seconds, status="optimal", minimum=1.0):
        name = ["ours", "one", "other"][place]
        return Record("s", case, name, "", 0, status, seconds, 1, 0, minimum, 0.0, 1.0, "", place, tolerance)

    records = [
        *(record("both", place, seconds) for place, seconds in [(2, 1.0), (1, 4.0), (0, 2.0)]),
        *(
            record("wrong peer", 0, 8.0),
            record("wrong peer", 1, 1.0),
            record("wrong peer", 2, 0.1, minimum=2.0),
        ),
        *(record("no peer", 0, 1.0), record("no peer", 1, 60.0, "time_limit", None)),
        *(record("not ours", 0, 60.0, "time_limit", None), record("not ours", 1, 1.0)),
    ]
    report.print_report(Results({}, 0.0, records))
    text = capsys.readouterr().out
    assert "ours takes 4 times as long as the fastest right peer" in text
    assert "over the 2 of 4 cases where both are right; at worst 8, on wrong peer" in text
    assert "one: 3 of 4 right, 0 wrong, 1 time_limit" in text


def test_a_peer_runs_at_the_loosest_tolerance_that_is_right():
    def peer(problem, limit, tolerance):
        return Outcome("optimal", np.array([1 + tolerance]), 1.0)

    ladder = {"peer": runner.Ladder(peer, (1e-3, 1e-7, 1e-9))}
    case = Case("case", lambda: rgopt.Problem(c=[1], lower=1), ladder, reference=1.0)
    assert runner.run("suite", case, "peer", 10, 1e5).tolerance == 1e-7


def test_a_run_has_one_thread_in_every_library():
    def peer(problem, limit):
        return Outcome(str(max(pool["num_threads"] for pool in threadpool_info())), None, 1.0)

    with threadpool_limits(2):
        assert runner.run("suite", Case("case", rgopt.Problem, {"peer": peer}), "peer", 10, 1e5).status == "1"


@pytest.mark.parametrize("suite", ["workloads", "more_workloads", "specialists"])
def test_every_large_case_has_its_optimum(suite):
    assert [case.name for case in suites.SUITES[suite](Data(None)) if case.reference is None] == []


@pytest.mark.parametrize("suite", ["warm", "live"])
def test_a_re_solve_finds_the_optimum_after_the_move(suite):
    cases = list(suites.SUITES[suite](Data(None)))
    problem = cases[0].build()
    again, cold = (problem.objective(solver(problem, 600).x) for solver in cases[0].solvers.values())
    assert again == pytest.approx(cold) and all(case.reference is None for case in cases)
