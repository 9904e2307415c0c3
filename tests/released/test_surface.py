"""A program written for a release still runs: the surface may grow, but nothing in it goes or changes."""

import importlib
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import rgopt
from tests.released import surface
from tests.released.samples import Q, T, W, problem_with, terms
from tests.released.stored import HERE, RELEASES, document, environment
from tests.released.values import losses, plain

SURFACES = {release: document(release, "surface.json") for release in RELEASES}
CHOICES = sorted(
    {
        (option, word)
        for found in SURFACES.values()
        for option, words in found["choices"].items()
        for word in words
    }
)


@pytest.fixture(params=RELEASES)
def then(request):
    return SURFACES[request.param]


def broken_calls(path, old, new):
    """A line for each way in which a call that fits the parameters `old` may not fit `new`."""
    before, after = old.get("positional", []), new.get("positional", [])
    named = {*after, *new.get("keyword", [])}
    gone = [text for text in old.get("keyword", []) if text not in named]
    gone += [text for text in old.get("other", []) if text not in new.get("other", [])]
    needed = [text for text in named - {*before, *old.get("keyword", [])} if "=" not in text]
    # A parameter that was required may gain a default, since every old call gives it.
    kept = [now if "=" in was else now.partition("=")[0] for was, now in zip(before, after, strict=False)]
    moved = [f"{path} began with {before} and has {after}"] if kept != before else []
    return moved + [f"{path} lost {text}" for text in gone] + [f"{path} needs {text}" for text in needed]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        ({"positional": ["a", "b=1", "d=0"], "keyword": ["e=0", "c=2"], "other": ["**"]}, False),
        ({"positional": ["a", "b=1", "c=2"], "other": ["**"]}, False),
        ({"positional": ["a=0", "b=1"], "keyword": ["c=2"], "other": ["**"]}, False),
        ({"positional": ["a", "b=2"], "keyword": ["c=2"], "other": ["**"]}, True),
        ({"positional": ["a", "b"], "keyword": ["c=2"], "other": ["**"]}, True),
        ({"positional": ["a", "d=0", "b=1"], "keyword": ["c=2"], "other": ["**"]}, True),
        ({"positional": ["a"], "keyword": ["b=1", "c=2"], "other": ["**"]}, True),
        ({"positional": ["a", "b=1"], "keyword": ["c=3"], "other": ["**"]}, True),
        ({"positional": ["a", "b=1"], "keyword": ["c=2", "d"], "other": ["**"]}, True),
        ({"positional": ["a", "b=1"], "keyword": ["c=2"]}, True),
    ],
)
def test_only_growth_passes_for_compatible(new, is_broken):
    old = {"positional": ["a", "b=1"], "keyword": ["c=2"], "other": ["**"]}
    assert bool(broken_calls("f", old, new)) == is_broken


def test_the_first_release_is_recorded():
    assert "1faf6a4" in RELEASES


def test_names_and_statuses(then):
    assert losses(then["names"], surface.names()) == []
    assert losses(then["statuses"], surface.statuses()) == []
    assert all(rgopt.Status[name] == value for name, value in then["statuses"].items())


def test_modules_can_be_imported_by_their_paths(then):
    for path in (path for path, kind in then["names"].items() if kind == "module"):
        assert importlib.import_module(path) is getattr(rgopt, path.removeprefix("rgopt."))


def test_signatures(then):
    old, new = then["signatures"], surface.signatures()
    assert [path for path in old if path not in new] == []
    assert [line for path in old for line in broken_calls(path, old[path], new[path])] == []


def test_attributes(then):
    now = surface.attributes()
    gone = [
        f"{path}: {name}"
        for path, names in then["attributes"].items()
        for name in names
        if name not in now[path]
    ]
    assert gone == []


@pytest.mark.parametrize(("package", "needs"), [("rgopt", []), ("benchmarks", ["highspy", "psutil"])])
def test_commands_and_flags(then, package, needs):
    for name in needs:
        pytest.importorskip(name)
    now = surface.commands(package)
    for title in (title for title in then if title.startswith(f"command {package}")):
        old, new = then[title], now[title.removeprefix("command ")]
        assert [flag for flag in old if flag not in new] == [], title
        assert [flag for flag in new if flag not in old and new[flag]["required"]] == [], title
        for flag, argument in old.items():
            fixed = {key: value for key, value in argument.items() if key != "choices"}
            assert losses(fixed, new[flag], place=f"{title} {flag}") == []
            if "choices" in new[flag]:
                assert set(argument.get("choices", [])) <= set(new[flag]["choices"]), (title, flag)


