"""What a release has pickled opens whole, and works as it did."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy

import rgopt
from tests.released.stored import HERE, RELEASES, archive, document, environment
from tests.released.values import losses, plain

ANALYSES = ("report", "ranging", "conflict")


class Case:
    """The files of one folder in a release's archive."""

    def __init__(self, release, name):
        self.release, self.name = release, name
        self.files = {
            path.partition("/")[2]: content
            for path, content in archive(release).items()
            if path.startswith(f"{name}/")
        }
        self.values = json.loads(self.files["values.json"])
        self.parts = [file.removesuffix(".pickle") for file in self.files if file.endswith(".pickle")]

    def __repr__(self):
        return f"{self.release}-{self.name}"

    def is_too_new(self, part):
        """SciPy's distributions pickle their private state, which an older SciPy need not understand."""
        recorded = document(self.release, "surface.json")["recorded with"]["scipy"]
        is_older = np.lib.NumpyVersion(scipy.__version__) < recorded
        return is_older and b"scipy.stats" in self.files[f"{part}.pickle"]

    def load(self, part):
        if self.is_too_new(part):
            pytest.skip("it holds a distribution of a newer SciPy")
        return pickle.loads(self.files[f"{part}.pickle"])


EVERY_CASE = [
    Case(release, path.partition("/")[0])
    for release in RELEASES
    for path in archive(release)
    if path.endswith("/values.json")
]
CASES = [case for case in EVERY_CASE if "problem" in case.parts]
OTHERS = [case for case in EVERY_CASE if "problem" not in case.parts]


def having(part):
    return pytest.mark.parametrize("case", [case for case in CASES if part in case.parts], ids=repr)


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def resumed(case, start):
    options = {name: value for name, value in case.values["options"].items() if name != "x0"}
    return rgopt.solve(case.load("problem"), start=start, **options)


def assert_ends_as(result, then):
    """Where a limit or a sample decides the last point, only roughly."""
    if then["status"] in ("iteration_limit", "stalled"):
        assert result.status in (then["status"], "optimal")
        assert result.fun == pytest.approx(then["fun"], rel=0.1)
    else:
        assert result.status == then["status"]
        gap = result.upper_bound - result.lower_bound
        assert not result.success or result.fun == pytest.approx(then["fun"], rel=1e-6, abs=1e-6 + gap)


def most_iterations(then):
    """A start that needed none still needs none. The others leave room for changes of the methods."""
    return then["nit"] and 2 * then["nit"] + 2


@pytest.mark.parametrize("case", EVERY_CASE, ids=repr)
def test_every_field_has_its_value_and_pickles_again(case):
    for part in case.parts:
        then, thing = case.values["problem" if part == "solved" else part], case.load(part)
        assert losses(then, plain(thing), 1e-13, part) == []
        assert losses(then, plain(again := copied(thing)), 1e-13, part) == []
        if part != "independent":  # it prints its address
            assert (repr(again), str(again)) == (repr(thing), str(thing))


@pytest.mark.parametrize("part", ["problem", "solved"])
@having("problem")
def test_a_problem_solves(case, part):
    """The part "solved" was pickled after its solves, with whatever they left in it."""
    problem, options = case.load(part), case.values["options"]
    assert isinstance(problem, rgopt.Problem) and not problem.c.flags.writeable
    assert all(isinstance(term, getattr(rgopt, type(term).__name__)) for term in problem.terms)
    assert_ends_as(rgopt.solve(problem, **options), case.values["cold"])


@having("problem")
def test_a_problem_can_be_changed(case):
    problem = case.load("solved")
    terms = [-term for term in [-term for term in problem.terms]]
    changed = copied(problem.replace(name="changed", terms=terms))
    assert losses(case.values["problem"] | {"name": "changed"}, plain(changed), 1e-13) == []
    assert_ends_as(rgopt.solve(changed, **case.values["options"]), case.values["cold"])


