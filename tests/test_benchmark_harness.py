import json
import os
import time
from pathlib import Path

import numpy as np
import pytest

import rgopt
from benchmarks import families, solvers
from benchmarks.__main__ import main
from benchmarks.harness import report, runner
from benchmarks.harness.results import Results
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
