"""Integer models through each interface, against enumeration and answers found by hand.

Most use one knapsack: the most 10 a + 6 b + 4 c + 100 with 7 a + 5 b + 4 c <= 9, of binaries.
Its relaxation has 112.4 at (1, 0.4, 0), and the best whole answers have 110.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.interfaces import model as tool_model

VALUES, WEIGHTS = np.array([10, 6, 4]), np.array([7, 5, 4])

S = dlp.Status


@pytest.fixture
def end_as(monkeypatch):
    """Give each solve this status, since no small model makes a search end so.

    Without an answer, x is the relaxation's, as after such a search. Returns the keywords seen.
    """

    def arrange(status, found):
        seen = {}

        def solve(problem, **options):
            seen.update(options)
            result = dlp.solve(problem, whole=True)
            with pytest.warns(dlp.DlpWarning, match="relaxation"):
                relaxed = dlp.solve(problem)
            point = result if found else replace(relaxed, details=result.details)
            return replace(point, status=status, _feasible=found, _bound=relaxed.objective)

        monkeypatch.setattr(tool_model, "solve", solve)
        return seen

    return arrange


# linprog, and what all share


def knapsack(**options):
    return dlp.linprog(-VALUES, [WEIGHTS], [9], bounds=(0, 1), integrality=1, options=options)


def test_small_models_agree_with_enumeration():
    """Half of the rows have one entry, and so become bounds. Tenths make those inexact."""
    points, seen = np.array(list(itertools.product(range(-2, 4), repeat=3))), set()
    for random in map(np.random.default_rng, range(25)):
        A, c = random.integers(-4, 5, (5, 3)), random.integers(-5, 6, 3)
        A[2:] *= np.eye(3, dtype=int)[random.integers(3, size=3)]
        b, equations = random.integers(-2, 9, 5), int(random.random() < 0.3)
        ub, eq = slice(5 - equations), slice(5 - equations, 5)
        meets = (points @ A[ub].T <= b[ub]).all(1) & (points @ A[eq].T == b[eq]).all(1)
        rows = 0.1 * A[ub], b[ub] / 10, 0.1 * A[eq], b[eq] / 10
        result = dlp.linprog(c, *rows, bounds=(-2.5, 0.3 / 0.1), integrality=[1, 1, 1])
        seen.add(result.status)
        if meets.any():
            assert (result.status, result.fun) == (0, (points[meets] @ c).min())
            assert result.x.tolist() in points[meets].tolist()
        else:
            assert (result.status, result.x) == (2, None)
    assert seen == {0, 2}


def test_linprog_has_scipys_fields_for_a_mixed_model():
    result = dlp.linprog(-VALUES, [WEIGHTS], [9], bounds=(0, 1), integrality=[1, 1, 0])
    assert result.x == pytest.approx([1, 0, 0.5])
    assert result.mip_dual_bound == pytest.approx(-12, rel=1e-4)
    assert result.mip_gap <= 1e-4
    assert result.slack == pytest.approx([0])
    assert not np.r_[result.ineqlin.marginals, result.upper.marginals].any()


def test_a_loose_gap_ends_the_search_at_the_relaxations_bound():
    result = knapsack(mip_rel_gap=0.5)
    assert (result.status, result.fun) == (0, -10)
    assert (result.mip_dual_bound, result.mip_gap) == pytest.approx((-12.4, 0.24))


def test_an_lp_ignores_the_gap_and_an_integer_model_can_be_relaxed():
    assert dlp.linprog([1], bounds=(0.5, 1), options={"mip_rel_gap": 0.1}).fun == 0.5
    assert knapsack(whole=False).fun == pytest.approx(-12.4)


def test_a_big_m_is_not_taken_for_rounding():
    assert dlp.linprog([1], [[-1e12]], [-1], integrality=1).x == [1]


def test_bounds_with_no_whole_number_between_them_are_named():
    result = dlp.linprog([1, 1], bounds=[(0, 1), (0.2, 0.8)], integrality=1)
    assert result.status == 2
    assert "variable 1 must be whole, at least 0.2 and at most 0.8" in result.message


def test_linprog_tells_unbounded_from_infeasible_in_whole_numbers():
    assert dlp.linprog([-1, 0], A_eq=[[2, -2]], b_eq=[4], integrality=1).status == 3
    result = dlp.linprog([1, 1], A_eq=[[2, 2]], b_eq=[3], integrality=1)
    assert (result.status, result.x) == (2, None)


def test_a_limit_before_any_answer_gives_no_x():
    stated = {"A_eq": [[2, 4, 6]], "b_eq": [11], "integrality": 1}
    result = dlp.linprog([1, 1, 1], **stated, options={"maxiter": 0})
    assert (result.status, result.x, result.fun, result.mip_gap) == (1, None, None, np.inf)


@pytest.mark.parametrize("status", [S.INACCURATE, S.TIME_LIMIT])
@pytest.mark.parametrize("found", [True, False])
def test_linprog_when_nothing_is_proven(end_as, status, found):
    end_as(status, found)
    result = knapsack()
    assert (result.status, result.success, result.fun) == (1, False, -10 if found else None)
    assert result.mip_dual_bound == pytest.approx(-12.4)
    assert found or (result.x is None and "no whole answer was found" in result.message)


# CVXPY


def in_cvxpy():
    import cvxpy as cp

    x = cp.Variable(3, boolean=True)
    return cp.Problem(cp.Maximize(VALUES @ x + 100), [WEIGHTS @ x <= 9]), x


def test_cvxpy_gets_whole_values_and_no_duals():
    problem, x = in_cvxpy()
    solver = dlp.CvxpySolver()
    for _ in range(2):  # the second starts from the first
        assert problem.solve(solver=solver) == problem.solution.opt_val == 110
        assert (problem.status, problem.constraints[0].dual_value) == ("optimal", None)
        assert x.value.tolist() in ([1, 0, 0], [0, 1, 1])
    problem.solve(solver=solver, gap=0.05)  # which is a share of 110, and not of 10
    assert problem.solver_stats.extra_stats["mip_gap"] == pytest.approx(2.4 / 110)


def test_cvxpys_own_variables_stay_continuous():
    import cvxpy as cp

    x, solver = cp.Variable(2, integer=True), dlp.CvxpySolver()
    nearest = cp.Problem(cp.Minimize(cp.norm1(x - [0.3, -1.6])))
    assert nearest.solve(solver=solver) == pytest.approx(0.7)
    assert x.value.tolist() == [0, -2]
    odd = cp.Problem(cp.Minimize(0), [2 * cp.sum(x) == 3, x >= 0])
    assert (odd.solve(solver=solver), odd.status, x.value) == (np.inf, "infeasible", None)
    assert cp.Problem(cp.Minimize(x[0]), [x[0] <= x[1]]).solve(solver=solver) == -np.inf


@pytest.mark.parametrize(
    ("status", "name"), [(S.INACCURATE, "optimal_inaccurate"), (S.TIME_LIMIT, "user_limit")]
)
def test_cvxpy_when_nothing_is_proven(end_as, status, name):
    import cvxpy as cp

    problem, x = in_cvxpy()
    end_as(status, found=False)
    with pytest.raises(cp.SolverError, match="no whole answer was found"):
        problem.solve(solver=dlp.CvxpySolver())
    assert x.value is None
    end_as(status, found=True)
    with pytest.warns(UserWarning, match="may be inaccurate"):
        assert (problem.solve(solver=dlp.CvxpySolver()), problem.status) == (110, name)


# PuLP


def in_pulp():
    import pulp

    problem = pulp.LpProblem("knapsack", pulp.LpMaximize)
    x = [problem.add_variable(name, cat=pulp.LpBinary) for name in "abc"]
    problem += pulp.lpDot(VALUES.tolist(), x) + 100
    problem += pulp.lpDot(WEIGHTS.tolist(), x) <= 9
    return problem, x


def by_pulp(problem, **options):
    """The status's name, and whether a solution came back."""
    import pulp

    outcome = problem.solve(dlp.PulpSolver(msg=False, **options))
    if hasattr(outcome, "has_solution"):
        return outcome.status.name, outcome.has_solution
    return pulp.LpStatus[outcome], problem.sol_status > 0