@having("problem")
def test_a_problem_has_its_objective_and_scenarios(case):
    problem, values = case.load("problem"), case.values
    listed = [term for term in problem.terms if isinstance(term, rgopt.Recourse) and np.isfinite(term.count)]
    now = {"scenarios": [plain(term.scenario(term.count - 1)) for term in listed]}
    if "objective" in values:
        now["objective"] = plain(problem.objective(values["result"]["x"]))
    assert losses({key: values[key] for key in now}, now, 1e-6) == []


@having("result")
def test_a_result_is_a_start(case):
    start, warm = case.load("result"), case.values["warm"]
    assert isinstance(start, rgopt.Result) and start.status is rgopt.Status(case.values["result"]["status"])
    assert start.status in repr(start)
    has_cuts = warm["nit"] == 1 < case.values.get("from basis", warm)["nit"]
    for result in (resumed(case, start), resumed(case, copied(start))):
        assert_ends_as(result, warm)
        assert result.nit <= (1 if has_cuts else most_iterations(warm))


@having("basis")
def test_a_basis_is_a_start(case, tmp_path):
    """As it was saved, as it was pickled, and as it is saved today from the pickled result."""
    (old := tmp_path / "old.json").write_bytes(case.files["basis.json"])
    rgopt.write_basis(case.load("problem"), case.load("result"), new := tmp_path / "new.json")
    for basis in (rgopt.read_basis(old), case.load("basis"), rgopt.read_basis(new)):
        assert losses(case.values["basis"], plain(basis)) == []
        assert_ends_as(result := resumed(case, basis), case.values["from basis"])
        assert result.nit <= most_iterations(case.values["from basis"])


@pytest.mark.parametrize(
    ("case", "name"), [(case, name) for case in CASES for name in ANALYSES if name in case.parts], ids=str
)
def test_a_result_can_be_analysed(case, name):
    found = getattr(rgopt, name)(case.load("problem"), case.load("result"))
    assert losses(case.values[name], plain(found), 1e-7) == []
    assert all(label in str(case.load(name)) for label in found.rows["name"])


@pytest.mark.parametrize("case", [case for case in CASES if case.values["result"]["trace"]], ids=repr)
def test_a_trace_can_be_written(case, tmp_path):
    case.load("result").trace.to_csv(file := tmp_path / "trace.csv")
    header, *lines = file.read_text().splitlines()
    then = case.values["result"]["trace"]
    assert set(then) <= set(header.split(",")) and len(lines) == len(then["iteration"])


@pytest.mark.parametrize("case", OTHERS, ids=repr)
def test_a_comparison_gives_its_table(case):
    for part in ("rules", "methods"):
        comparison, runs = case.load(part), case.values[part]["results"]
        assert isinstance(comparison, rgopt.Comparison) and all(name in str(comparison) for name in runs)
        found = {row["name"]: row["iterations"] for row in comparison.rows()}
        assert found == {name: run["nit"] for name, run in runs.items()}


@pytest.mark.parametrize("case", OTHERS, ids=repr)
def test_independent_entries_make_a_term(case):
    term = rgopt.Recourse(np.eye(2), np.eye(2), 1, case.load("independent"))
    last = term.scenario(11)
    assert term.count == 12 and list(last.h) == [4, 6] and last.probability == pytest.approx(0.3 / 4)


def test_pickles_open_in_a_process_that_has_not_imported_rgopt():
    """In this one, other tests have imported its modules already."""
    contents = [
        case.files[f"{part}.pickle"]
        for case in EVERY_CASE
        for part in case.parts
        if not case.is_too_new(part)
    ]
    code = "import pickle, sys; print(len([pickle.loads(one) for one in pickle.load(sys.stdin.buffer)]))"
    command = [sys.executable, "-P", "-c", code]
    output = subprocess.check_output(command, input=pickle.dumps(contents), env=environment(), cwd=HERE)
    assert int(output) == len(contents)
