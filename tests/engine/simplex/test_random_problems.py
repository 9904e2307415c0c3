import numpy as np
import pytest

import rgopt
from tests.random_problems import Draw, random_problem, rescaled
from tests.reference import assert_agrees_with_highs, assert_proved

METHODS = ["primal", "dual"]


@pytest.mark.parametrize("seed", range(150))
def test_every_way_in_reaches_the_verdict_of_highs(seed):
    problem = random_problem(seed, largest=12 if seed % 5 else 40)
    for options in ({"method": "primal"}, {"method": "dual"}, {"x0": Draw(seed + 2).numbers(len(problem.c))}):
        assert_agrees_with_highs(problem, rgopt.solve(problem, **options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(60))
def test_units_do_not_matter(seed, method):
    lp = random_problem(seed, with_terms=False)
    changed, factor = rescaled(lp, seed)
    plain, result = rgopt.solve(lp), rgopt.solve(changed, method=method)
    assert result.status == plain.status
    if plain.success:
        assert result.fun / factor == pytest.approx(plain.fun, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", [*range(30), 183, 315, 649])
def test_huge_bounds_that_never_bind_do_not_matter(seed):
    problem = random_problem(seed, with_terms=seed % 3 == 0)
    boxed = problem.replace(lower=np.maximum(problem.lower, -1e10), upper=np.minimum(problem.upper, 1e10))
    plain, result = rgopt.solve(problem), rgopt.solve(boxed)
    assert result.status == ("optimal" if plain.status == "unbounded" else plain.status)
    if plain.success:
        assert result.fun == pytest.approx(plain.fun, abs=1e-4)


@pytest.mark.parametrize("seed", [*range(0, 40, 2), 410, 494, 736])
def test_a_distant_origin_does_not_hide_violations(seed):
    lp = random_problem(seed, with_terms=False)
    shift = np.full(len(lp.c), 1e7)
    moved = lp.replace(
        lower=lp.lower + shift,
        upper=lp.upper + shift,
        row_lower=lp.row_lower + lp.A @ shift,
        row_upper=lp.row_upper + lp.A @ shift,
        offset=lp.offset - lp.c @ shift,
    )
    plain, result = rgopt.solve(lp), rgopt.solve(moved)
    assert result.status == plain.status
    if plain.success:
        assert result.fun == pytest.approx(plain.fun, abs=1e-6)


def test_noise_from_huge_penalties_is_not_chased_for_ever():
    problem = random_problem(2028)
    plain = rgopt.solve(problem)
    penalty = rgopt.Absolute(problem.A, problem.A @ plain.x, 1e9)
    penalized = problem.replace(terms=[*problem.terms, -penalty if problem.maximize else penalty])
    result = rgopt.solve(penalized, method="primal", iteration_limit=5000)
    assert result.success
    assert result.fun == pytest.approx(plain.fun, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_tall_dense_blocks_beside_sparse_rows(seed, method):
    draw, n = Draw(seed), 14
    X, losses = draw.numbers(500, n), draw.numbers(450, n)
    X[:, 3] = 0
    terms = [rgopt.Quantile(X, draw.numbers(500), 0.3), rgopt.Absolute(), rgopt.CVaR(losses, 0.9, weight=50)]
    A = draw.matrix(3, n) if seed < 2 else draw.numbers(400, n)
    problem = rgopt.Problem(20 * draw.numbers(n), A, None, 1 + draw.sizes(len(A)), -1, 2, terms)
    assert_agrees_with_highs(problem, rgopt.solve(problem, method=method))


def test_results_repeat_exactly():
    problem = random_problem(5, largest=40)
    first, second = rgopt.solve(problem), rgopt.solve(problem)
    assert_proved(problem, first)
    assert first.nit == second.nit > 0 and (first.x == second.x).all()
