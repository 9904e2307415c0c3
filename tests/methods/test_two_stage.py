import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import rgopt
from rgopt.engine.starts.interior.start import InteriorStart
from rgopt.engine.strategy import Origin
from tests.random_problems import Draw
from tests.reference import assert_feasible, assert_proved
from tests.routes import take_the_path
from tests.two_stage_problems import plant, random_two_stage

METHODS = {
    "extensive": {"method": "extensive"},
    "l-shaped": {"method": "l-shaped"},
    "single": {"method": "l-shaped", "cuts": "single", "regularization": "none"},
    "box": {"method": "l-shaped", "cuts": 2, "regularization": "box"},
    "bundle": {"method": "bundle"},
    "glp": {"method": "glp"},
    "qp": {"pricing": "qp"},
}
LEVELS = [(np.linspace(1, 9, 30), None), (np.linspace(2, 7, 20) ** 1.1, None)]


def assert_verdict(model, result, sign=1):
    optimum = model.optimum()
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "optimal"), (
        result.message
    )
    if result.success:
        assert sign * result.fun == pytest.approx(optimum, rel=2e-7, abs=2e-7)
        assert model.optimum(result.x) == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        assert result.lower_bound - 1e-8 <= sign * optimum <= result.upper_bound + 1e-8
    elif result.status == "unbounded":
        assert (
            model.optimum(result.x + 1e3 * result.ray) < model.optimum(result.x)
            or model.optimum(result.x) == -np.inf
        )


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("seed", range(24))
def test_every_method_reaches_the_verdict_of_the_extensive_form(seed, name):
    model, maximize = random_two_stage(seed), seed % 3 == 0
    result = rgopt.solve(model.problem(maximize), **METHODS[name])
    assert_verdict(model, result, -1 if maximize else 1)
    if result.success:
        assert_proved(model.problem(maximize), result, 1e-6)


@pytest.mark.parametrize("seed", range(100, 120))
def test_units_do_not_matter(seed):
    model, rng = random_two_stage(seed, complete=True), np.random.default_rng(seed)
    optimum, d = model.optimum(), model.data
    rows, columns = (10.0 ** rng.uniform(-4, 4, size) for size in d["W"].shape[1:])
    money = 10.0 ** rng.uniform(-4, 4)
    d |= {
        "T": d["T"] * rows[:, None],
        "W": d["W"] * rows[:, None] * columns,
        "scenarios": d["scenarios"] * rows,
    }
    d |= {"q": d["q"] * columns * money, "lower": d["lower"] / columns, "upper": d["upper"] / columns}
    model.row_lower, model.row_upper = model.row_lower * rows, model.row_upper * rows
    model.first = model.first.replace(c=model.first.c * money)
    result = rgopt.solve(model.problem(), method="l-shaped")
    assert result.success and result.fun / money == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(200, 212))
def test_other_terms_stay_exact(seed):
    problem, draw = random_two_stage(seed, complete=True).problem(), Draw(seed)
    n = len(problem.c)
    extra = [draw.term(n), draw.smooth_term(n, ["quadratic", "huber", "jac"][seed % 3]), *problem.terms]
    problem = problem.replace(terms=[*problem.terms, *extra])
    whole, split = (rgopt.solve(problem, method=method) for method in ("extensive", "l-shaped"))
    assert whole.success and split.success
    assert split.fun == pytest.approx(whole.fun, rel=1e-6) == problem.objective(split.x)
    assert [len(slopes) for slopes in split.term_slopes] == [len(slopes) for slopes in whole.term_slopes]


def test_independent_entries_equal_their_table():
    listed = plant(np.array(list(itertools.product(LEVELS[0][0], LEVELS[1][0]))))
    streamed = rgopt.solve(plant(LEVELS), method="l-shaped")
    assert streamed.fun == pytest.approx(rgopt.solve(listed, method="extensive").fun, rel=1e-7)
    assert streamed.counters["scenario_steps"] < streamed.counters["scenario_solves"]  # bunching


def test_threads_change_nothing():
    problem = plant([(np.linspace(1, 9, 100), None), stats.binom(99, 0.05)])
    one, three = (rgopt.solve(problem, threads=count) for count in (1, 3))
    assert one.success and (one.fun, one.nit, list(one.x)) == (three.fun, three.nit, list(three.x))


