import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

import rgopt
from rgopt import Squares
from tests.random_problems import Draw, random_smooth_problem
from tests.reference import assert_proved, dense


def multiplied_out(problem):
    *others, term = problem.terms
    T = dense(term.T, len(problem.c))
    weighted = term.sign * term.weights[:, None] * T
    return problem.replace(
        c=problem.c - term.center @ weighted,
        offset=problem.offset + term.sign * term.weights @ term.center**2 / 2,
        terms=[*others, rgopt.Quadratic(T.T @ weighted)],
    )


@pytest.mark.parametrize("seed", range(150))
def test_squares_agree_with_their_gram_matrix_and_their_qp(seed):
    problem = random_smooth_problem(seed, ["squares"], largest=12 if seed % 5 else 40)
    result = rgopt.solve(problem)
    assert_proved(problem, result)
    for same in (multiplied_out(problem), rgopt.reformulate.linear(problem)):
        other = rgopt.solve(same)
        assert other.status == result.status
        assert not result.success or other.fun == pytest.approx(result.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_least_squares_keeps_the_digits_that_a_gram_matrix_loses(kind):
    T = np.vander(np.linspace(0, 1, 40), 7)
    x = np.arange(1.0, 8.0)
    result = rgopt.solve(rgopt.Problem(terms=[pickle.loads(pickle.dumps(Squares(kind(T), T @ x)))]))
    assert result.success and result.fun < 1e-12


def test_squares_of_x_share_it_with_kinks_and_each_term_has_its_own_slopes():
    terms = [Squares(center=[3, -0.5, -4]), rgopt.Absolute(), Squares(weights=1)]
    result = rgopt.solve(rgopt.Problem(terms=terms))
    assert result.x == pytest.approx([1, 0, -1.5])
    assert np.array(result.term_slopes) == pytest.approx(
        np.array([[-2, 0.5, 2.5], [1, -0.5, -1], [1, 0, -1.5]])
    )
    assert all(list(roles) == ["superbasic", "nonbasic", "superbasic"] for roles in result.partition.terms)


def test_a_ray_moves_no_square():
    assert rgopt.solve(rgopt.Problem([-1, 0], terms=[Squares([[1, -1]])])).ray == pytest.approx([1, 1])
    assert rgopt.solve(rgopt.Problem([-1, 1], terms=[Squares([[1, -1]])])).fun == pytest.approx(-0.5)
    assert rgopt.solve(rgopt.Problem([-1, 1], terms=[Squares([[1, -1]], weights=0)])).status == "unbounded"


@pytest.mark.parametrize("seed", range(20))
def test_a_solver_follows_new_centres_and_weights(seed):
    draw = Draw(seed)
    T, rows = (draw.matrix(9, 6), 9) if seed % 2 else (None, 6)
    solver = rgopt.Solver(rgopt.Problem(draw.numbers(6), np.ones(6), 1, 1, -2, 2))
    weights = draw.sizes(rows)
    for turn in range(6):
        weights = draw.sizes(rows) if turn % 2 else weights
        solver.update(terms=[Squares(T, draw.numbers(rows), weights), rgopt.Absolute(weights=0.1)])
        assert_proved(solver.problem, solver.solve())


@pytest.mark.parametrize("method", ["auto", "primal"])
@pytest.mark.parametrize("mean", [100, 1e3, 1e4])
def test_columns_with_a_large_mean_excuse_no_error(mean, method):
    rng = np.random.default_rng(0)
    X = mean + rng.normal(size=(400, 120))
    y = X @ (rng.random(120) * (rng.random(120) < 0.3)) + rng.normal(size=400)
    result = rgopt.solve(rgopt.Problem(lower=0, terms=[rgopt.Squares(X, y)]), method=method)
    assert result.success and result.fun == pytest.approx(nnls(X, y)[1] ** 2 / 2, rel=1e-8)


@pytest.mark.parametrize("method", ["auto", "primal"])
@pytest.mark.parametrize("term", [rgopt.Squares, rgopt.Huber])
def test_an_intercept_absorbs_a_large_offset_of_the_targets(term, method):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(400), rng.normal(size=(400, 120))])
    y = X @ (rng.random(121) * (rng.random(121) < 0.3)) + rng.normal(size=400)
    penalty = rgopt.Absolute(None, weights=np.append(0, np.full(120, 10.0)))
    plain, moved = (
        rgopt.solve(rgopt.Problem(terms=[term(X, y + offset), penalty]), method=method)
        for offset in (0, 1.7e9)
    )
    assert moved.success and moved.fun == pytest.approx(plain.fun, rel=1e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("shape", [(300, 80), (80, 300)])
def test_an_exact_fit_is_proved_at_any_tolerance(shape, tolerance):
    rng = np.random.default_rng(1)
    X = rng.normal(size=shape)
    y = X @ (rng.random(shape[1]) * (rng.random(shape[1]) < 0.1))
    result = rgopt.solve(rgopt.Problem(lower=0, terms=[rgopt.Squares(X, y)]), optimality_tolerance=tolerance)
    assert result.success and result.fun < 1e-18 * (y @ y)


def close_fit(seed, mean=0.0):
    """Wide data in rows and columns of very different sizes, so that the residuals are tiny beside them."""
    rng = np.random.default_rng(seed)
    X = (
        (mean + rng.normal(size=(40, 100)))
        * 10 ** rng.uniform(-3, 3, (40, 1))
        * 10 ** rng.uniform(-5, 5, 100)
    )
    x = rng.random(100) * (rng.random(100) < 0.3)
    return X, x, X @ x


@pytest.mark.parametrize("method", ["auto", "primal"])
@pytest.mark.parametrize("mean", [0, 100])
@pytest.mark.parametrize("seed", range(6))
def test_the_rounding_of_tiny_residuals_hides_no_better_point(seed, mean, method):
    X, x, y = close_fit(seed, mean)
    problem = rgopt.Problem(terms=[Squares(X, y), rgopt.Absolute(weights=1e-3)])
    result = rgopt.solve(problem, method=method)
    assert result.success and result.fun <= problem.objective(x) * (1 + 1e-6)


def test_a_limit_during_a_refinement_is_no_optimum():
    X, _, y = close_fit(0)
    problem = rgopt.Problem(terms=[Squares(X, y), rgopt.Absolute(weights=1e-3)])
    whole, seen = rgopt.solve(problem, method="primal"), []
    cut = rgopt.solve(problem, method="primal", iteration_limit=whole.nit - 3, callback=seen.append)
    assert cut.status == "iteration_limit"
    assert seen[-1].fun == pytest.approx(cut.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_noise_in_the_thirteenth_digit_is_still_fitted(seed):
    rng, T = np.random.default_rng(seed), np.vander(np.linspace(0, 1, 40), 7)
    noise = 1e-3 * rng.normal(size=40)
    result = rgopt.solve(rgopt.Problem(terms=[Squares(T, T @ (1e10 * rng.normal(size=7)) + noise)]))
    assert result.success and result.fun < noise @ noise / 2
