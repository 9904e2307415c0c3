import csv
from pathlib import Path

import numpy as np
import pytest

import rgopt
from benchmarks.families import production
from rgopt.cli import main

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
PROBLEM = production(20, 5)


@pytest.mark.parametrize("rule", ["kink", "qp"])
def test_the_trace_adds_up_and_changes_nothing(rule, tmp_path):
    plain, result = (rgopt.solve(PROBLEM, pricing=rule, trace=trace) for trace in (False, True))
    trace = result.trace
    assert plain.trace is None and (plain.x == result.x).all()
    assert list(trace.iteration) == list(range(1, result.nit + 1))
    assert (np.diff(trace.objective) <= 1e-9).all() and trace.objective[-1] == pytest.approx(result.fun)
    assert trace.kinks_crossed.sum() == result.counters["kinks_crossed"]
    assert np.count_nonzero(trace.qp_size) == result.counters["qp_solves"]
    assert trace.step.max() > 0 and (np.diff(trace.seconds) > 0).all()
    trace.to_csv(tmp_path / "trace.csv")
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in rows] == list(trace.objective)


def test_a_stall_shows_its_gap_although_no_run_found_the_optimum():
    comparison = rgopt.compare(PROBLEM, {"bare": {"pricing": "heuristic", "safeguard": False}})
    (row,) = comparison.rows()
    assert comparison.optimum == pytest.approx(rgopt.solve(PROBLEM).fun)
    assert row["status"] == "stalled" and row["gap"] > 1e-4
    assert str(comparison).splitlines()[1].split()[:2] == ["bare", "stalled"]


def test_the_plot_has_a_falling_line_for_each_rule():
    for axis in rgopt.compare(PROBLEM).plot().axes:
        assert [line.get_label() for line in axis.lines] == ["kink", "qp", "heuristic"]
        assert all(line.get_ydata()[0] > 0.01 and line.get_ydata()[-1] < 1e-9 for line in axis.lines)


def test_compare_from_the_command_line_with_a_rule_from_a_file(tmp_path, capsys):
    rules, plot = f"kink,qp,{EXAMPLES / 'rules.py'}:best_few", tmp_path / "gap.png"
    assert main(["compare", str(EXAMPLES / "bakery.sto"), "--pricing", rules, "--plot", str(plot)]) == 0
    table = [line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:]]
    assert table == [["kink", "optimal"], ["qp", "optimal"], ["best_few", "optimal"]]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_trace_from_the_command_line(tmp_path):
    assert (
        main(["solve", str(EXAMPLES / "bakery.sto"), "--pricing", "qp", "--trace", str(tmp_path / "t.csv")])
        == 0
    )
    last = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))[-1]
    assert float(last["objective"]) == pytest.approx(320.625)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--pricing", "kink,bland"], "unknown rule"),
        (["--pricing", "no.py:f"], "no.py"),
        (["--plot", "a.doc"], "kind"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert main(["compare", str(EXAMPLES / "bakery.sto"), *flags]) == 2
    assert message in capsys.readouterr().err
