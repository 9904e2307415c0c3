"""After any sequence of changes, a live solver answers as a fresh solve does."""

import copy
import pickle

import numpy as np
import pytest

import rgopt
from benchmarks import families
from tests.random_problems import Draw, random_minimax_problem, random_problem, random_smooth_problem
from tests.reference import assert_proved

pytestmark = pytest.mark.filterwarnings("error")


def signed(problem, term):
    return -term if problem.maximize else term


def with_new_numbers(term, draw):
    """A term of the same kind on the same matrix, where that is simple to make."""
    rows = len(getattr(term, "levels", ()))
    if isinstance(term, rgopt.Quadratic):
        T = draw.matrix(term.size + 1, term.size)
        changed = rgopt.Quadratic(T.T @ T + np.diag(draw.sizes(term.size)))
    elif isinstance(term, rgopt.SimpleRecourse) and rows > 1:
        changed = rgopt.SimpleRecourse(term.T, draw.numbers(rows, draw.rng.integers(1, 9)), None, 2, 1)
    elif isinstance(term, rgopt.Absolute | rgopt.Huber):
        changed = rgopt.Absolute(term.T, draw.numbers(len(term.center)), term.weights)
    elif isinstance(term, rgopt.MaxAffine):
        changed = rgopt.MaxAffine(term.G, draw.numbers(len(term.b)), term.groups)
    else:
        return term
    return -changed if term.sign < 0 else changed


def change(solver, draw, x):
    """One of every kind, mostly such that x stays nearly feasible."""
    problem, rng = solver.problem, draw.rng
    m, n = problem.A.shape
    match rng.integers(10):
        case 0:
            solver.update(c=problem.c + 0.3 * draw.numbers(n))
        case 1:
            solver.update(c=draw.numbers(n) * 10.0 ** rng.integers(-2, 3), offset=2.0)
        case 2:
            solver.update(**dict(zip(("lower", "upper"), draw.box(x), strict=True)))
        case 3:
            sides = draw.box(problem.A @ x + 0.1 * draw.numbers(m))
            solver.update(row_lower=sides[0], row_upper=sides[1])
        case 4:
            solver.update(terms=[with_new_numbers(term, draw) for term in problem.terms])
        case 5:
            A = draw.matrix(rng.integers(1, 4), n)
            solver.add_rows(A, *draw.box(A @ x + 0.1 * draw.numbers(len(A))))
        case 6:
            solver.add_columns(draw.numbers(2), draw.matrix(m, 2), *draw.box(np.zeros(2)))
            return np.append(x, [0, 0])
        case 7:
            solver.delete_rows(rng.random(m) < 0.3)
        case 8 if n > 1 and not any(isinstance(term, rgopt.Smooth) for term in problem.terms):
            solver.delete_columns([j := rng.integers(n)])
            return np.delete(x, j)
        case 9:
            solver.update(A=problem.A.toarray() * rng.uniform(0.9, 1.1, (m, n)))
    return x


def follow_changes(problem, seed, tolerance=1e-7, **options):
    solver, draw = rgopt.Solver(problem, **options), Draw(seed + 10)
    for _ in range(8):
        result, fresh = solver.solve(), rgopt.solve(solver.problem)
        assert result.status == fresh.status
        assert not fresh.success or result.fun == pytest.approx(fresh.fun, rel=tolerance, abs=tolerance)
        assert_proved(solver.problem, result, tolerance)
        x = np.clip(result.x, -9, 9)
        for _ in range(draw.rng.integers(1, 3)):
            x = change(solver, draw, x)


@pytest.mark.parametrize("seed", range(60))
def test_piecewise_linear_problems(seed):
    follow_changes((random_problem if seed % 3 else random_minimax_problem)(seed), seed)


@pytest.mark.parametrize("seed", range(45))
def test_smooth_problems(seed):
    kind = ["quadratic", "quadratic", "quadratic", "huber", "jac"][seed % 5]
    follow_changes(random_smooth_problem(seed, [kind]), seed, 1e-5)


