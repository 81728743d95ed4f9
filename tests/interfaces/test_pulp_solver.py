"""These run with whichever PuLP is installed: 3 on Python 3.11, and 4 on later ones."""

import numpy as np
import pulp
import pytest

import dlp
from tests.interfaces.models import ACCURACY, assert_optimal_duals, one_sided, stated_lp
from tests.lps import random_lp
from tests.reference import highs

PULP_4 = int(pulp.__version__.partition(".")[0]) >= 4
CODES = {"optimal": 1, "infeasible": -1, "unbounded": -2}


def solve(problem, **options):
    outcome = problem.solve(dlp.PulpSolver(msg=False, **options))
    return outcome.status if PULP_4 else outcome


def state(lp):
    def bound(value):
        return float(value) if np.isfinite(value) else None

    problem = pulp.LpProblem("lp")
    boxes = enumerate(zip(lp.lower, lp.upper, strict=True))
    x = [problem.add_variable(f"x{j}", bound(low), bound(high)) for j, (low, high) in boxes]
    problem += pulp.lpDot(lp.c.tolist(), x)
    A_ub, b_ub, A_eq, b_eq = (part.tolist() for part in one_sided(lp))
    for row, b in zip(A_ub, b_ub, strict=True):
        problem += pulp.lpDot(row, x) <= b
    for row, b in zip(A_eq, b_eq, strict=True):
        problem += pulp.lpDot(row, x) == b
    return problem, x, len(b_ub)


def factory(category=pulp.LpContinuous):
    problem = pulp.LpProblem("factory", pulp.LpMaximize)
    names = "doors", "windows", "frames"
    doors, windows, frames = x = [problem.add_variable(name, 0, cat=category) for name in names]
    problem += 3 * doors + 5 * windows + frames + 10
    problem += doors <= 4, "press"
    problem += 2 * windows <= 12, "lathe"
    problem += 3 * doors + 2 * windows + 4 * frames <= 18, "paint"
    problem += doors + windows >= 1, "orders"
    return problem, x


def test_any_lp_gets_its_status_and_optimum_and_duals_that_prove_it():
    seen = set()
    for lp in filter(None, map(stated_lp, range(200, 250))):
        (problem, x, inequalities), expected = state(lp), highs(lp)
        assert solve(problem) == CODES[expected.status]
        seen.add(expected.status)
        if expected.status == "optimal":
            objective = lp.c @ [variable.varValue or 0 for variable in x]
            assert objective == pytest.approx(expected.objective, rel=ACCURACY, abs=ACCURACY)
            y = np.array([constraint.pi for constraint in problem.constraints()])
            assert_optimal_duals(lp, objective, *np.split(y, [inequalities]))
    assert seen == set(CODES)


def test_a_maximisation_gets_values_duals_slacks_and_reduced_costs():
    def near(*values):
        return pytest.approx(values, abs=ACCURACY)

    problem, x = factory()
    assert solve(problem) == CODES["optimal"]
    assert pulp.value(problem.objective) == pytest.approx(46)
    assert [variable.varValue for variable in x] == near(2, 6, 0)
    assert [variable.dj for variable in x] == near(0, 0, -3)
    assert [constraint.pi for constraint in problem.constraints()] == near(0, 1.5, 1, 0)
    assert [constraint.slack for constraint in problem.constraints()] == near(2, 0, 0, -7)


def test_a_problem_needs_no_objective_and_ends_at_a_vertex():
    problem = pulp.LpProblem("feasibility")
    a, b = (problem.add_variable(name, 0) for name in "ab")
    problem += a + b == 3
    assert solve(problem) == CODES["optimal"]
    assert sorted((a.varValue, b.varValue)) == pytest.approx([0, 3])


def test_bounds_that_cross_are_infeasible_and_leave_no_stale_values():
    problem, (doors, *_) = factory()
    solve(problem)
    doors.lowBound, doors.upBound = 2, 1
    assert solve(problem) == CODES["infeasible"]
    assert doors.varValue is None


def stop(record):
    raise StopIteration


@pytest.mark.parametrize(
    ("options", "in_3", "in_4"),
    [
        ({"timeLimit": 0}, "Not Solved", "TimeLimit"),
        ({"max_iter": 1}, "Not Solved", "IterationLimit"),
        ({"callback": stop}, "Not Solved", "Interrupted"),
        ({"tol": 1e-30}, "Undefined", "NumericalError"),
    ],
)
def test_a_solve_that_ends_short_says_why(options, in_3, in_4):
    status = solve(state(random_lp(0, 10, 30))[0], **options)
    assert status.name == in_4 if PULP_4 else pulp.LpStatus[status] == in_3


def test_special_ordered_sets_are_refused():
    problem, (doors, windows, _) = factory()
    if PULP_4:
        problem.add_sos_group(pulp._rustcore.SosKind.Sos1, "either", {doors: 1, windows: 2})
    else:
        problem.sos1["either"] = {doors: 1, windows: 2}
    with pytest.raises(dlp.InputError, match="special ordered sets") as refusal:
        solve(problem)
    assert isinstance(refusal.value, pulp.PulpSolverError)


def test_a_warm_start_is_from_the_variables_values():
    problem, x = factory()
    for variable, value in zip(x, (1, 2, 0.5), strict=True):
        variable.setInitialValue(value)
    solve(problem, warmStart=True, method="golikov", max_iter=0)
    assert [variable.varValue for variable in x] == pytest.approx([1, 2, 0.5])


def test_a_copy_keeps_the_options():
    solver = dlp.PulpSolver(msg=False, tolerance=1).copy()
    assert solver.available()
    with pytest.raises(dlp.InputError, match="tolerance"):
        factory()[0].solve(solver)


def test_the_solver_survives_a_round_trip_through_json(tmp_path):
    solver = dlp.PulpSolver(mip=False, msg=False, timeLimit=30, method="ipm", max_iter=0)
    solver.toJson(tmp_path / "solver.json")
    again = dlp.PulpSolver.fromJson(tmp_path / "solver.json")
    assert isinstance(again, dlp.PulpSolver)
    assert again.to_dict() == solver.toDict()
    assert again.toDict().items() >= {"timeLimit": 30, "mip": False, "max_iter": 0}.items()