def test_pulp_gets_whole_values_unless_it_asks_for_the_relaxation():
    problem, x = in_pulp()
    (row,) = problem.constraints()
    assert by_pulp(problem) == ("Optimal", True)
    assert (problem.objective.value(), row.pi, x[0].dj) == (110, None, None)
    assert row.slack == 9 - WEIGHTS @ [each.varValue for each in x]
    assert by_pulp(problem, mip=False) == ("Optimal", True)
    assert (problem.objective.value(), row.pi) == pytest.approx((112.4, 1.2))
    problem += 2 * x[1] + 2 * x[2] == 1
    assert by_pulp(problem) == ("Infeasible", False)


def test_pulps_gaps(end_as):
    seen = end_as(S.OPTIMAL, found=True)
    with pytest.warns(dlp.DlpWarning, match="ignores gapAbs"):
        by_pulp(in_pulp()[0], gapRel=0.03, gapAbs=1)
    assert seen["gap"] == dlp.PulpSolver(gapRel=0.03).toDict()["gapRel"] == 0.03


@pytest.mark.parametrize(
    ("status", "in_4"), [(S.INACCURATE, "Stopped"), (S.TIME_LIMIT, "TimeLimit")]
)
@pytest.mark.parametrize(("found", "in_3"), [(True, "Optimal"), (False, "Not Solved")])
def test_pulp_when_nothing_is_proven(end_as, status, found, in_3, in_4):
    import pulp

    end_as(status, found)
    problem, x = in_pulp()
    if hasattr(pulp, "LpSolveStatus"):
        stats = problem.solve(dlp.PulpSolver(msg=False))
        assert (stats.status.name, stats.has_solution) == (in_4, found)
        assert stats.best_bound == pytest.approx(112.4)
    else:
        assert by_pulp(problem) == (in_3, found)
        assert (problem.sol_status == pulp.LpSolutionIntegerFeasible) == found
    assert [each.varValue is not None for each in x] == [found] * 3