def test_a_limit_leaves_bounds_and_cuts_to_resume_with():
    problem = plant(LEVELS)
    best, part = rgopt.solve(problem), rgopt.solve(problem, cuts="single", iteration_limit=3)
    assert (part.status, part.nit) == ("iteration_limit", 3) and "gap" in part.message
    assert part.lower_bound < best.fun < part.upper_bound == part.fun
    assert_feasible(problem, part.x)
    for _ in range(20):
        part = rgopt.solve(problem, cuts="single", iteration_limit=3, start=pickle.loads(pickle.dumps(part)))
    assert part.success and part.fun == pytest.approx(best.fun, rel=1e-7)
    dearer = plant([(2 * levels, None) for levels, _ in LEVELS][::-1])
    assert rgopt.solve(dearer, cuts="single", start=part).fun == pytest.approx(
        rgopt.solve(dearer).fun, rel=1e-7
    )


@pytest.mark.parametrize("name", METHODS)
def test_limits_and_callbacks(name):
    problem, seen = plant([(np.linspace(1, 9, 5), None), (np.arange(2, 7), None)]), []
    assert rgopt.solve(problem, time_limit=0, **METHODS[name]).status == "time_limit"
    result = rgopt.solve(problem, callback=lambda at: seen.append(at.x) or True, x0=[1, 1], **METHODS[name])
    assert result.status == "interrupted" and len(seen[0]) == 2


def test_the_log_shows_the_gap(capsys):
    rgopt.solve(plant(LEVELS), verbose=True)
    log = capsys.readouterr().err
    assert "lower bound" in log and "gap" in log and "optimal" in log


@pytest.mark.parametrize("seed", range(300, 308))
@pytest.mark.parametrize("with_term", [False, True])
def test_details_match_their_definitions(seed, with_term):
    model, sign = random_two_stage(seed, complete=True), (-1) ** seed
    problem, chances = model.problem(sign < 0), model.probabilities
    if with_term:
        nothing = rgopt.Absolute(weights=0)
        problem = problem.replace(terms=[*problem.terms, nothing if sign > 0 else -nothing])
    result = rgopt.solve(problem, details=["scenarios", "evpi", "vss"])
    alone = [model.only(k) for k in range(len(chances))]
    assert result.evpi == pytest.approx(
        model.optimum() - chances @ [one.optimum() for one in alone], abs=1e-6
    )
    costs = np.array([one.optimum(result.x) for one in alone]) - model.first.c @ result.x
    assert (sign * result.scenarios.costs)[chances > 0] == pytest.approx(costs[chances > 0], abs=1e-6)
    assert np.sum(model.data["q"] * result.scenarios.decisions, axis=1) @ chances == pytest.approx(
        costs @ chances, abs=1e-6
    )
    assert result.vss >= 0


def test_the_newsvendors_values():
    """Demand is 10 or 30. The best order is 30, the mean's is 20, and knowing it would cost 20 on average."""
    term = rgopt.Recourse([[1]], [[1, -1]], [4, 0], [10, 30])
    result = rgopt.solve(rgopt.Problem(c=[1], lower=0, terms=[term]), details="evpi,vss")
    assert (result.fun, result.evpi, result.vss) == pytest.approx((30, 10, 10))


@pytest.mark.parametrize("kind", ["simple", "continuous", "general"])
def test_generalized_programming_reports_its_mixture(kind):
    T, levels = np.array([[1, 0.5], [0.2, 1]]), [[2, 4, 7], [1, 5, 6]]
    term = {
        "simple": rgopt.SimpleRecourse(T, levels, None, 5, 1),
        "continuous": rgopt.ContinuousRecourse(T, stats.norm([4, 4], 1), 5, 1),
        "general": rgopt.Recourse(T, np.hstack([np.eye(2), -np.eye(2)]), [5, 5, 1, 1], np.transpose(levels)),
    }[kind]
    problem = rgopt.Problem(c=[1, 1], A=[[1, 1]], row_upper=5, lower=0, terms=[term])
    result = rgopt.solve(problem, method="glp")
    assert result.success and result.fun == pytest.approx(rgopt.solve(problem).fun, rel=1e-7)
    assert result.weights.sum() == pytest.approx(1) and len(result.weights) <= 3
    assert result.weights @ result.tenders == pytest.approx(T @ result.x)