@pytest.mark.parametrize(
    "options", [{"pricing": "qp"}, {"method": "dual"}, {"method": "convex-simplex"}], ids=str
)
@pytest.mark.parametrize("seed", range(4))
def test_other_steps(seed, options):
    follow_changes(random_smooth_problem(seed, ["quadratic"] * (seed % 2)), seed, 1e-5, **options)


def portfolio(seed=0, assets=12):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.1, 1, (40, assets))
    risk = rgopt.Quadratic(np.cov(returns.T))
    return rgopt.Problem(-returns.mean(axis=0), np.ones(assets), 1, 1, 0, 0.3, [risk])


@pytest.mark.parametrize("problem", [families.production(20, 5), portfolio()], ids=["kinks", "squares"])
def test_small_changes_need_neither_a_factorization_nor_many_steps(problem):
    solver = rgopt.Solver(problem)
    solver.solve()
    for changes in (
        {},
        {"c": problem.c * (1 + 1e-7)},
        {"row_upper": problem.row_upper + 1e-7},
        {"A": problem.A},
    ):
        solver.update(**changes)
        result = solver.solve()
        assert result.success and result.counters["factorizations"] == 0 and result.nit <= 2


def test_deleted_rows_and_columns_leave_the_basis_of_the_others():
    solver = rgopt.Solver(families.packing(30, 40))
    first = solver.solve()
    solver.delete_rows(np.flatnonzero(first.partition.rows == "basic")[:3])
    solver.delete_columns(np.flatnonzero(first.x == 0)[:5])
    solver.add_rows(np.ones(35), row_upper=1e6)
    result = solver.solve()
    assert solver.problem.A.shape == (28, 35) and first.nit > 5
    assert (result.nit, result.counters["factorizations"]) == (0, 1) and result.fun == pytest.approx(
        first.fun
    )


def test_a_new_column_keeps_the_kinks_on_x_held():
    demand = rgopt.SimpleRecourse(None, np.random.default_rng(0).uniform(1, 9, (20, 6)), None, 3, 1)
    solver = rgopt.Solver(rgopt.Problem(np.ones(20), np.ones(20), None, 80, 0, terms=[demand]))
    first = solver.solve()
    solver.add_columns(c=5, A=[1], lower=0)
    result = solver.solve()
    assert result.nit == 0 and result.x == pytest.approx([*first.x, 0])


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("what", ["c", "row_upper"])
def test_new_numbers_of_quite_another_size(what, factor):
    solver = rgopt.Solver(problem := families.packing(8, 12).replace(upper=None))
    first = solver.solve()
    solver.update(**{what: factor * getattr(problem, what)})
    result = solver.solve()
    assert (
        result.success
        and result.nit == 0
        and result.fun == pytest.approx(factor * first.fun, rel=1e-12, abs=0)
    )


def test_new_rows_in_other_units_bring_a_new_scaling():
    problem, units = families.packing(8, 12), 10.0 ** np.linspace(-7, 7, 12)
    solver = rgopt.Solver(
        rgopt.Problem(problem.c * units, lower=0, upper=1e3 / units, maximize=problem.maximize)
    )
    solver.solve()
    solver.add_rows(problem.A.toarray() * units, row_upper=problem.row_upper)
    assert solver.solve().fun == pytest.approx(rgopt.solve(problem.replace(upper=1e3)).fun, rel=1e-9)


def test_rows_that_were_widened_are_as_stated_again():
    sides = [0.5, 0.5, 1 + 1.5e-7]
    solver = rgopt.Solver(rgopt.Problem([1, 2], [[1, 0], [0, 1], [1, 1]], sides, sides))
    assert "rows disagree" in solver.solve().message
    assert solver.solve(feasibility_tolerance=1e-10).status == "infeasible"