@pytest.mark.parametrize(("option", "word"), CHOICES)
def test_each_choice_of_an_option_is_taken(option, word):
    is_of_steps = option in ("pricing", "line_search", "metric")
    kind = "Smooth" if word in ("frank-wolfe", "map") else "SimpleRecourse" if is_of_steps else "Recourse"
    setting = {
        "metric": {"pricing": "qp"},
        "cuts": {"method": "l-shaped"},
        "regularization": {"method": "l-shaped"},
    }.get(option, {})
    sampled = {"sample": 5, "replications": 2} if "sampling" in (option, word) else {}
    result = rgopt.solve(
        problem_with(terms()[kind]), iteration_limit=3, **{option: word}, **setting, **sampled
    )
    assert result.status in ("optimal", "iteration_limit", "stalled")


def regression():
    """Large enough for each variant of the steps to take another path."""
    rng = np.random.default_rng(0)
    return rgopt.Problem(terms=[rgopt.Quantile(rng.normal(size=(60, 6)), rng.normal(size=60))])


def normal_demand():
    return problem_with(rgopt.Recourse(T, W, Q, rgopt.Independent([stats.norm(2, 0.5), 3])))


@pytest.mark.parametrize(
    ("make", "given"),
    [
        (regression, {}),
        (regression, {"pricing": "qp"}),
        (regression, {"pricing": "heuristic"}),
        (lambda: problem_with(terms()["Smooth"]), {}),
        (lambda: problem_with(terms()["Recourse"]), {"method": "l-shaped"}),
        (normal_demand, {"method": "sampling"}),
    ],
    ids=["auto", "qp", "heuristic", "smooth", "l-shaped", "sampling"],
)
def test_naming_the_old_defaults_changes_nothing(then, make, given, capsys):
    """No public name shows the defaults of the options. Their flags do, and so does what a solve does."""

    def run(options):
        capsys.readouterr()
        return plain(rgopt.solve(make(), **options)) | {"timings": None, "log": capsys.readouterr().err}

    assert losses(run(then["options"] | given), run(given)) == []


def test_cvxpy(then):
    cp = pytest.importorskip("cvxpy")
    solver = rgopt.interfaces.cvxpy.Solver
    assert importlib.import_module("rgopt.interfaces.cvxpy").Solver is solver
    path = "rgopt.interfaces.cvxpy.Solver"
    assert broken_calls(path, then["interfaces"][path], surface.parameters(solver)) == []
    problem = cp.Problem(cp.Minimize(cp.abs((x := cp.Variable()) - 1)), [x >= 3])
    assert problem.solve(solver=solver(method="primal"), time_limit=60) == pytest.approx(2)
    assert problem.solver_stats.solver_name == "RGOPT" and problem.solver_stats.extra_stats.success


def test_pyomo(then):
    pyo = pytest.importorskip("pyomo.environ")
    importlib.import_module("rgopt.interfaces.pyomo")
    name = then["interfaces"]["rgopt.interfaces.pyomo"]["registers"]
    for factory in (pyo, importlib.import_module("pyomo.contrib.solver.common.factory")):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(bounds=(3, 6))
        model.cost = pyo.Objective(expr=2 * model.x)
        factory.SolverFactory(name).solve(model)
        assert model.cost() == pytest.approx(6)


def test_scipy():
    from scipy.optimize import minimize

    fit = minimize(lambda x: x @ x, [2.0, 2.0], bounds=[(1, 3)] * 2, method=rgopt.scipy_method)
    assert fit.success and fit.fun == pytest.approx(2)


def test_a_plain_import_gives_every_name(then):
    """In this process, other tests have imported the modules already."""
    code = f"import rgopt; print(len([{', '.join(then['names'])}]))"
    output = subprocess.check_output([sys.executable, "-P", "-c", code], env=environment(), cwd=HERE)
    assert int(output) == len(then["names"])