def test_too_many_scenarios_name_the_remedy():
    for demands, count in [
        ([stats.norm(5), 3], "infinitely many"),
        ([stats.binom(9999, 0.5)] * 2, "100,000,000"),
    ]:
        with pytest.raises(ValueError, match=rf"{count}.*--sample"):
            rgopt.solve(plant(demands))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"T": [[1], [1]]}, "T implies 2 rows"),
        ({"q": [1, 2, 3]}, r"q has shape \(3,\)"),
        ({"q": [[1, 1]] * 3}, "implies . scenarios"),
        ({"scenarios": [[1], [np.nan]]}, r"scenarios\[1, 0\] is nan"),
        ({"scenarios": np.zeros((0, 1))}, "scenarios is empty"),
        ({"probabilities": [0.5, 0.6]}, "sum of probabilities"),
        ({"probabilities": [1]}, "probabilities implies 1"),
        ({"upper": [1, -1]}, r"lower\[1\] is 0.0, but must not exceed upper"),
        ({"W": [[[1, -1]], [[1]]]}, r"W\[1\] has shape"),
        ({"scenarios": rgopt.Independent([1, 2])}, "scenarios implies 2 rows"),
    ],
)
def test_bad_recourse(change, message):
    with pytest.raises(ValueError, match=message):
        rgopt.Recourse(**{"T": [[1]], "W": [[1, -1]], "q": [4, 0], "scenarios": [[1], [2]]} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": 0}, "cuts is 0"),
        ({"cuts": "many"}, "unknown cuts"),
        ({"threads": 1.5}, "threads is 1.5"),
        ({"client": "tcp://here"}, "client must be"),
        ({"details": ["evpis"]}, "did you mean 'evpi'"),
        ({"cuts": 10, "bundle_size": 5}, "needs two"),
        ({"method": "glp", "pricing": "qp"}, "takes no pricing rule"),
        ({"method": "frank-wolfe"}, "cannot take terms.0., a Recourse; use 'l-shaped'"),
        ({"method": "bundle", "sample": 5}, "does not sample"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rgopt.solve(plant(LEVELS), **options)


@pytest.mark.parametrize("method", ["l-shaped", "bundle", "glp"])
def test_a_huge_row_excuses_no_violation_of_a_small_one(method):
    term = rgopt.Recourse([[1e-3], [0]], [[0], [1]], [1e-9], [[1e-3, 1e9]] * 3, row_upper=None)
    problem = rgopt.Problem(c=[1], lower=0, terms=[term])
    assert rgopt.solve(problem, method=method).fun == pytest.approx(2)
    assert rgopt.solve(problem.replace(upper=0.8), method=method).status == "infeasible"


def test_recourse_without_a_bottom():
    falling = rgopt.Recourse([[1]], [[1]], [-1], [1, 2], row_upper=None)
    result = rgopt.solve(rgopt.Problem(c=[2], lower=0, terms=[falling]), details="scenarios")
    assert result.status == "unbounded" and result.scenarios is None
    never = rgopt.Recourse([[1]], [[1]], [[1], [-1]], [[1], [1]], [1, 0], row_upper=None)
    assert rgopt.solve(rgopt.Problem(c=[2], lower=0, terms=[never]), method="approximation").fun == 1


@pytest.mark.parametrize("method", ["extensive", "l-shaped", "approximation", "sampling"])
def test_a_second_stage_without_variables(method):
    term = rgopt.Recourse([[1]], np.zeros((1, 0)), [], [1, 2], row_upper=None)
    problem = rgopt.Problem(c=[1], terms=[term])
    assert rgopt.solve(problem, method=method).x == pytest.approx([2])
    assert rgopt.solve(problem, method=method, iteration_limit=0).nit == 0


def test_only_masters_without_a_basis_take_the_path(monkeypatch):
    origins, follow = [], InteriorStart.__call__
    monkeypatch.setattr(
        InteriorStart, "__call__", lambda self: origins.append(self.work.origin) or follow(self)
    )
    take_the_path(monkeypatch)
    results = [rgopt.solve(random_two_stage(seed).problem(), method="l-shaped") for seed in range(20)]
    assert max(result.counters["masters"] for result in results) > 2
    assert origins and Origin.BASIS not in origins
