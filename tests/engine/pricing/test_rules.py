import json

import numpy as np
import pytest
from scipy.linalg import hilbert
from scipy.optimize import lsq_linear

import rgopt
from benchmarks.families import production
from benchmarks.highs import run_highs
from rgopt import Absolute, MaxAffine, Problem, solve
from tests.example_rules import EXAMPLES
from tests.random_problems import (
    SMOOTH_KINDS,
    Draw,
    random_minimax_problem,
    random_problem,
    random_smooth_problem,
)
from tests.reference import assert_proved, epigraph_lp
from tests.shared_data import shared_file

EXAMPLE = EXAMPLES["best_few"]
RULES = [{"pricing": rule} for rule in ("auto", "kink", "qp", "heuristic", EXAMPLE)]
VARIANTS = [
    {"pricing": "qp", "metric": "quasi-newton"},
    {"pricing": "qp", "hold_kinks": False},
    {"pricing": "qp", "hold_kinks": False, "metric": "quasi-newton"},
    {"pricing": "heuristic", "hold_kinks": False},
    {"pricing": "heuristic", "line_search": "smooth"},
    {"pricing": "kink", "line_search": "smooth"},
    {"pricing": "kink", "line_search": "first-kink"},
    {"pricing": "qp", "line_search": "first-kink"},
    {"pricing": "heuristic", "hold_kinks": False, "metric": "quasi-newton"},
    {"pricing": "dantzig"},
    {"pricing": "devex"},
    {"pricing": "devex", "hold_kinks": False},
    {"pricing": EXAMPLES["Devex"]()},
    {"pricing": EXAMPLES["greatest_improvement"]},
    {"scaling": False},
    {"pricing": "qp", "hold_kinks": False, "scaling": False},
]