# Pyomo


def in_pyomo():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), domain=pyo.Binary)
    model.gain = pyo.Objective(expr=10 * x[0] + 6 * x[1] + 4 * x[2] + 100, sense=pyo.maximize)
    model.room = pyo.Constraint(expr=7 * x[0] + 5 * x[1] + 4 * x[2] <= 9)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_pyomo_gets_whole_values_a_bound_and_no_duals():
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.util import NoDualsError

    model = in_pyomo()
    dlp.PyomoSolver().solve(model, solver_options={"whole": False})
    assert model.dual[model.room] == pytest.approx(1.2)
    pyo.assert_optimal_termination(pyo.SolverFactory("dlp").solve(model))
    assert (pyo.value(model.gain), len(model.dual)) == (110, 0)
    with pytest.warns(dlp.DlpWarning, match="ignores abs_gap"):
        results = dlp.PyomoSolver().solve(model, rel_gap=0.05, abs_gap=1)
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx((110, 112.4))
    with pytest.raises(NoDualsError):
        results.solution_loader.get_duals()
    model.half = pyo.Constraint(expr=2 * model.x[1] + 2 * model.x[2] == 1)
    results = pyo.SolverFactory("dlp").solve(model, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("status", "name"), [(S.INACCURATE, "iterationLimit"), (S.TIME_LIMIT, "maxTimeLimit")]
)
@pytest.mark.parametrize("found", [True, False])
def test_pyomo_when_nothing_is_proven(end_as, status, name, found):
    end_as(status, found)
    quietly = {"load_solutions": found, "raise_exception_on_nonoptimal_result": False}
    results = dlp.PyomoSolver().solve(in_pyomo(), **quietly)
    assert results.termination_condition.name == name
    assert results.solution_status.name == ("feasible" if found else "noSolution")
    assert results.incumbent_objective == (110 if found else None)
    assert results.objective_bound == pytest.approx(112.4)


# linopy


def in_linopy():
    import linopy

    model = linopy.Model()
    a, b = (model.add_variables(binary=True, name=name) for name in "ab")
    c = model.add_variables(0, 1.5, integer=True, name="c")
    model.add_constraints(7 * a + 5 * b + 4 * c <= 9, name="room")
    model.add_objective(10 * a + 6 * b + 4 * c, sense="max")
    return model


def test_linopy_gets_whole_values_and_no_duals():
    model = in_linopy()
    assert (dlp.solve_linopy(model), model.objective.value) == (("ok", "optimal"), 10)
    assert [model.solution[name].item() for name in "abc"] in ([1, 0, 0], [0, 1, 1])
    assert "dual" not in model.constraints["room"].data
    model.add_constraints(2 * model["b"] + 2 * model["c"] == 1)
    assert dlp.solve_linopy(model) == ("warning", "infeasible")


@pytest.mark.parametrize(
    ("status", "found", "ending"),
    [
        (S.INACCURATE, True, ("ok", "suboptimal")),
        (S.INACCURATE, False, ("warning", "terminated_by_limit")),
        (S.TIME_LIMIT, True, ("ok", "time_limit")),
        (S.TIME_LIMIT, False, ("warning", "time_limit")),
    ],
)
def test_linopy_when_nothing_is_proven(end_as, status, found, ending):
    end_as(status, found)
    assert dlp.solve_linopy(model := in_linopy()) == ending
    assert ("solution" in model["a"].data) == found