REFUSED = {
    "c implies 3 variables": lambda solver: solver.update(c=[1, 2, 3]),
    r"lower\[0\] is 1.0, above": lambda solver: solver.update(c=np.zeros(12), lower=1),
    r"c\[1\] is nan": lambda solver: solver.update(upper=1, c=[0, np.nan] * 6),
    "not positive semidefinite": lambda solver: solver.update(terms=[rgopt.Quadratic(-np.eye(12))]),
    "not negative semidefinite": lambda solver: solver.update(maximize=True),
    r"terms\[0\] implies 2": lambda solver: solver.update(terms=iter([rgopt.Quadratic(np.eye(2))])),
    "A implies 2 variables": lambda solver: solver.add_rows([1, 1], row_upper=1),
    "row_upper implies 2 rows": lambda solver: solver.add_rows(np.ones(12), row_upper=[1, 2]),
    "A implies 2 rows": lambda solver: solver.add_columns(1, [1, 1]),
    "1 is neither the name nor the index": lambda solver: solver.delete_rows([0, 1]),
    "must be a list of names or indices": lambda solver: solver.delete_columns("x"),
    "did you mean 'lower'": lambda solver: solver.update(lowr=0),
    "time_limit is an option": lambda solver: solver.update(time_limit=1),
    "must be a list of names": lambda solver: solver.delete_rows(np.array(0)),
    "nothing describes the new variables": lambda solver: solver.add_columns(),
    "unknown option 'colour'": lambda solver: solver.solve(colour=1),
    "x0 implies 1 variables": lambda solver: solver.solve(x0=[1]),
}


@pytest.mark.parametrize("complaint", REFUSED)
def test_a_refused_change_leaves_the_solver_as_it_was(complaint):
    solver = rgopt.Solver(problem := portfolio())
    first = solver.solve()
    with pytest.raises(ValueError, match=complaint):
        REFUSED[complaint](solver)
    result = solver.solve()
    assert solver.problem is problem and result.x == pytest.approx(first.x, abs=1e-14)
    assert (result.nit, result.counters["factorizations"]) == (0, 0)


def test_later_calls_change_neither_a_result_nor_the_callers_arrays():
    solver, c = rgopt.Solver(portfolio()), portfolio(1).c.copy()
    first = solver.solve()
    stored = pickle.dumps(first)
    solver.update(c=c, terms=portfolio(1).terms)
    c[:] = 0
    assert solver.solve().fun == pytest.approx(rgopt.solve(portfolio(1)).fun)
    assert pickle.dumps(first) == stored


CHANGED_IN_PLACE = {
    "center": lambda: rgopt.Absolute(None, np.ones(3), 10.0),
    "T": lambda: rgopt.Absolute(np.eye(3), 1.0, 10.0),
    "Q": lambda: rgopt.Quadratic(np.eye(3)),
}


@pytest.mark.parametrize("name", CHANGED_IN_PLACE)
@pytest.mark.parametrize("is_copy", [False, True])
def test_a_term_that_its_owner_has_changed_is_read_again(name, is_copy):
    """By assignment, or in the arrays of a deep copy, which can be written to."""
    term = copy.deepcopy(CHANGED_IN_PLACE[name]()) if is_copy else CHANGED_IN_PLACE[name]()
    solver = rgopt.Solver(rgopt.Problem([-2, -1, 1], [[1, 1, 0], [0, 1, 1]], None, [4, 3], 0, 5, [term]))
    before = solver.solve().fun
    if is_copy:
        getattr(term, name)[:] *= 0.5
    else:
        setattr(term, name, 0.5 * getattr(term, name))
    assert before != pytest.approx(solver.solve().fun) == rgopt.solve(solver.problem).fun


def test_a_q_that_has_been_changed_must_prove_convex_again():
    problem = rgopt.Problem([1], lower=-1, upper=2, terms=[term := rgopt.Quadratic([[2.0]])])
    rgopt.solve(problem)
    term.Q = -term.Q
    with pytest.raises(ValueError, match="not positive semidefinite"):
        rgopt.solve(problem)


def test_a_change_after_which_rounding_no_longer_excuses_q_is_refused():
    solver = rgopt.Solver(
        rgopt.Problem([1, 0], lower=0, upper=1, terms=[rgopt.Quadratic(np.diag([0, -1e-10]))])
    )
    assert solver.solve().success
    for change in (lambda: solver.update(c=1e-12), lambda: solver.delete_columns(["x[0]"])):
        with pytest.raises(ValueError, match="not positive semidefinite"):
            change()


