import io

import pytest

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.gdp import Disjunction

import rgopt.interfaces.pyomo  # noqa: F401

QUIET = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def plan(sign=1, curvature=0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 3))
    m.hours = pyo.Param(initialize=7, mutable=True)
    m.part = pyo.Block()
    m.part.time = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] + m.x[2] + 1 <= m.hours)
    m.mix = pyo.Constraint(expr=(0.5, m.x[2] - m.x[1], 5))
    m.link = pyo.Constraint(expr=m.x[3] == 0.1 * m.x[0] + 1)
    cost = 4 - 9 * m.x[0] - 5 * m.x[1] + m.x[2] + m.x[3]
    cost += curvature * ((m.x[0] - m.x[1]) ** 2 + m.x[2] ** 2 + m.x[3] ** 2)
    m.goal = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def answers(m):
    duals = [m.dual[constraint] for constraint in m.component_data_objects(pyo.Constraint)]
    return [m.goal(), *(v.value for v in m.x.values()), *duals, *(m.rc[v] for v in m.x.values())]


@pytest.mark.parametrize("factory", [SolverFactory, pyo.SolverFactory], ids=["new", "legacy"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("curvature", [0, 0.25])
def test_values_duals_and_reduced_costs_are_those_of_highs(factory, sign, curvature):
    ours, theirs = plan(sign, curvature), plan(sign, curvature)
    assert factory("rgopt").available()
    pyo.assert_optimal_termination(factory("rgopt").solve(ours))
    SolverFactory("highs").solve(theirs, solver_options={"qp_regularization_value": 0.0})
    assert answers(ours) == pytest.approx(answers(theirs), abs=1e-8)


def test_results_can_be_loaded_later():
    m = plan()
    results = SolverFactory("rgopt").solve(m, load_solutions=False)
    assert m.x[0].value is None and results.solver_name == "rgopt" and len(results.solver_version) == 3
    loader = results.solution_loader
    assert list(loader.get_vars([m.x[0]]).values()) == [3] and loader.get_duals([m.link]) == {m.link: 1}
    loader.load_solution()
    assert results.incumbent_objective == results.objective_bound == pytest.approx(m.goal())

    later = plan()
    later.solutions.load_from(pyo.SolverFactory("rgopt").solve(later, load_solutions=False))
    assert answers(later) == answers(m)


def test_one_solver_sees_changes_to_the_model():
    m, solver = plan(), SolverFactory("rgopt")
    before, price = solver.solve(m).incumbent_objective, m.dual[m.part.time]
    m.hours = 7.5
    assert solver.solve(m).incumbent_objective == pytest.approx(before + 0.5 * price)
    m.part.deactivate()
    solver.solve(m)
    assert m.x[1].value == 2.5 and m.part.time not in m.dual


def test_fixed_variables_are_numbers():
    m = plan()
    m.on, m.unused = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Integers)
    m.switch = pyo.Constraint(expr=pyo.exp(m.on) * m.x[0] <= 2)
    m.rounded = pyo.Constraint(expr=m.on + 0.1 + 0.2 == 0.3)
    m.on.fix(0)
    SolverFactory("rgopt").solve(m)
    assert m.x[0].value == 2 and m.on.value == 0 and m.unused.value is None
    m.x.fix()
    assert SolverFactory("rgopt").solve(m).incumbent_objective == pytest.approx(m.goal())
    m.on.fix(1)
    assert SolverFactory("rgopt").solve(m, **QUIET).termination_condition.name == "provenInfeasible"


def test_a_model_needs_no_objective():
    m = plan()
    m.goal.deactivate()
    assert SolverFactory("rgopt").solve(m).incumbent_objective is None and m.mix.slack() >= 0
    assert SolverFactory("rgopt").solve(pyo.ConcreteModel()).solution_status is SolutionStatus.optimal


def unbound(m):
    m.free = pyo.Var()
    m.goal.expr += m.free


@pytest.mark.parametrize(
    ("change", "new", "legacy"),
    [
        (lambda m: m.hours.set_value(0), "provenInfeasible", "infeasible"),
        (lambda m: m.x[1].setlb(4), "provenInfeasible", "infeasible"),
        (unbound, "unbounded", "unbounded"),
    ],
)
def test_verdicts_without_an_optimum(change, new, legacy):
    change(m := plan())
    results = SolverFactory("rgopt").solve(m, **QUIET)
    assert results.termination_condition.name == new and results.incumbent_objective is None
    assert pyo.SolverFactory("rgopt").solve(m, load_solutions=False).solver.termination_condition == legacy
    for method, error in (
        (results.solution_loader.load_vars, util.NoSolutionError),
        (results.solution_loader.get_duals, util.NoDualsError),
        (results.solution_loader.get_reduced_costs, util.NoReducedCostsError),
    ):
        with pytest.raises(error):
            method()
    with pytest.raises(util.NoOptimalSolutionError, match=new):
        SolverFactory("rgopt").solve(m)
    with pytest.raises(util.NoFeasibleSolutionError, match=new):
        SolverFactory("rgopt").solve(m, raise_exception_on_nonoptimal_result=False)


def test_a_limit_gives_a_point_only_if_it_is_feasible_and_never_duals():
    m, solver = plan(-1), SolverFactory("rgopt")
    results = solver.solve(m, time_limit=0, **QUIET)
    assert results.termination_condition is TerminationCondition.maxTimeLimit
    assert results.solution_status is SolutionStatus.noSolution

    m.mix.deactivate(), m.link.deactivate()
    solver.solve(m)
    options = {"iteration_limit": 1, "method": "primal"}
    results = solver.solve(m, solver_options=options, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.solution_status is SolutionStatus.feasible
    assert results.incumbent_objective == m.goal() and not m.dual
    with pytest.raises(util.NoDualsError):
        results.solution_loader.get_duals()
    assert (
        pyo.SolverFactory("rgopt").solve(m, options=options).solver.termination_condition == "maxIterations"
    )


@pytest.mark.parametrize("dropped", ["dual", "rc", "neither"])
def test_the_legacy_results_of_a_limit_hold_the_point_whatever_the_suffixes(dropped):
    m, options = plan(-1), {"iteration_limit": 1, "method": "primal"}
    m.mix.deactivate(), m.link.deactivate(), m.del_component(dropped)
    results = pyo.SolverFactory("rgopt").solve(m, load_solutions=False, options=options)
    assert results.solver.termination_condition == "maxIterations" and m.x[0].value is None
    m.solutions.load_from(results)
    assert m.goal() == results.problem.lower_bound
    assert not any(map(len, m.component_objects(pyo.Suffix)))


def test_tee_shows_the_log():
    stream = io.StringIO()
    results = SolverFactory("rgopt").solve(plan(), tee=stream)
    assert "optimal" in stream.getvalue() and results.solver_log == stream.getvalue()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] <= 1), "extra is not linear,"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.x[0] <= 1), "extra has a coefficient"),
        (lambda m: pyo.Objective(expr=m.x[0]), "goal and extra are both active"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "extra is of type SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.x[0] == 0], [m.x[1] == 0]]), "of type Disjunct"),
    ],
)
def test_other_components_are_refused_by_name(extra, message):
    m = plan()
    m.extra = extra(m)
    with pytest.raises(ValueError, match=message):
        SolverFactory("rgopt").solve(m)


def test_integers_and_other_objectives_are_refused():
    m = plan()
    m.x[2].domain = pyo.Integers
    with pytest.raises(util.IncompatibleModelError, match=r"x\[2\] is discrete"):
        pyo.SolverFactory("rgopt").solve(m)
    m.goal.expr = m.x[0] ** 3
    with pytest.raises(util.IncompatibleModelError, match="goal is not linear or quadratic"):
        SolverFactory("rgopt").solve(m)
    with pytest.raises(ValueError, match="not convex"):
        SolverFactory("rgopt").solve(plan(curvature=-1))
