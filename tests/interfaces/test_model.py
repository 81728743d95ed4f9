"""What all interfaces share: rounding in constants, infinite limits, and options given twice."""

from math import inf, nan

import cvxpy as cp
import linopy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from scipy import optimize

import dlp

# Each of these maximises x in [0, 5], under the rows that `rows` makes of x and some amounts. It
# returns the optimum, or None if the model is infeasible.


def in_pyomo(rows, amounts, held_as):
    m = pyo.ConcreteModel()
    m.x, m.rows, indices = pyo.Var(bounds=(0, 5)), pyo.ConstraintList(), range(len(amounts))
    if held_as == "parameters":
        m.held = pyo.Param(indices, initialize=dict(enumerate(amounts)), mutable=True)
    else:
        m.held = pyo.Var(indices, initialize=dict(enumerate(amounts)))
        m.held.fix()
    for row in rows(m.x, *m.held.values()):
        m.rows.add(row)
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    found = dlp.PyomoSolver().solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=0)
    assert found.termination_condition.name in ("convergenceCriteriaSatisfied", "provenInfeasible")
    return found.incumbent_objective


def in_cvxpy(rows, amounts, held_as):
    x, fixing = cp.Variable(bounds=[0, 5]), []
    if held_as == "rows":
        held = cp.Variable(len(amounts))
        fixing = [held == amounts]
    else:
        held = (cp.Parameter(len(amounts), value=amounts), cp.Constant(amounts))[
            held_as == "constants"
        ]
    problem = cp.Problem(cp.Maximize(x), [*fixing, *rows(x, *held)])
    problem.solve(solver=dlp.CvxpySolver(vertex=True))
    return {"optimal": problem.value, "infeasible": None}[problem.status]


def in_pulp(rows, amounts, _):
    problem = pulp.LpProblem("books", pulp.LpMaximize)
    problem += (x := problem.add_variable("x", 0, 5))
    for row in rows(x, *(problem.add_variable(f"a{i}", a, a) for i, a in enumerate(amounts))):
        problem += row
    problem.solve(dlp.PulpSolver(msg=False))
    return x.varValue


def in_linopy(rows, amounts, held_as):
    model = linopy.Model()
    x = model.add_variables(0, 5, name="x")
    held = amounts if held_as == "constants" else [model.add_variables(a, a) for a in amounts]
    for row in rows(x, *held):
        model.add_constraints(row)
    model.add_objective(1 * x, sense="max")
    _, condition = dlp.solve_linopy(model)
    return {"optimal": model.objective.value, "infeasible": None}[condition]


WAYS = [
    (in_pyomo, "variables"),
    (in_pyomo, "parameters"),
    (in_cvxpy, "rows"),
    (in_cvxpy, "parameters"),
    (in_cvxpy, "constants"),
    (in_pulp, "variables"),
    (in_linopy, "variables"),
]

# In decimals a + b = c. In doubles, c is too large in one case of each size, and too small in one.
BALANCES = [
    (1100.10, 2200.20, 3300.30),
    (0.1, 0.2, 0.3),
    (1_100_000_000.10, 2_200_000_000.20, 3_300_000_000.30),
    (1_100_000_000.15, 2_200_000_000.15, 3_300_000_000.30),
]


@pytest.mark.parametrize(("solve", "held_as"), WAYS)
@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        (lambda x, a, b, c: [a + b == c], 5),
        (lambda x, a, b, c: [2 * (a + b - c) == 0], 5),
        (lambda x, a, b, c: [a + b <= c, a + b >= c], 5),
        (lambda x, a, b, c: [x + a + b == c], 0),
        (lambda x, a, b, c: [x + a + b - c <= 2, x + c - a - b >= 2, x <= 2], 2),
    ],
    ids=["equal", "cancelling", "inequalities", "one free", "crossing"],
)
def test_a_balance_holds_to_the_cent(solve, held_as, rows, optimum):
    for a, b, c in BALANCES:
        assert solve(rows, [a, b, c], held_as) == pytest.approx(optimum, abs=1e-9 + 1e-15 * c)
    for a, b, c in BALANCES[::2]:
        assert solve(rows, [a, b, c - 0.01], held_as) is None


@pytest.mark.parametrize(("a", "b", "c"), BALANCES)
def test_a_balance_in_linprog(a, b, c):
    bounds = [(a, a), (b, b), (c, c), (0, 5), (0, 5)]
    for row, optimum in (([1, 1, -1, 0, 0], -5), ([1, 1, -1, 1, 0], 0)):
        given = {"c": [0, 0, 0, -1, 0], "A_eq": [row], "bounds": bounds}
        assert dlp.linprog(**given, b_eq=0).fun == pytest.approx(optimum, abs=1e-6)
        assert dlp.linprog(**given, b_eq=-0.01).status == 2


@pytest.mark.parametrize(("a", "b", "c"), BALANCES)
def test_rounding_among_several_free_variables(a, b, c):
    for sign in (1, -1):
        x, held = cp.Variable(2, nonneg=True), cp.Parameter(3, value=[a, b, c])
        rows = [cp.sum(x) == sign * (held[0] + held[1] - held[2])]
        problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
        assert problem.solve(solver=dlp.CvxpySolver()) == pytest.approx(0, abs=1e-6)
        held.value = [a, b, c + sign * 0.01]
        assert problem.solve(solver=dlp.CvxpySolver()) == inf


