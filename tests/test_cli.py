import json
import os
import shutil
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from rgopt import cli, read_basis
from rgopt.engine.monitor import Monitor

BAKERY = Path(__file__).parents[1] / "docs" / "examples" / "bakery.cor"

# The best is 3 tables and 2 chairs; an hour more is worth 2, and a table more 1.
SHOP = """\
NAME SHOP
OBJSENSE MAX
ROWS
 N profit
 L hours
COLUMNS
 table profit 7 hours 3
 chair profit 2 hours 1
RHS
 rhs hours 11
BOUNDS
 UP bnd table 3
ENDATA
"""


@pytest.fixture
def run(capsys):
    def run(*arguments):
        code = cli.main([*map(str, arguments)])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def shop(tmp_path):
    def shop(old="", new=""):
        (tmp_path / "shop.mps").write_text(SHOP.replace(old, new), encoding="utf-8")
        return tmp_path / "shop.mps"

    return shop


def parsed(text):
    return json.loads(text, parse_constant=pytest.fail)


def raising(error):
    def function(*_, **__):
        raise error

    return function


def test_the_summary_goes_to_stdout_and_the_log_to_stderr(run):
    code, out, err = run("solve", BAKERY)
    words = [line.split() for line in out.splitlines()]
    assert code == 0
    for line in (["status", "optimal"], ["objective", "320.625"], ["RYE", "65"]):
        assert line in words
    assert "iteration" in err


def test_quiet(run):
    assert run("solve", BAKERY, "--quiet")[::2] == (0, "")


@pytest.mark.parametrize("method", ["auto", "primal", "dual"])
def test_json_has_the_solution_by_name(run, shop, method):
    code, out, err = run("solve", shop(), "--json", "--method", method)
    answer = parsed(out)
    assert (code, answer["format_version"], answer["status"]) == (0, 1, "optimal")
    assert answer["objective"] == pytest.approx(25)
    assert answer["x"] == pytest.approx({"table": 3, "chair": 2})
    assert answer["row_duals"] == pytest.approx({"hours": 2})
    assert answer["reduced_costs"] == pytest.approx({"table": 1, "chair": 0})
    assert answer["subgradient"] == pytest.approx({"table": 7, "chair": 2})
    assert answer["farkas"] is answer["ray"] is None
    assert answer["seconds"] > 0
    assert "iteration" in err


def test_infeasible(run, shop):
    code, out, _ = run("solve", shop("hours 11", "hours -1"), "--json")
    answer = parsed(out)
    assert (code, answer["status"], answer["objective"]) == (1, "infeasible", None)
    assert answer["farkas"]["hours"] < 0


def test_unbounded(run, shop):
    file = shop(" L hours", " G hours")
    code, out, _ = run("solve", file, "--json")
    answer = parsed(out)
    assert (code, answer["status"], answer["objective"]) == (1, "unbounded", None)
    assert answer["ray"]["chair"] > 0
    assert "objective  " not in run("solve", file)[1]


def test_the_solution_file_is_the_json_and_replaces_an_old_one(run, tmp_path):
    file = tmp_path / "plan.json"
    file.write_text("old")
    assert run("solve", BAKERY, "--json", "--solution", file)[1] == file.read_text()
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("limit", ["iteration", "time"])
def test_a_limit_still_writes_the_last_point(run, tmp_path, limit):
    code, _, _ = run("solve", BAKERY, f"--{limit}-limit", 0, "--solution", tmp_path / "plan.json")
    answer = parsed((tmp_path / "plan.json").read_text())
    assert (code, answer["status"], len(answer["x"])) == (1, f"{limit}_limit", 3)


def test_ctrl_c_during_the_solve_still_writes_the_last_point(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Monitor, "say", lambda *_: signal.raise_signal(signal.SIGINT))
    outputs = "--solution", tmp_path / "plan.json", "--save-basis", tmp_path / "basis.json"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        run("solve", BAKERY, "--iteration-limit", 0, *outputs)
    finally:
        signal.signal(signal.SIGINT, before)
    assert parsed((tmp_path / "plan.json").read_text())["status"] == "interrupted"
    assert len(read_basis(tmp_path / "basis.json").x) == 3


@pytest.mark.parametrize("name", ["absent/plan.json", ".", "bakery.sto", "link"])
def test_a_bad_destination_is_refused_before_solving(run, tmp_path, monkeypatch, name):
    shutil.copytree(BAKERY.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "link").symlink_to("bakery.tim")
    monkeypatch.setattr(cli, "solve", raising(AssertionError))
    code, out, err = run("solve", tmp_path / "bakery.cor", "--solution", tmp_path / name)
    assert (code, out) == (2, "")
    assert "cannot write there" in err


