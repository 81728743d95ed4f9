import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import IncompatibleModelError, NoOptimalSolutionError

import dlp
from dlp import PyomoSolver
from dlp.interfaces.pyomo_solver import CONDITIONS

QUIETLY = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


def factory(sense=pyo.maximize):
    """`tests.lps.FACTORY`, with constants, a fixed variable, and a product that does not pay."""
    model, sign = pyo.ConcreteModel(), -int(sense)
    model.x = x = pyo.Var(["doors", "windows", "gates"], domain=pyo.NonNegativeReals)
    model.setup = pyo.Var(domain=pyo.Binary)
    model.setup.fix(1)
    model.profit = pyo.Objective(
        expr=sign * (3 * x["doors"] + 5 * x["windows"] + x["gates"] + 4), sense=sense
    )
    model.press = pyo.Constraint(expr=x["doors"] <= 4)
    model.lathe = pyo.Constraint(expr=2 * x["windows"] + 3 * model.setup <= 15)
    model.paint = pyo.Constraint(expr=(1, 3 * x["doors"] + 2 * x["windows"] + 4 * x["gates"], 18))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_pyomos_own_factory_gives_values_duals_and_reduced_costs(sense):
    model, sign = factory(sense), -int(sense)
    results = pyo.SolverFactory("dlp").solve(model, options={"method": "ipm"})
    pyo.assert_optimal_termination(results)
    assert [each.value for each in model.x.values()] == pytest.approx([2, 6, 0])
    assert results.problem.upper_bound == pytest.approx(sign * 40)
    duals = [sign * model.dual[row] for row in (model.press, model.lathe, model.paint)]
    assert duals == pytest.approx([0, 1.5, 1])
    assert sign * model.rc[model.x["gates"]] == pytest.approx(-3)


@pytest.mark.parametrize("solver", [PyomoSolver, lambda: pyo.SolverFactory("dlp")])
def test_a_model_of_the_kernel_layer(solver):
    model = pmo.block()
    model.x = x = pmo.variable_list(pmo.variable(lb=0, ub=most) for most in (4, 6))
    model.setup = pmo.variable(value=1, fixed=True)
    model.hours = pmo.parameter(20)
    model.profit = pmo.objective(3 * x[0] + 5 * x[1], sense=pmo.maximize)
    model.paint = pmo.constraint(3 * x[0] + 2 * x[1] + 2 * model.setup <= model.hours)
    model.loose = pmo.linear_constraint(x, [1, 1], ub=9)
    model.dual, model.rc = (pmo.suffix(direction=pmo.suffix.IMPORT) for _ in range(2))
    solver().solve(model)
    assert [each.value for each in x] == pytest.approx([2, 6])
    assert (model.dual[model.paint], model.rc[x[1]]) == pytest.approx((1, 3))
    model.choice = pmo.sos1(x)
    with pytest.raises(dlp.InputError, match="an active sos"):
        solver().solve(model)


def test_an_abstract_model_is_refused():
    with pytest.raises(dlp.InputError, match="create_instance"):
        PyomoSolver().solve(pyo.AbstractModel())


def test_a_solution_can_be_loaded_later():
    model = factory()
    results = PyomoSolver().solve(model, load_solutions=False)
    assert (results.solution_status, model.x["doors"].value) == (SolutionStatus.optimal, None)
    assert results.solution_loader.get_duals([model.paint]) == {model.paint: pytest.approx(1)}
    results.solution_loader.load_vars()
    assert pyo.value(model.profit) == pytest.approx(40)


def test_each_status_has_its_condition():
    def ending(model, **keywords):
        return PyomoSolver().solve(model, **QUIETLY, **keywords).termination_condition

    def interrupt(_):
        raise StopIteration

    assert CONDITIONS.keys() == set(dlp.Status)
    model = factory()
    assert ending(model, time_limit=0) is TerminationCondition.maxTimeLimit
    assert ending(model, solver_options={"max_iter": 0}) is TerminationCondition.iterationLimit
    assert ending(model, solver_options={"callback": interrupt}) is TerminationCondition.interrupted
    model.order = pyo.Constraint(expr=model.x["doors"] + model.x["windows"] >= 10)
    assert ending(model) is TerminationCondition.provenInfeasible
    with pytest.raises(NoOptimalSolutionError):
        PyomoSolver().solve(model)
    model.paint.deactivate()
    assert ending(model) is TerminationCondition.unbounded


def test_a_constraint_of_constants_counts_and_no_objective_is_needed():
    model = factory()
    model.profit.deactivate()
    assert PyomoSolver().solve(model).incumbent_objective == 0
    model.never = pyo.Constraint(expr=model.setup >= 2)
    results = pyo.SolverFactory("dlp").solve(model, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda m: setattr(m.x["gates"], "domain", pyo.RangeSet(0, 8, 2)) or pyo.Var(), "domain"),
        (lambda m: pyo.Constraint(expr=m.x["doors"] ** 2 <= 1), "extra is not linear"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "an active SOSConstraint"),
        (lambda m: pyo.Objective(expr=m.x["doors"]), "2 objectives are active"),
    ],
)
def test_what_is_no_lp_is_refused(extra, message):
    model = factory()
    model.extra = extra(model)
    with pytest.raises(dlp.InputError, match=message) as caught:
        PyomoSolver().solve(model)
    assert isinstance(caught.value, IncompatibleModelError)
