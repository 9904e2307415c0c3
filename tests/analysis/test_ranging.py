import highspy
import numpy as np
import pytest

import rgopt
from benchmarks.highs import load_highs, run_highs
from rgopt.analysis import tableau
from tests.random_problems import random_minimax_problem, random_problem, rescaled
from tests.reference import epigraph_lp
from tests.shared_data import shared_file

SHOP = rgopt.Problem(
    c=[7, 2],
    A=[[3, 1], [1, 1]],
    row_upper=[11, 9],
    lower=0,
    upper=[3, None],
    maximize=True,
    column_names=["table", "chair"],
    row_names=["hours", "wood"],
)


def optima(make, seeds):
    solved = [(problem, rgopt.solve(problem)) for problem in map(make, seeds)]
    found = [pair for pair in solved if pair[1].success]
    assert len(found) > len(solved) / 4
    return found


def generic_problem(seed, with_terms):
    """Without ties, so that beyond a range the solution must change."""
    rng, m, n = np.random.default_rng(seed), 4, 6
    A, x, sign = rng.normal(size=(m, n)), rng.random(n), (-1) ** seed
    kinks, slopes = np.sort(rng.normal(size=(3, 4))), np.sort(rng.normal(size=(3, 5)))
    terms = [
        rgopt.Absolute(None, rng.random(n), 0.3),
        rgopt.PiecewiseLinear(rng.normal(size=(3, n)), kinks, slopes),
    ]
    return rgopt.Problem(
        rng.normal(size=n),
        A,
        A @ x - [0, 0.7, np.inf, 0.4],
        A @ x + [0, 0.3, 0.5, np.inf],
        -rng.random(n),
        1 + rng.random(n),
        [term if sign > 0 else -term for term in terms] if with_terms else [],
        maximize=sign < 0,
    )


def probes(table, key, past):
    """For each end of each range: its index and a number just short of it, or `past` it if there is one."""
    for k in np.flatnonzero(np.isfinite(table[key])):
        here = table[key][k]
        for end, way in ((table["low"][k], -1), (table["high"][k], 1)):
            assert way * end >= way * here
            if not past:
                yield k, here + (0.999 * (end - here) if np.isfinite(end) else way * 100)
            elif np.isfinite(end):
                yield k, end + way * 0.001 * (1 + abs(end))


def with_cost(problem, j, cost):
    return problem.replace(c=np.where(np.arange(len(problem.c)) == j, cost, problem.c))


def with_rhs(problem, table, i, rhs):
    """None if the bounds would cross."""
    is_moved = np.arange(len(table["rhs"])) == i
    lower, upper = (
        np.where(is_moved & (b == table["rhs"]), rhs, b) for b in (problem.row_lower, problem.row_upper)
    )
    return problem.replace(row_lower=lower, row_upper=upper) if (lower <= upper).all() else None


def surprises(problem, result, past):
    """By how much each optimum, as HiGHS finds it, differs from what the values and duals predict."""
    ranges = rgopt.ranging(problem, result)
    rows, columns = ranges.rows, ranges.columns
    changes = [
        (with_cost(problem, j, cost), (cost - problem.c[j]) * columns["value"][j])
        for j, cost in probes(columns, "cost", past)
    ] + [
        (with_rhs(problem, rows, i, rhs), (rhs - rows["rhs"][i]) * rows["dual"][i])
        for i, rhs in probes(rows, "rhs", past)
    ]
    for changed, gain in changes:
        peer = changed and run_highs(epigraph_lp(changed), presolve="off")
        is_solved = peer and peer.status == "optimal"
        yield abs(peer.objective - result.fun - gain) / (1 + abs(gain)) if is_solved else np.inf


def test_a_small_case_by_hand():
    ranges = rgopt.ranging(SHOP, rgopt.solve(SHOP))
    assert [line.split() for line in str(ranges).splitlines()[2:] if line] == [
        ["row", "dual", "rhs", "low", "high"],
        ["hours", "2", "11", "9", "15"],
        ["wood", "0", "9", "5", "inf"],
        ["column", "value", "cost", "low", "high"],
        ["table", "3", "7", "6", "inf"],
        ["chair", "2", "2", "0", "2.333333333"],
    ]


