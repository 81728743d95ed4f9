"""Quadratic objectives in CVXPY, against Clarabel, and in Pyomo and linopy, against hand work."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dlp
from dlp.interfaces import model as tool_model

SIZE, TOTALS = 12, 3
RANDOM = np.random.default_rng(0)
A, F = RANDOM.random((TOTALS, SIZE)), RANDOM.normal(size=(SIZE, 2))
W, D = RANDOM.uniform(0.5, 2, (2, SIZE))
B = A @ RANDOM.uniform(0.9, 1.4, SIZE)
SOME = np.arange(SIZE) % 4 > 0

CLARABEL = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}

# Each objective, and the rows that it may cost.
OBJECTIVES = {
    "plain": (lambda x: cp.sum_squares(x) - W @ x, 0),
    "distance": (lambda x: cp.sum_squares(x - W) + 3, 0),
    "chi-square": (lambda x: cp.sum(cp.square(x - W) / W), 0),
    "scaled inside": (lambda x: cp.sum_squares(cp.multiply(D, W - 2 * x)), 0),
    "zero weights": (lambda x: (D * SOME) @ (x - W) ** 2 + W @ x, 0),
    "zero scales": (lambda x: cp.sum_squares(cp.multiply(SOME, x) - W) + W @ x, 0),
    "no weight": (lambda x: cp.Parameter(nonneg=True, value=0) * cp.sum_squares(x - W) + W @ x, 0),
    "diagonal form": (lambda x: cp.quad_form(x - W, np.diag(D)), 0),
    "two centres": (lambda x: cp.sum_squares(x - W) + cp.quad_over_lin(x[::-1] - D, 3), 0),
    "factors": (lambda x: cp.sum_squares(F.T @ x) + D @ x**2 - W @ x, 2),
    "soft targets": (lambda x: cp.sum_squares(x - W) + 9 * cp.sum_squares(F.T @ x - 1), 2),
}


@pytest.fixture
def solved(monkeypatch):
    """The problems that reach `dlp.solve`."""
    problems = []

    def solve(problem, **options):
        problems.append(problem)
        return dlp.solve(problem, **options)

    monkeypatch.setattr(tool_model, "solve", solve)
    return problems


def assert_as_clarabel(problem):
    def answer(**keywords):
        problem.solve(**keywords)
        assert problem.status == cp.OPTIMAL
        values = (each.value for each in problem.variables())
        return problem.solution.opt_val, *values, *(row.dual_value for row in problem.constraints)

    for ours, theirs in zip(answer(solver=dlp.CvxpySolver()), answer(**CLARABEL), strict=True):
        assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_cvxpy_gets_clarabels_values_and_duals_with_no_row_for_an_entry(name, maximize, solved):
    x, (cost, rows) = cp.Variable(SIZE), OBJECTIVES[name]
    limits = [A[:2] @ x == B[:2], A[2] @ x <= B[2], x >= 0.8, 2 * x <= 3]
    assert_as_clarabel(
        cp.Problem(cp.Maximize(-cost(x)) if maximize else cp.Minimize(cost(x)), limits)
    )
    assert max(limits[2].dual_value.max(), limits[3].dual_value.max()) > 0.01
    assert [problem.shape[0] for problem in solved] == [TOTALS + rows]


def test_a_users_own_deviations_get_their_values_and_duals(solved):
    x, t = cp.Variable(SIZE, nonneg=True), cp.Variable(SIZE)
    cost = cp.sum_squares(t) + D @ t
    assert_as_clarabel(cp.Problem(cp.Minimize(cost), [cp.multiply(D, t) == W - x, A @ x == B]))
    assert solved[0].shape == (TOTALS, SIZE)


@pytest.mark.parametrize(
    "limits",
    [
        pytest.param(lambda x, t: [t == 2 * x - W], id="both are in no other row"),
        pytest.param(lambda x, t: [t == x - W, t >= -0.1], id="bounded"),
        pytest.param(lambda x, t: [t >= x + W], id="an inequality"),
        pytest.param(lambda x, t: [t == x - W, cp.sum(t) == 1], id="in another row"),
        pytest.param(lambda x, t: [t == x - W, x[0] == 2], id="a fixed partner"),
    ],
)
def test_what_only_resembles_a_deviation_is_solved_as_stated(limits):
    x, t = cp.Variable(SIZE), cp.Variable(SIZE)
    assert_as_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(t) + D @ x**2), limits(x, t)))


def test_a_distance_of_zero_from_large_weights_is_optimal():
    x, weights = cp.Variable(SIZE), 1e4 * W
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - weights)), [A @ x == A @ weights, x >= 0])
    assert problem.solve(solver=dlp.CvxpySolver()) == pytest.approx(0, abs=1e-6)
    assert problem.status == cp.OPTIMAL


def test_cvxpy_gets_a_ray_if_totals_conflict_and_knows_an_unbounded_problem():
    x, other = cp.Variable(SIZE), cp.Variable()
    total, cap = cp.sum(x) >= 2 * SIZE, x <= 1.5
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - W)), [total, cap])
    problem.solve(solver=dlp.CvxpySolver())
    assert problem.status == cp.INFEASIBLE
    assert total.dual_value > 0
    assert_allclose(cap.dual_value, total.dual_value)
    problem = cp.Problem(cp.Maximize(other - cp.sum_squares(x - W)), [cp.sum(x) <= other])
    problem.solve(solver=dlp.CvxpySolver())
    assert problem.status == cp.UNBOUNDED


def test_parameters_may_change_between_solves():
    x, totals, centre = cp.Variable(SIZE), cp.Parameter(TOTALS), cp.Parameter(SIZE)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - centre)), [A @ x == totals])
    solver = dlp.CvxpySolver()
    for totals.value, centre.value in ((B, W), (1.1 * B, D)):
        problem.solve(solver=solver)
        nearest = centre.value + np.linalg.pinv(A) @ (totals.value - A @ centre.value)
        assert_allclose(x.value, nearest, atol=1e-6)


@pytest.mark.parametrize("centre", [None, 1])
def test_cvxpy_is_told_the_first_product(centre):
    x, Q = cp.Variable(4, name="held", nonneg=True), sparse.eye_array(4).tolil()
    Q[1, 3] = Q[3, 1] = Q[2, 3] = Q[3, 2] = 0.1
    cost = cp.sum_squares(cp.Variable(2)) + cp.quad_form(x - centre if centre else x, Q.toarray())
    with pytest.raises(cp.SolverError, match=r"held\[1\] \* held\[3\].*sum_squares") as caught:
        cp.Problem(cp.Minimize(cost)).solve(solver=dlp.CvxpySolver())
    assert isinstance(caught.value, dlp.InputError)


# Minimise (a - 1)^2 + 2 (b - 2)^2 + c^2 + d, with a + b + c + d = 6, c <= 0.25 and 0 <= d <= 1.
# At a price of 7/3, a = 13/6, b = 31/12, and c and d are at their limits.
X, PRICE, CAP_PRICE, COST = [13 / 6, 31 / 12, 0.25, 1], 7 / 3, 0.5 - 7 / 3, 149 / 48


def in_pyomo(sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(list("abcd"))
    model.alone, model.two = pyo.Var(), pyo.Var()
    model.two.fix(2)
    x["d"].bounds = 0, 1
    cost = (x["a"] - 1) ** 2 + model.two * (x["b"] - 2) ** 2 + x["c"] * x["c"] + x["d"]
    model.cost = pyo.Objective(expr=int(sense) * (cost + model.alone**2), sense=sense)
    model.total = pyo.Constraint(expr=sum(x.values()) == 6)
    model.cap = pyo.Constraint(expr=x["c"] <= 0.25)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pyomo_gets_values_duals_and_reduced_costs(sense):
    model, sign = in_pyomo(sense), int(sense)
    results = dlp.PyomoSolver().solve(model)
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx(
        [sign * COST] * 2
    )
    assert_allclose([each.value for each in (*model.x.values(), model.alone)], [*X, 0], atol=1e-6)
    duals = model.dual[model.total], model.dual[model.cap], *map(model.rc.get, model.x.values())
    assert_allclose(sign * np.array(duals), [PRICE, CAP_PRICE, 0, 0, 0, 1 - PRICE], atol=1e-6)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x: (x["b"] + x["c"]) ** 2, r"the product x\[[bc]\] \* x\[[bc]\].*add a Var"),
        (lambda x: -3 * x["d"] ** 2, r"x\[d\]\*\*2 is -3; .* at least 0 when minimising"),
        (lambda x: x["d"] ** 3, "cost is not linear or quadratic"),
    ],
)
def test_pyomo_is_told_what_is_no_convex_square(term, message):
    model = in_pyomo()
    model.cost.expr += term(model.x)
    with pytest.raises(dlp.InputError, match=message):
        dlp.PyomoSolver().solve(model)


def test_a_row_keeps_its_number_in_a_message_when_deviations_go():
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var()
    model.cost = pyo.Objective(expr=model.t**2)
    model.deviation = pyo.Constraint(expr=model.t == model.x[0] - 1)
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] >= 3)
    quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    assert "'constraint 1'" in dlp.PyomoSolver().solve(model, **quietly).extra_info.message


def test_products_that_cancel_are_none():
    model = in_pyomo()
    a, b = model.x["a"], model.x["b"]
    model.cost.expr += a * b - b * a
    assert dlp.PyomoSolver().solve(model).incumbent_objective == pytest.approx(COST)


def in_linopy(sense="min", scaling=1.0):
    """Without the objective's constant of 9, which linopy does not take."""
    import linopy  # here, so that only the process that runs these tests pays for it
    import pandas as pd

    def each(*values):
        return pd.Series(values, pd.Index(list("abcd"), name="kind"), float)

    model, inf = linopy.Model(), np.inf
    bounds = each(-inf, -inf, -inf, 0), each(inf, inf, inf, 1)
    x = model.add_variables(*bounds, name="x", scaling=scaling)
    model.add_constraints(x.sum() == 6, name="total")
    model.add_constraints(x.loc["c"] <= 0.25, name="cap")
    cost = (x * x * each(1, 2, 1, 0)).sum() + (x * each(-2, -8, 0, 1)).sum()
    model.add_objective(cost if sense == "min" else -cost, sense=sense)
    return model