def test_a_failed_write_keeps_the_old_file_and_prints_the_answer(run, tmp_path, monkeypatch):
    file = tmp_path / "plan.json"
    file.write_text("old")
    monkeypatch.setattr(os, "fsync", raising(OSError(28, "No space left on device")))
    code, out, err = run("solve", BAKERY, "--solution", file)
    assert (code, file.read_text(), list(tmp_path.iterdir())) == (2, "old", [file])
    assert "320.625" in out
    assert "No space left" in err


def test_integers_are_relaxed_on_request(run, shop):
    file = shop(" UP", " UI")
    code, _, err = run("solve", file)
    assert code == 2
    assert "--relax-integers" in err
    assert parsed(run("solve", file, "--relax-integers", "--json")[1])["objective"] == pytest.approx(25)


def test_a_warning_is_one_line(run, shop):
    code, _, err = run("solve", shop("table 3", "table -3"), "--quiet")
    assert (code, err.count("\n")) == (0, 1)
    assert err.startswith("rgopt: warning: ")


def test_a_broken_file_is_one_line(run, shop):
    file = shop("hours 11", "hours 1,1")
    message = f"rgopt: error: {file}, line 10: '1,1' is not a number; write a decimal point, and no commas\n"
    assert run("solve", file, "--json") == (2, "", message)


@pytest.mark.parametrize(
    "flags", [["--method", "guess"], ["--time-limit", "nan"], ["--feasibility-tolerance", "1"], ["--js"]]
)
def test_bad_options(run, flags):
    code, out, err = run("solve", BAKERY, *flags)
    assert (code, out) == (2, "")
    assert "error" in err


@pytest.mark.parametrize("stage", ["read", "solve"])
@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt, 1, "interrupted"),
        (ValueError("bad"), 2, "error: bad"),
        (MemoryError, 1, "error: out of memory"),
        (IndexError("oops"), 1, "internal error, please report it: IndexError: oops"),
    ],
)
def test_no_traceback(run, monkeypatch, stage, error, code, message):
    monkeypatch.setattr(cli, stage, raising(error))
    assert run("solve", BAKERY) == (code, "", f"rgopt: {message}\n")


def test_version_and_usage(run):
    assert run("--version") == (0, f"rgopt {version('rgopt')}\n", "")
    assert run()[0] == 2
    assert run("solve", "--help")[0] == 0