@pytest.mark.parametrize("seed", range(12))
def test_large_fixed_amounts_beside_several_free_variables(seed):
    first, second = np.random.default_rng(seed).integers(10**11, 3 * 10**11, 2)
    fixed = [(cents / 100, cents / 100) for cents in (first, second, first + second)]
    row, bounds = [1, 1, -1, 1, 1], [*fixed, (0, 5), (0, 5)]
    result = dlp.linprog([0, 0, 0, -1, 0], A_eq=[row], b_eq=0, bounds=bounds)
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-15 * sum(np.ravel(fixed)))


def test_a_second_solve_keeps_the_options_of_the_first(tmp_path):
    options = {"output": tmp_path / "x.zarr", "checkpoint": tmp_path / "saved", "time_limit": 60}
    assert dlp.linprog([1, 1], [[1, 1]], [-1e-13], options=options).success


def test_a_long_sum_of_equal_amounts():
    rows = lambda x, total, *amounts: [sum(amounts) == total]  # noqa: E731
    assert in_pyomo(rows, [5_500_500.0, *[1100.10] * 5000], "variables") == 5


def test_constants_that_were_added_before_dlp_saw_them():
    error = -abs(1100.10 + 2200.20 - 3300.30)
    for row in ([0, 0], [1, 0], [1, 1]):
        given = [1, 1], [row], [error]
        assert dlp.linprog(*given).status == optimize.linprog(*given).status == 0
    assert dlp.linprog([1], bounds=(0.1 + 0.2, 0.3)).x == pytest.approx([0.3])


def test_a_row_in_small_units_is_not_taken_for_rounding():
    assert dlp.linprog([1], [[-1e-12]], [-1e-10], bounds=(0, 1)).status != 0


@pytest.mark.parametrize("c", [[1, -2, 3], [1, -4, 3]])
def test_rows_with_fixed_variables_keep_their_marginals(c):
    given = c, [[1, 2, 0], [0, 1, -1]], [8, -1], [[2, 0, 0]], [4]
    ours, highs = dlp.linprog(*given), optimize.linprog(*given)
    for part in ("ineqlin", "eqlin", "lower"):
        assert ours[part].marginals == pytest.approx(highs[part].marginals)


@pytest.mark.parametrize(("solve", "held_as"), [*WAYS[:2], *WAYS[3:5], (in_linopy, "constants")])
@pytest.mark.parametrize(
    ("rows", "optimum"),
    [
        (lambda x, far: [2 * x <= x + far], 5),
        (lambda x, far: [far - x >= 0], 5),
        (lambda x, far: [x - far <= 1, x <= 3], 3),
        (lambda x, far: [2 * (x + far) >= 1], 5),
        (lambda x, far: [x <= far], 5),
        (lambda x, far: [x + far <= 1], None),
        (lambda x, far: [far - x <= 0], None),
    ],
)
def test_an_infinite_parameter_means_no_limit(solve, held_as, rows, optimum):
    if solve is in_linopy and optimum is None:
        with pytest.raises(ValueError, match="infinite"):
            solve(rows, [inf], held_as)
    else:
        assert solve(rows, [inf], held_as) == optimum


def test_infinite_ends_of_a_range_in_pyomo():
    def solve(rows, far):
        return in_pyomo(lambda x, far: [rows(x, far)], [far], "parameters")

    assert solve(lambda x, far: (-far, x, 3), inf) == 3
    assert solve(lambda x, far: (1, x + far, far), inf) == 5
    assert solve(lambda x, far: (1, x + far, 3), inf) is None
    assert solve(lambda x, far: (far, x, 3), 4) is None
    for rows in (lambda x, far: x + far <= 1, lambda x, far: x <= far):
        with pytest.raises(dlp.InputError, match=r"rows\[1\] is NaN"):
            solve(rows, nan)


def test_an_infinite_right_hand_side_in_linprog_and_pulp():
    result = dlp.linprog([-1, -1], [[1, 1], [1, 0], [1, 2]], [inf, inf, 4])
    assert (result.fun, *result.ineqlin.marginals) == pytest.approx((-4, 0, 0, -1))

    def rows(x, side):
        (row := x <= 1).changeRHS(side)
        return [row]

    assert in_pulp(lambda x: rows(x, inf), [], None) == 5
    assert in_pulp(lambda x: rows(x, -inf), [], None) is None
    with pytest.raises(dlp.InputError, match="constraint 0 is NaN"):
        in_pulp(lambda x: rows(x, nan), [], None)


@pytest.mark.filterwarnings("error::dlp.errors.DlpWarning")
def test_an_option_under_two_names():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.goal = pyo.Objective(expr=m.x)
    problem = pulp.LpProblem("one")
    problem += problem.add_variable("x", 0, 1)
    for solve in (
        lambda a, b: dlp.PyomoSolver().solve(m, time_limit=a, solver_options={"time_limit": b}),
        lambda a, b: problem.solve(dlp.PulpSolver(msg=False, timeLimit=a, time_limit=b)),
        lambda a, b: dlp.linprog(np.ones(1), options={"max_iter": a, "maxiter": b}),
    ):
        solve(60, 60)
        with pytest.warns(dlp.DlpWarning, match="both given; .* which is 90, is used"):
            solve(60, 90)