@pytest.mark.parametrize(("sense", "sign", "scaling"), [("min", 1, 1.0), ("max", -1, 8.0)])
def test_linopy_gets_values_and_duals(sense, sign, scaling):
    model = in_linopy(sense, scaling)
    assert dlp.solve_linopy(model) == ("ok", "optimal")
    assert model.objective.value == pytest.approx(sign * (COST - 9))
    assert_allclose(model.solution["x"], X, atol=1e-6)
    duals = [sign * model.constraints[name].dual for name in ("total", "cap")]
    assert_allclose(duals, [PRICE, CAP_PRICE], atol=1e-6)


def test_linopy_is_told_what_is_no_convex_square():
    model = in_linopy()
    with pytest.raises(dlp.InputError, match="vertex"):
        dlp.solve_linopy(model, vertex=True)
    model.objective.sense, x = "max", model.variables["x"]
    with pytest.raises(dlp.InputError, match=r"x\[a\]\*\*2 is 1; .* at most 0 when maximising"):
        dlp.solve_linopy(model)
    model.add_objective(x.isel(kind=1, drop=True) * x.isel(kind=3, drop=True), overwrite=True)
    with pytest.raises(dlp.InputError, match=r"the product x\[b\] \* x\[d\]"):
        dlp.solve_linopy(model)
