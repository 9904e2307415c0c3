"""The files that a release's commands wrote are still read, and the same commands still write their like."""

import csv
import json
import shutil

import pytest

import rgopt
from tests.released.stored import HERE, RELEASES, document, run_command
from tests.released.values import losses

SOLUTIONS = [(release, name) for release in RELEASES for name in document(release, "solutions.json")]
# What every correct solve of these problems agrees on. Other fields need only keep their form.
DETERMINED = ("format_version", "status")
DETERMINED_AT_AN_OPTIMUM = ("objective", "lower_bound", "upper_bound", "x", "evpi", "vss", "scenarios")


def form(value):
    """Without its numbers, words and lengths. Any number may be null instead."""
    if isinstance(value, dict):
        return {name: form(member) for name, member in value.items()}
    if isinstance(value, list):
        return [form(member) for member in value[:1]]
    return type(value).__name__ if isinstance(value, str | bool) else "number"


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("release", "name"), SOLUTIONS)
def test_a_solution_file_keeps_its_fields(release, name, tmp_path):
    run, then = document(release, "solutions.json")[name], document(release, f"solutions/{name}.json")
    file, *flags = run["arguments"].split()
    outputs = ["--solution", solution := tmp_path / "solution.json", "--json", "--quiet"]
    code, output = run_command("rgopt", "solve", HERE / release / "inputs" / file, *flags, *outputs)
    now = json.loads(solution.read_text(encoding="utf-8"))
    assert code == run["exit code"] and json.loads(output) == now
    assert losses(form(then), form(now)) == []
    fields = DETERMINED + DETERMINED_AT_AN_OPTIMUM * (then["status"] == "optimal")
    assert losses({field: then[field] for field in fields if field in then}, now, 1e-5) == []


@pytest.mark.parametrize(("release", "name"), SOLUTIONS)
def test_a_stored_solution_still_fits_its_problem(release, name):
    """rgopt reads no solution files, so a user finds their values by the problem's names."""
    file = document(release, "solutions.json")[name]["arguments"].split()[0]
    problem, then = rgopt.read(HERE / release / "inputs" / file), document(release, f"solutions/{name}.json")
    assert (tuple(then["x"]), tuple(then["row_duals"])) == (problem.column_names, problem.row_names)
    if rgopt.Status(then["status"]) == "optimal":
        assert problem.objective(list(then["x"].values())) == pytest.approx(then["objective"])


@pytest.mark.parametrize("release", RELEASES)
def test_the_command_resumes_from_a_saved_basis(release):
    folder = HERE / release
    flags = ["--basis", folder / "basis.json", "--json", "--quiet"]
    code, output = run_command("rgopt", "solve", folder / "inputs" / "bakery.sto", *flags)
    now = json.loads(output)
    assert (code, now["iterations"]) == (0, 0)
    assert list(now["x"].values()) == pytest.approx(document(release, "basis.json")["x"])


@pytest.mark.parametrize("release", RELEASES)
def test_a_trace_file_keeps_its_columns(release, tmp_path):
    flags = ["--trace", trace := tmp_path / "trace.csv", "--quiet"]
    assert run_command("rgopt", "solve", HERE / release / "inputs" / "bakery.sto", *flags)[0] == 0
    columns = list(table(HERE / release / "trace.csv")[0])
    assert list(table(trace)[0])[: len(columns)] == columns


@pytest.mark.parametrize("release", RELEASES)
def test_benchmark_results_are_reported_and_exported(release, tmp_path):
    pytest.importorskip("highspy")
    pytest.importorskip("psutil")
    results = shutil.copy(HERE / release / "benchmark_results.json", tmp_path)
    code, output = run_command("benchmarks", "--results", results, "--csv", tmp_path / "runs.csv")
    then = table(HERE / release / "benchmark_results.csv")
    assert code == 0 and all(run["case"] in output for run in then)
    assert losses(then, table(tmp_path / "runs.csv")) == []