@pytest.mark.parametrize("seed", range(500))
def test_every_safeguarded_rule_reaches_the_optimum_of_highs(seed):
    problem = (random_minimax_problem if seed % 7 < 2 else random_problem)(seed, 12 if seed % 5 else 30)
    peer = run_highs(epigraph_lp(problem), presolve="off")
    x0 = Draw(seed + 2).numbers(len(problem.c)) if seed % 4 > 1 else None
    for options in RULES + (VARIANTS if seed < 100 else [VARIANTS[seed % len(VARIANTS)]]):
        result = solve(problem, x0=x0, iteration_limit=20_000, **options)
        assert_proved(problem, result)
        assert result.success == (peer.status == "optimal")
        assert not result.success or result.fun == pytest.approx(peer.objective, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", [*range(28), 68])
def test_the_rules_work_beside_a_smooth_term(seed):
    problem = random_smooth_problem(seed, [SMOOTH_KINDS[seed % 7]])
    usual = solve(problem)
    for options in RULES[1:] + VARIANTS:
        result = solve(problem, iteration_limit=20_000, **options)
        assert result.status == usual.status
        assert not result.success or result.fun == pytest.approx(usual.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("options", RULES + VARIANTS)
def test_gbd(options):
    assert solve(rgopt.read(shared_file("smps/gbd/gbd.cor")), **options).fun == pytest.approx(
        1655.62784744, rel=1e-9
    )


@pytest.mark.parametrize("rule", ["qp", "heuristic", EXAMPLE])
def test_no_step_is_left_to_the_simplex_rule(rule):
    result = solve(production(20, 5), pricing=rule)
    assert result.success and result.counters["primal_steps"] == 0 < result.counters["rule_steps"]
    assert result.counters["fallbacks"] == 0 or result.counters["qp_solves"] == result.counters["fallbacks"]
    assert (result.counters["fallbacks"] > 0) == (rule == "heuristic")


# At the origin the tender x - y is on its kink. The slope 0 of (4.12) gives the direction (1, 0), along
# which the cost rises; (4.10) picks the slope 1/2, and gets (1, 1), along the kink.
VALLEY = Problem([-1, 0], lower=-4, upper=4, terms=[Absolute([1, -1], weights=3)])
LITERAL = {"x0": 0, "hold_kinks": False, "safeguard": False}


def test_the_heuristic_stalls_where_the_qp_does_not():
    stalled, exact = (solve(VALLEY, pricing=rule, **LITERAL) for rule in ("heuristic", "qp"))
    assert (stalled.status, stalled.fun) == ("stalled", 0)
    assert (exact.status, exact.fun) == ("optimal", -4)
    rescued = solve(VALLEY, pricing="heuristic", x0=0, hold_kinks=False)
    assert (rescued.status, rescued.fun, rescued.counters["fallbacks"] > 0) == ("optimal", -4, True)


def test_minimizing_and_projecting_do_not_commute():
    """With a gentler kink both orders descend: (4.7) along (1, 0), and (4.10) along (3, 1)."""
    problem = VALLEY.replace(terms=[Absolute([1, -1], weights=0.25)])
    first = {
        rule: solve(problem, pricing=rule, iteration_limit=1, **LITERAL).x for rule in ("heuristic", "qp")
    }
    assert first["heuristic"] == pytest.approx([4, 0])
    assert first["qp"] == pytest.approx([4, 4 / 3])


def test_the_first_step_at_a_corner_of_a_maximum_follows_the_least_convex_combination():
    """(4.8), with the weights found by SciPy."""
    G = np.array([[1.0, 1.0, 0.5], [-1.0, 1.0, 0.5], [0.0, 0.5, 1.0], [0.0, -1.0, -1.0]])
    problem = Problem(terms=[MaxAffine(G, [0, 0, 0, -9])])
    weights = lsq_linear(np.vstack([G[:3].T, np.full(3, 1e5)]), [0, 0, 0, 1e5], (0, 1), "bvls").x
    x = solve(problem, pricing="qp", iteration_limit=1, **LITERAL).x
    steepest = -weights @ G[:3]
    assert x / np.linalg.norm(x) == pytest.approx(steepest / np.linalg.norm(steepest), abs=1e-6)


def test_the_gub_search_crosses_many_pieces_in_one_step():
    """Tangents of x^2, from x = 10."""
    at = np.linspace(-10, 10, 201)
    problem = Problem(terms=[MaxAffine(2 * at[:, None], -(at**2))])
    exact, short = (
        solve(problem, x0=10, pricing="kink", line_search=kind) for kind in ("exact", "first-kink")
    )
    assert exact.fun == pytest.approx(0, abs=1e-12) and short.fun == pytest.approx(0, abs=1e-12)
    assert exact.nit == 1 and short.nit >= 100
    assert exact.term_slopes[0].sum() == pytest.approx(1) and exact.term_slopes[0].min() >= 0


def tr48():
    data = json.loads(shared_file("tr48.json").read_text())
    G, b = (
        np.kron(np.array(data["d"])[:, None], np.eye(48)),
        -np.array(data["a"]).T * np.array(data["d"])[:, None],
    )
    return (
        Problem(-np.array(data["s"]), terms=[MaxAffine(G, b.ravel(), np.repeat(np.arange(48), 48))]),
        0,
        -638565,
    )


# Luksan and Vlcek's polyhedral problems: each with its start and its optimum.
NONSMOOTH = {
    "goffin": lambda: (Problem(-1, terms=[MaxAffine(50 * np.eye(50))]), np.arange(1, 51) - 25.5, 0),
    "tr48": tr48,
    "mxhilb": lambda: (Problem(terms=[MaxAffine(np.vstack([hilbert(50), -hilbert(50)]))]), 1, 0),
    "l1hilb": lambda: (Problem(terms=[Absolute(hilbert(50))]), 1, 0),
}


@pytest.mark.parametrize("rule", ["auto", "kink", "qp", "heuristic"])
@pytest.mark.parametrize("name", NONSMOOTH)
def test_standard_nonsmooth_problems(name, rule):
    problem, x0, optimum = NONSMOOTH[name]()
    for start in (None, x0):
        result = solve(problem, x0=start, pricing=rule, time_limit=20)
        assert result.success
        assert result.fun == pytest.approx(optimum, rel=1e-9, abs=1e-8)


def test_a_rule_that_returns_nonsense_is_told_so_and_one_that_gives_up_is_rescued():
    with pytest.raises(ValueError, match="pricing rule's result must have the shape"):
        solve(production(10, 3), pricing=lambda point: [1.0])
    assert solve(production(10, 3), pricing=lambda point: None).success
    assert solve(production(10, 3), pricing=lambda point: None, safeguard=False).status == "stalled"


def test_reduce_and_extend_are_transposes():
    def rule(point):
        g, p = np.random.default_rng(0).normal(size=(2, len(point.basic)))
        products.append((point.reduce(g) @ p, g @ point.extend(p)))

    products = []
    solve(production(10, 3), pricing=rule)
    assert products and all(a == pytest.approx(b) for a, b in products)