def test_as_a_module_with_a_name_that_the_terminal_cannot_show(shop):
    command = [sys.executable, "-m", "rgopt", "solve", shop("chair", "canapé")]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert rb"canap\xe9" in done.stdout


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        command = [sys.executable, "-m", "rgopt", "solve", BAKERY, "--quiet"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert done.returncode == 0
    assert b"Error" not in done.stderr


def test_details_of_a_two_stage_problem(run):
    code, out, _ = run("solve", BAKERY, "--details", "scenarios,evpi,vss", "--json")
    found = json.loads(out)
    assert code == 0 and found["lower_bound"] == pytest.approx(320.625) and found["evpi"] > 0 <= found["vss"]
    assert sum(scenario["probability"] for scenario in found["scenarios"]) == pytest.approx(1)
    assert "EVPI" in run("solve", BAKERY, "--details", "evpi")[1]


def test_a_sample_says_that_it_is_one(run):
    code, out, _ = run("solve", BAKERY, "--sample", 200, "--seed", 4, "--json")
    assert code == 0 and "a sample of 200" in json.loads(out)["message"]
    code, out, _ = run("solve", BAKERY, "--sample", 50, "--replications", 5, "--json")
    estimate = json.loads(out)["estimate"]
    assert code == 1 and estimate["lower"]["low"] - 1e-9 <= 320.625 <= estimate["upper"]["high"] + 1e-9
    assert run("solve", BAKERY, "--sample", 0)[0] == 2


def test_convert_and_compare_methods(run, tmp_path):
    for flags in ([], ["--keep-scenarios"]):
        assert run("convert", BAKERY, tmp_path / "lp.mps.gz", *flags)[0] == 0
        assert json.loads(run("solve", tmp_path / "lp.mps.gz", "--json")[1])["objective"] == pytest.approx(
            320.625
        )
    assert "is an input file" in run("convert", tmp_path / "lp.mps.gz", tmp_path / "lp.mps.gz")[2]
    code, out, _ = run(
        "compare", BAKERY, "--methods", "glp,l-shaped,approximation", "--plot", tmp_path / "gap.png"
    )
    assert code == 0 and out.count("optimal") == 3


def test_report_and_ranging_as_text_and_as_json(run, shop):
    code, out, _ = run("solve", shop(), "--report", "--ranging")
    words = [line.split() for line in out.splitlines()]
    assert code == 0 and ["hours", "nonbasic", "11", "-inf", "11", "2"] in words
    assert ["table", "3", "7", "6", "inf"] in words
    answer = parsed(run("solve", shop(), "--report", "--ranging", "--conflict", "--json")[1])
    hours = {"role": "nonbasic", "value": 11, "lower": None, "upper": 11, "dual": 2}
    assert answer["report"]["rows"] == {"hours": hours} and "conflict" not in answer
    assert answer["ranging"]["columns"]["table"] == {"value": 3, "cost": 7, "low": 6, "high": None}
    (tenders,) = parsed(run("solve", BAKERY, "--report", "--json")[1])["report"]["terms"]
    assert tenders["t[0]"] == {"role": "basic", "value": 65, "slope": pytest.approx(-1.875)}


def test_ranging_of_some_names(run, shop):
    ranges = parsed(run("solve", shop(), "--ranging-of", "chair", "--json")[1])["ranging"]
    assert (list(ranges["rows"]), list(ranges["columns"])) == ([], ["chair"])


def test_conflict(run, shop):
    file = shop("hours 11", "hours -1")
    code, out, _ = run("solve", file, "--conflict", "--ranging")
    assert code == 1 and "Conflict, irreducible" in out and "Ranges" not in out
    found = parsed(run("solve", file, "--conflict", "--json")[1])["conflict"]
    assert found["irreducible"] and found["rows"] == {"hours": {"lower": None, "upper": -1, "farkas": -1}}
    assert found["columns"] == {name: {"lower": 0, "upper": None} for name in ("table", "chair")}


def test_an_interrupted_analysis_keeps_the_answer(run, monkeypatch):
    monkeypatch.setattr(cli.analyses, "ranging", raising(KeyboardInterrupt))
    code, out, err = run("solve", BAKERY, "--ranging", "--quiet")
    assert (code, err) == (0, "rgopt: warning: --ranging: interrupted\n") and "320.625" in out


def test_a_basis_saved_at_a_limit_goes_on_in_the_same_file(run, tmp_path):
    file = tmp_path / "basis.json"
    assert run("solve", BAKERY, "--iteration-limit", 2, "--save-basis", file)[0] == 1
    assert run("solve", BAKERY, "--basis", file, "--save-basis", file)[0] == 0
    answer = parsed(run("solve", BAKERY, "--basis", file, "--json")[1])
    assert (answer["status"], answer["iterations"]) == ("optimal", 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ranging", "--keep-scenarios"], "terms[0] is a Recourse"),
        (["--ranging-of", "SPELT"], "no row or column is named 'SPELT'"),
        (["--basis", BAKERY], "not a saved basis"),
        (["--save-basis", "absent/basis.json"], "cannot write there"),
        (["--save-basis", "a", "--solution", "b/../a"], "--solution and --save-basis name the same file"),
        (["--basis", "a", "--trace", "a"], "--trace and --basis name the same file"),
    ],
)
def test_a_bad_analysis_or_basis_is_refused_before_solving(run, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "solve", raising(AssertionError))
    code, out, err = run("solve", BAKERY, *flags)
    assert (code, out) == (2, "") and message in err


@pytest.mark.parametrize("flag", ["--size-limit", "--line-limit", "--table-limit"])
def test_a_limit_of_reading_names_its_flag(capsys, flag):
    assert cli.main(["solve", str(BAKERY), "--keep-scenarios", flag, "2"]) == 2
    assert flag in capsys.readouterr().err


def test_an_error_in_a_rule_has_its_line_and_a_rule_imports_its_neighbours(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "beside_the_rule.py").write_text("TABLE = {}\n")
    (tmp_path / "own.py").write_text(
        "from beside_the_rule import TABLE\ndef bad(point):\n    return TABLE[1]\n"
    )
    file = Path(__file__).parents[1] / "docs" / "examples" / "bakery.sto"
    assert cli.main(["solve", str(file), "--quiet", "--pricing", f"{tmp_path / 'own.py'}:bad"]) == 2
    assert "with your pricing rule: KeyError: 1 (own.py, line 3)" in capsys.readouterr().err
