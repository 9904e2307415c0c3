import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import rgopt
from rgopt import Problem, Quadratic, Smooth, solve
from tests.reference import assert_feasible, assert_proved

TARGET = np.array([4.0, 9.0])


def within_bounds_only(problem):
    """The same problem with functions that fail outside the bounds."""
    (term,) = problem.terms

    def guarded(function):
        def call(x):
            assert (problem.lower <= x).all() and (x <= problem.upper).all()
            return function(x)

        return call

    return problem.replace(terms=[Smooth(guarded(term.fun), term.jac and guarded(term.jac))])


@pytest.mark.parametrize("with_jac", [True, False])
@pytest.mark.parametrize("x_unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("f_unit", [1e-14, 1.0, 1e14])
def test_units_do_not_matter(f_unit, x_unit, with_jac):
    """The projection of (4, 9) on x + y <= 7."""
    term = Smooth(
        lambda x: f_unit * np.sum((x / x_unit - TARGET) ** 2),
        (lambda x: 2 * f_unit * (x / x_unit - TARGET) / x_unit) if with_jac else None,
    )
    problem = within_bounds_only(Problem(None, [1, 1], None, 7 * x_unit, 0, 20 * x_unit, [term]))
    result = solve(problem, x0=[3 * x_unit, x_unit])
    assert result.success
    assert result.x / x_unit == pytest.approx([1, 6], rel=1e-5)
    assert result.fun == pytest.approx(18 * f_unit, rel=1e-9, abs=0)


@pytest.mark.parametrize("derivatives", [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}])
def test_rosenbrock_without_constraints(derivatives):
    result = solve(Problem(np.zeros(4), terms=[Smooth(rosen, **derivatives)]), x0=[1.5, 0.5, 2, -1])
    assert result.success
    assert result.x == pytest.approx(np.ones(4), abs=1e-4)


@pytest.mark.parametrize("x0", [1e-12, 50.0, -30.0])
def test_a_tiny_or_distant_start_is_no_false_optimum(x0):
    result = solve(Problem([-2], offset=1, terms=[Smooth(lambda x: np.exp(np.minimum(x[0], 700)))]), x0=x0)
    assert result.success
    assert result.x[0] == pytest.approx(np.log(2), rel=1e-5)


def test_contradictory_rows_are_infeasible():
    term = Smooth(lambda x: np.cosh(x).sum(), np.sinh)
    problem = Problem(
        A=[[1, 1, 0], [0, 1, 1], [1, 2, 1]], row_lower=[1, 2, None], row_upper=[None, None, 2.5], terms=[term]
    )
    result = solve(problem, x0=[0, 1, 1])
    assert result.status == "infeasible"
    assert_proved(problem, result)


@pytest.mark.parametrize("with_jac", [True, False])
def test_a_function_undefined_below_zero_beside_a_fixed_variable(with_jac):
    """The gradient is (4.5, 4.5, 5) at (9, 1, 0)."""
    term = Smooth(lambda x: np.sum(x**1.5), (lambda x: 1.5 * np.sqrt(x)) if with_jac else None)
    problem = within_bounds_only(
        Problem([0, 3, 5, 0], [1, 1, 1, 1], 14, 14, [0, 0, 0, 4], [10, 10, 10, 4], [term])
    )
    result = solve(problem, x0=[0.01, 0.01, 9.98, 4])
    assert result.success
    assert result.x == pytest.approx([9, 1, 0, 4], abs=1e-5)
    assert result.row_duals == pytest.approx([4.5], rel=1e-5)


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_the_search_backs_off_from_values_that_are_not_finite(bad):
    term = Smooth(lambda x: -np.log(1 - x @ x) if x @ x < 1 else bad, lambda x: 2 * x / (1 - x @ x))
    result = solve(Problem([-40, 0], terms=[term]), x0=[0, 0.9])
    assert result.success
    assert result.x == pytest.approx([(np.sqrt(1601) - 1) / 40, 0], abs=1e-6)


def test_a_start_where_the_function_is_undefined_is_reported():
    result = solve(Problem([1], terms=[Smooth(lambda x: np.nan)]), x0=1)
    assert result.status == "numerical_error" and "not finite" in result.message


def test_only_the_named_variables_are_passed_and_every_call_is_feasible():
    seen, shown = [], []

    def fun(z):
        seen.append(z.copy())
        return np.sum(np.exp(z)), np.exp(z)

    A = [[1, 1, 0, 0], [0, 1, 1, 1]]
    problem = Problem(
        [0, 0, 1, -1], A, [1, 2], [1, 2], [-5, -5, 0, 0], 5, [Smooth(fun, True, variables=[1, 0])]
    )
    result = solve(problem, x0=[4, 4, 4, 4], callback=shown.append)
    assert result.success and result.nfev == len(seen)
    assert np.sum(seen, axis=1) == pytest.approx(1, abs=1e-8)
    for progress in shown:
        assert_feasible(problem, progress.x)
    assert np.all(np.diff([progress.fun for progress in shown]) <= 1e-12)


def stop_by_raising(progress):
    if progress.nit == 5:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda progress: progress.nit == 5, stop_by_raising])
def test_the_callback_can_stop(callback):
    problem = Problem(np.zeros(2), terms=[Smooth(rosen, rosen_der)])
    result = solve(problem, x0=[-1.2, 1], callback=callback)
    assert (result.status, result.nit) == ("interrupted", 5)
    assert solve(problem, start=result).x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), StopIteration(), FloatingPointError()])
