from functools import partial

import numpy as np
import pytest

import rgopt
from rgopt import families
from rgopt.studies import runs
from rgopt.studies.fingerprints import fingerprint
from tests.released import samples

PROBLEMS = {"a": families.production(6, 3), "b": partial(families.production, 6, 3, seed=1)}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture
def solves(monkeypatch):
    made = []
    monkeypatch.setattr(runs, "solve", lambda problem, **own: made.append(own) or rgopt.solve(problem, **own))
    return made


def test_only_the_missing_runs_are_made(file, solves):
    first = rgopt.study({"a": PROBLEMS["a"]}, "qp", resume=file, time_limit=60)
    again = rgopt.study(PROBLEMS, "qp,kink", resume=file, time_limit=60.0, safeguard=True)
    old, new = first.results["a"]["qp"], again.results["a"]["qp"]
    assert len(solves) == 4 and new.success and np.array_equal(old.x, new.x)
    assert all(
        getattr(old, key) == getattr(new, key) for key in ("message", "fun", "nit", "counters", "timings")
    )


def test_half_a_line_is_dropped_and_a_damaged_one_named(file, solves):
    rgopt.study(PROBLEMS, "kink", resume=file)
    file.write_bytes(file.read_bytes()[:-20])
    for _ in range(2):
        assert rgopt.study(PROBLEMS, "kink", resume=file).results["b"]["kink"].success and len(solves) == 3
    file.write_text(file.read_text().replace('"nit"', '"not"'))
    with pytest.raises(ValueError, match="line 2"):
        rgopt.study(PROBLEMS, "kink", resume=file)
    file.write_text('{"format": "rgopt study", "format_version": 2}\n')
    with pytest.raises(ValueError, match="version 2"):
        rgopt.study(PROBLEMS, "kink", resume=file)


def test_a_run_that_raised_is_tried_again(file):
    assert not rgopt.study(PROBLEMS, lambda point: 1 / 0, resume=file).results["a"]["lambda"].success
    assert rgopt.study(PROBLEMS, lambda point: None, resume=file).results["a"]["lambda"].success


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problems": {"new": PROBLEMS["a"], **PROBLEMS, "b": PROBLEMS["a"]}}, "'b' has changed"),
        ({"problems": {"a": PROBLEMS["a"]}}, "problem 'b', which this study lacks"),
        ({"pricing": "qp"}, "'kink', which this study lacks"),
        ({"pricing": {"kink": "qp"}}, "pricing was kink and is now qp"),
        ({"time_limit": 5}, "time_limit was the default and is now 5"),
        ({"repeats": 2}, "repeats was 1"),
    ],
)
def test_the_file_of_another_study_is_refused_before_any_run(file, solves, change, message):
    rgopt.study(**(arguments := {"problems": PROBLEMS, "pricing": "kink", "resume": file}))
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        rgopt.study(**arguments | change)
    assert len(solves) == 2 and file.read_bytes() == before


def test_every_term_has_its_own_fingerprint_which_using_it_does_not_change():
    def problems():
        return [samples.problem_with(term) for term in (samples.terms() | samples.variants()).values()]

    used = problems()
    for problem in used:
        rgopt.solve(problem, iteration_limit=2)
    found = list(map(fingerprint, used))
    assert found == list(map(fingerprint, problems())) and len(set(found)) == len(found)


@pytest.mark.parametrize(
    "family",
    [
        partial(families.logistic, 20, 3),
        partial(families.cover_dual, 20, 30),
        partial(families.normal_production, 6),
        partial(families.two_stage_cvar, 5),
    ],
)
def test_the_data_inside_functions_and_distributions_count(family):
    first, same, other = (fingerprint(family(seed=seed).terms) for seed in (0, 0, 1))
    assert first == same != other
