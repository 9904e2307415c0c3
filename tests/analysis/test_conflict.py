import signal
from dataclasses import replace

import numpy as np
import pytest

import rgopt
from benchmarks.highs import run_highs
from rgopt.analysis import conflicts
from tests.random_problems import Draw, rescaled
from tests.reference import assert_proved
from tests.shared_data import shared_file

SIDES = {"lower": -np.inf, "upper": np.inf, "row_lower": -np.inf, "row_upper": np.inf}


def crowded_problem(seed):
    """Mostly infeasible, and in several ways."""
    draw, m, n = Draw(seed), 14, 6
    rows, columns = draw.box(draw.numbers(m)), draw.box(draw.numbers(n))
    return rgopt.Problem(draw.numbers(n), draw.matrix(m, n), *rows, *columns, maximize=seed % 3 == 0)


def is_feasible(lp):
    """HiGHS wants a column."""
    padded = np.pad(lp.A.toarray(), [(0, 0), (0, 1)])
    lp = rgopt.Problem(None, padded, lp.row_lower, lp.row_upper, [*lp.lower, 0], [*lp.upper, 0])
    return {"optimal": True, "infeasible": False}[run_highs(lp, presolve="off").status]


def rebuilt(problem, found):
    """The caller's matrix with the bounds in the tables alone, and the Farkas vector for it."""
    listed, bounds = rgopt.report(problem, rgopt.solve(problem, iteration_limit=0)), {}
    for prefix, table, whole in (("", found.columns, listed.columns), ("row_", found.rows, listed.rows)):
        places = [list(whole["name"]).index(name) for name in table["name"]]
        for side in ("lower", "upper"):
            bounds[prefix + side] = values = np.full(len(whole["name"]), SIDES[side])
            values[places] = table[side]
            assert (np.isinf(values) | (values == whole[side])).all()
    return rgopt.Problem(None, problem.A, **bounds), np.bincount(places, table["farkas"], len(values))


def assert_irreducible(problem, found):
    assert (
        found.irreducible and not is_feasible(found.problem) and not is_feasible(rebuilt(problem, found)[0])
    )
    for side, missing in SIDES.items():
        bounds = getattr(found.problem, side)
        for k in np.flatnonzero(np.isfinite(bounds)):
            without = np.where(np.arange(len(bounds)) == k, missing, bounds)
            assert is_feasible(found.problem.replace(**{side: without}))


def infeasible_cases(seeds):
    solved = [(problem, rgopt.solve(problem)) for problem in map(crowded_problem, seeds)]
    found = [pair for pair in solved if pair[1].status == "infeasible"]
    assert len(found) > len(solved) / 2
    return found


def test_a_small_case_by_hand():
    problem = rgopt.Problem(
        A=[[1, 1, 0], [0, 1, 1]], row_lower=[5, 0], lower=0, upper=2, row_names=["demand", "other"]
    )
    assert [line.split() for line in str(rgopt.conflict(problem)).splitlines() if line] == [
        ["Conflict,", "irreducible"],
        ["row", "lower", "upper", "farkas"],
        ["demand", "5", "inf", "1"],
        ["column", "lower", "upper"],
        ["x[0]", "-inf", "2"],
        ["x[1]", "-inf", "2"],
    ]


def test_random_conflicts_are_irreducible_and_proved():
    for k, (problem, result) in enumerate(infeasible_cases(range(12))):
        found = rgopt.conflict(problem, result if k % 3 else None)
        assert_irreducible(problem, found)
        kept, farkas = rebuilt(problem, found)
        assert_proved(kept, replace(result, farkas=farkas))


def test_a_conflict_in_other_units_is_one_in_these():
    for seed, (problem, _) in enumerate(infeasible_cases(range(8))):
        changed = rescaled(problem, seed)[0]
        found = rgopt.conflict(changed, rgopt.solve(changed))
        kept = rebuilt(changed, found)[0]
        sides = {s: np.where(np.isinf(getattr(kept, s)), SIDES[s], getattr(problem, s)) for s in SIDES}
        assert found.irreducible and not is_feasible(problem.replace(**sides))


@pytest.mark.parametrize("name", ["bgprtr", "itest6", "ex73a"])
def test_netlib(name):
    problem = rgopt.read(shared_file(f"infeasible/{name}.mps.gz"))
    assert_irreducible(problem, rgopt.conflict(problem, rgopt.solve(problem)))


def test_the_filter_alone_reduces_the_whole_problem(monkeypatch):
    monkeypatch.setattr(conflicts._Filter, "_trim", lambda _: None)
    for problem, _ in infeasible_cases(range(4)):
        assert_irreducible(problem, rgopt.conflict(problem))


@pytest.mark.parametrize("farkas", [[3.0, -1, -1, -1], [0.0, -1, 0, 0]])
def test_a_wasteful_or_false_proof_is_only_a_hint(farkas):
    problem = rgopt.Problem(None, np.ones((4, 2)), [3, None, None, None], [None, 1, 2, 0])
    found = rgopt.conflict(problem, replace(rgopt.solve(problem), farkas=np.array(farkas)))
    assert_irreducible(problem, found)
    assert len(found.rows["name"]) == 2


def test_an_empty_row():
    problem = rgopt.Problem(c=[1, 1], A=[[1, 1], [0, 0]], row_lower=1, lower=0)
    found = rgopt.conflict(problem, rgopt.solve(problem))
    assert found.irreducible and list(found.rows["name"]) == ["row[1]"] and not len(found.columns["name"])


def test_a_time_limit_leaves_a_conflict_that_is_not_proved_irreducible():
    found = rgopt.conflict(crowded_problem(1), time_limit=0)
    assert not found.irreducible and "not proved" in str(found) and not is_feasible(found.problem)


def test_so_does_ctrl_c(monkeypatch):
    reduce = conflicts._Filter.reduce
    monkeypatch.setattr(
        conflicts._Filter, "reduce", lambda *given: signal.raise_signal(signal.SIGINT) or reduce(*given)
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        found = rgopt.conflict(crowded_problem(1))
    finally:
        signal.signal(signal.SIGINT, before)
    assert not found.irreducible and not is_feasible(found.problem)


def test_refusals():
    no_recourse = rgopt.Problem(c=1, lower=2, terms=[rgopt.Recourse([[1]], [[1]], 1, [1])])
    assert rgopt.solve(no_recourse).status == "infeasible"
    for problem in (no_recourse, rgopt.Problem(c=1, A=[[1]], row_upper=1), rgopt.Problem()):
        with pytest.raises(ValueError, match="there is no conflict"):
            rgopt.conflict(problem, rgopt.solve(problem))
    with pytest.raises(ValueError, match="time_limit is -1"):
        rgopt.conflict(crowded_problem(1), time_limit=-1)