@pytest.mark.parametrize("size", [2, 300])
def test_an_exception_arrives_unchanged(error, size):
    calls = []

    def fun(x):
        calls.append(1)
        if len(calls) == 2:
            raise error
        return np.cosh(x).sum()

    term = Smooth(fun, np.sinh, lambda x: np.diag(np.cosh(x)))
    with pytest.raises(type(error)) as raised:
        solve(Problem(np.ones(size), terms=[term]))
    assert raised.value is error


def test_a_wrong_gradient_is_named():
    problem = Problem(
        np.zeros(4), terms=[Smooth(rosen, lambda z: rosen_der(z) * [1, -1, 1], variables=[0, 3, 2])]
    )
    with pytest.raises(ValueError, match=r"component 1 \(x\[3\]\)"):
        solve(problem, x0=[0.5, 0, 2, 3], check_gradient=True)
    result = solve(problem, x0=[0.5, 0, 2, 3])
    assert result.status == "stalled" and "component 1" in result.message
    assert solve(
        Problem(np.zeros(2), terms=[Smooth(rosen, rosen_der)]), x0=[1, 1], check_gradient=True
    ).success


def test_a_function_that_falls_for_ever_is_not_called_optimal():
    result = solve(
        Problem(lower=[1], terms=[Smooth(lambda x: -np.log(x[0]), lambda x: -1 / x)]), iteration_limit=2000
    )
    assert result.status == "stalled" and "unbounded" in result.message


def test_an_unbounded_quadratic_has_a_flat_ray():
    Q = [[1, -1, 0], [-1, 1, 0], [0, 0, 3]]
    problem = Problem([-2, 1, 1], [1, -1, 2], -3, 5, [0, 0, -2], [None, None, 4], [Quadratic(Q)])
    result = solve(problem)
    assert result.status == "unbounded"
    assert result.ray == pytest.approx([1, 1, 0])


def test_a_badly_scaled_quadratic():
    """On the second row y = 60000 - 400 x, so the cost is 4 x^2 - 400 x + 60000."""
    problem = Problem(
        [0, 1], [[900, 1], [400, 1]], [70000, 60000], lower=0, terms=[Quadratic([[8, 0], [0, 0]])]
    )
    result = solve(problem)
    assert result.success
    assert result.x == pytest.approx([50, 40000], rel=1e-10)


def test_a_warm_start_leaves_an_optimum_that_a_relaxed_row_made_stale():
    problem = Problem(A=[1, 1], row_lower=8, lower=0, terms=[Quadratic([[1, 0], [0, 3]])])
    assert solve(problem.replace(row_lower=4), start=solve(problem)).x == pytest.approx([3, 1])


@pytest.mark.parametrize(
    ("Q", "maximize"), [([[0, 2], [2, 0]], False), ([[1, 2], [2, 1]], False), (np.eye(2), True)]
)
def test_a_nonconvex_quadratic_is_refused(Q, maximize):
    with pytest.raises(ValueError, match="semidefinite"):
        rgopt.solve(Problem(lower=-1, upper=1, terms=[Quadratic(Q)], maximize=maximize))


@pytest.mark.parametrize("x0", [None, [0, 1]])
@pytest.mark.parametrize("power", [0.5, 1, 3])
@pytest.mark.parametrize("with_jac", [True, False])
def test_the_steepness_of_a_pole_does_not_excuse_a_large_gradient(power, with_jac, x0):
    weights = np.array([1.0, 2.0])

    def fun(x):
        return weights @ x**-power if x.all() else np.inf

    term = Smooth(fun, (lambda x: -power * weights * x ** (-power - 1)) if with_jac else None)
    result = solve(Problem(A=[1, 1], row_lower=1, row_upper=1, lower=0, terms=[term]), x0=x0)
    shares = weights ** (1 / (power + 1))
    assert result.success
    assert result.x == pytest.approx(shares / shares.sum(), rel=1e-5)


@pytest.mark.parametrize("given", ["fun", "jac", "hess"])
@pytest.mark.parametrize("origin", [1e3, 1e6])
def test_a_distant_origin_does_not_hide_descent(origin, given):
    jac = None if given == "fun" else lambda x: rosen_der(x - origin)
    hess = (lambda x: rosen_hess(x - origin)) if given == "hess" else None
    result = solve(Problem(terms=[Smooth(lambda x: rosen(x - origin), jac, hess)]), x0=np.full(3, origin))
    assert result.success
    assert result.fun < 1e-6


def test_an_endless_valley_is_not_called_optimal():
    result = solve(Problem([-1, 0], terms=[Smooth(lambda x: (x[0] - x[1]) ** 2)]))
    assert result.status == "stalled"


def test_differences_heed_the_time_limit():
    result = solve(Problem(np.ones(50), terms=[Smooth(rosen)]), time_limit=0)
    assert result.status == "time_limit" and result.nfev <= 2


@pytest.mark.parametrize("given", ["fun", "jac", "hess"])
@pytest.mark.parametrize("lower", [0, None])
def test_a_variable_whose_optimum_is_exactly_zero(lower, given):
    """With the bound, it is there without being pressed against it."""
    jac, hess = (lambda x: (x - [0, 2]) / 2), (lambda x: np.eye(2) / 2)
    derivatives = {"fun": (), "jac": (jac,), "hess": (jac, hess)}[given]
    term = Smooth(lambda x: 5 + ((x - [0, 2]) ** 2).sum() / 4, *derivatives)
    result = solve(Problem(lower=lower, upper=[3, 1], terms=[term]), x0=[0.7, 0.1])
    assert result.success and result.x == pytest.approx([0, 1], abs=1e-7)
    assert result.nit < 10 and not result.counters["bundle_steps"]