def test_x0_survives_new_columns():
    def within_a_narrow_domain(x):
        return -np.log((x[0] - 50) * (51 - x[0])) if 50 < x[0] < 51 else np.inf

    solver = rgopt.Solver(rgopt.Problem([0], terms=[rgopt.Smooth(within_a_narrow_domain)]), x0=[50.2])
    solver.add_columns(1, lower=2)
    assert solver.solve().x == pytest.approx([50.5, 2], abs=1e-4)


def test_names_are_kept_and_made_up():
    solver = rgopt.Solver(rgopt.Problem([1, 1], [[1, 2]], 2, lower=0, row_names=["row[1]"]))
    solver.add_rows([1, 0], row_lower=1)
    solver.add_rows([0, 1], row_lower=2, names=["second"])
    solver.add_columns(-1, upper=1, names=["extra"])
    assert solver.problem.row_names == ("row[1]", "row[2]", "second")
    assert solver.problem.column_names == ("x[0]", "x[1]", "extra") and solver.solve().fun == 2
    solver.delete_rows(["second"])
    solver.delete_columns(["extra"])
    assert solver.solve().x.tolist() == [1, 0.5]


def test_a_function_is_called_anew_and_cannot_lose_an_argument():
    centre = np.array([1.0, 2.0])
    distance = rgopt.Smooth(lambda z: ((z - centre) @ (z - centre), 2 * (z - centre)), True, variables=[0, 2])
    solver = rgopt.Solver(rgopt.Problem([0, 1, 0], lower=0, terms=[distance]))
    assert solver.solve().x == pytest.approx([1, 0, 2])
    centre += 1
    assert solver.solve().x == pytest.approx([2, 0, 3])
    with pytest.raises(ValueError, match=r"terms\[0\] cannot lose these columns: x\[2\] is an argument"):
        solver.delete_columns([2])
    solver.delete_columns([1])
    assert solver.solve().x == pytest.approx([2, 3])


def test_it_goes_on_after_a_limit_an_exception_and_a_copy():
    solver = rgopt.Solver(problem := families.production(20, 5))
    optimum = rgopt.solve(problem).fun
    assert solver.solve(iteration_limit=3).status == "iteration_limit"
    with pytest.raises(RuntimeError, match="in the middle of a solve"):
        solver.solve(callback=lambda _: solver.update(c=0))
    assert solver.solve().fun == pytest.approx(optimum)
    for twin in (copy.copy(solver), pickle.loads(pickle.dumps(solver))):
        assert twin.solve().nit == 0
        twin.update(c=2 * problem.c)
        assert twin.solve().fun > optimum and solver.solve().fun == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["auto", "l-shaped", "bundle"])
def test_general_recourse(method):
    T = np.array([np.diag([1.0, k, 0]) for k in (1, 2, 3)])
    recourse = rgopt.Recourse(T, np.eye(3), 4, [[1, 2, 0], [5, 3, 0], [9, 6, 0]], row_upper=None)
    solver = rgopt.Solver(rgopt.Problem([1, 1, 1], lower=0, terms=[recourse]), method=method)
    for edit in (
        lambda: solver.update(c=[2, 1, 1]),
        lambda: solver.add_rows([1, 1, 0], row_upper=4),
        lambda: solver.delete_columns([0]),
        lambda: solver.add_columns(1, [-1], lower=0),
        lambda: solver.delete_rows([0]),
    ):
        solver.solve()
        edit()
        assert solver.solve().fun == pytest.approx(rgopt.solve(solver.problem).fun, rel=1e-6)
    with pytest.raises(ValueError, match="column 0 of its T is random"):
        solver.delete_columns([0])


def test_a_problem_that_only_its_start_gives_a_size():
    problem = rgopt.Problem(lower=0, terms=[rgopt.Smooth(lambda x: ((x - 1) @ (x - 1), 2 * x - 2), True)])
    result = rgopt.Solver(problem, x0=[3, 4]).solve()
    assert result.x == pytest.approx([1, 1]) and len(rgopt.report(problem, result).columns["name"]) == 2