@pytest.mark.parametrize("with_terms", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_linear_up_to_each_end_and_no_further(seed, with_terms):
    problem = generic_problem(seed, with_terms)
    result = rgopt.solve(problem)
    assert max(surprises(problem, result, past=False)) < 1e-9 < min(surprises(problem, result, past=True))


@pytest.mark.parametrize("make", [random_problem, random_minimax_problem])
def test_ranges_hold_on_degenerate_and_rank_deficient_problems(make):
    for problem, result in optima(lambda seed: make(seed, 6), range(12)):
        assert max(surprises(problem, result, past=False)) < 1e-6


def assert_same_as_highs(lp, result):
    """HiGHS gets the same basis. It ranges a row that is not held in another sense, so those are left out."""
    ranges, highs, basis = rgopt.ranging(lp, result), load_highs(lp, presolve="off"), highspy.HighsBasis()
    kinds = highspy.HighsBasisStatus

    def statuses(table):
        is_upper = table["upper"] - table["value"] < table["value"] - table["lower"]
        pairs = zip(table["role"] == "basic", is_upper, strict=True)
        return [kinds.kBasic if basic else kinds.kUpper if upper else kinds.kLower for basic, upper in pairs]

    listed = rgopt.report(lp, result)
    basis.col_status, basis.row_status = statuses(listed.columns), statuses(listed.rows)
    highs.setBasis(basis)
    highs.run()
    assert highs.getInfo().simplex_iteration_count == 0
    peer, held = highs.getRanging()[1], listed.rows["role"] == "nonbasic"
    for end, side in (("low", "dn"), ("high", "up")):
        costs = getattr(peer, f"col_cost_{side}").value_[: len(lp.c)]
        assert ranges.columns[end] == pytest.approx(np.array(costs), rel=1e-6, abs=1e-7)
        bounds = np.array(getattr(peer, f"row_bound_{side}").value_)
        assert ranges.rows[end][held] == pytest.approx(bounds[held], rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_against_highs(seed):
    lp = generic_problem(seed, with_terms=False)
    assert_same_as_highs(lp, rgopt.solve(lp))


@pytest.mark.parametrize("name", ["afiro", "adlittle", "boeing2"])
def test_against_highs_on_netlib(name):
    lp = rgopt.read(shared_file(f"netlib/{name}.mps.gz"))
    assert_same_as_highs(lp, rgopt.solve(lp))


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter(seed):
    lp = generic_problem(seed, with_terms=False)
    first, second = (rgopt.ranging(p, rgopt.solve(p)) for p in (lp, rescaled(lp, seed)[0]))
    for part, key in (("rows", "rhs"), ("columns", "cost")):
        for end in ("low", "high"):
            one, other = (getattr(r, part)[end] / getattr(r, part)[key] for r in (first, second))
            assert one == pytest.approx(other, rel=1e-7, abs=1e-9)


def test_a_tall_dense_term_in_several_batches(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.zeros(1500), rng.normal(size=(1500, 4))])
    term = rgopt.Quantile(X, rng.normal(size=1500))
    problem = rgopt.Problem([1, 0, 0, 0, 0], [[1, 1, 1, 0, 0]], row_lower=1, terms=[term])
    result = rgopt.solve(problem)
    monkeypatch.setattr(tableau, "BATCH_ENTRIES", 4000)
    columns = rgopt.ranging(problem, result).columns
    for past in (False, True):
        for j, cost in probes(columns, "cost", past):
            again = rgopt.solve(with_cost(problem, j, cost), start=result)
            assert (again.success and np.allclose(again.x, result.x, rtol=1e-9)) != past


@pytest.mark.parametrize("options", [{"method": "bundle"}, {"pricing": "qp", "hold_kinks": False}])
def test_any_method_gives_the_same_ranges(options):
    problem = generic_problem(0, with_terms=True)
    usual, other = (rgopt.ranging(problem, rgopt.solve(problem, **given)) for given in ({}, options))
    for end in ("low", "high"):
        assert other.rows[end] == pytest.approx(usual.rows[end])
        assert other.columns[end] == pytest.approx(usual.columns[end])


def test_a_subset_by_name_or_index():
    ranges = rgopt.ranging(SHOP, rgopt.solve(SHOP), rows=[], columns=["chair", np.int64(0)])
    assert list(ranges.columns["name"]) == ["chair", "table"] and list(ranges.columns["low"]) == [0, 6]
    assert "row" not in str(ranges)


def test_without_rows_or_variables():
    box, nothing = rgopt.Problem(c=[1, -1], lower=0, upper=1), rgopt.Problem()
    columns = rgopt.ranging(box, rgopt.solve(box)).columns
    assert (list(columns["low"]), list(columns["high"])) == ([0, -np.inf], [np.inf, 0])
    assert not len(rgopt.ranging(nothing, rgopt.solve(nothing)).columns["name"])


@pytest.mark.parametrize(
    ("changes", "choice", "message"),
    [
        ({"terms": [rgopt.Quadratic(-np.eye(2))]}, {}, r"terms\[0\] is a Quadratic"),
        ({"terms": [-rgopt.Recourse([[1, 1]], [[1]], 1, [9])]}, {}, "extensive form"),
        ({"row_upper": -1}, {}, "the status is infeasible"),
        ({}, {"rows": ["table"]}, "'table' is neither the name nor the index of one of the 2 rows"),
        ({}, {"columns": [2]}, "2 is neither"),
        ({}, {"columns": [True]}, "True is neither"),  # too short for a mask
        ({}, {"rows": "hours"}, "must be a list"),
    ],
)
def test_refusals(changes, choice, message):
    problem = SHOP.replace(**changes)
    with pytest.raises(ValueError, match=message):
        rgopt.ranging(problem, rgopt.solve(problem), **choice)
