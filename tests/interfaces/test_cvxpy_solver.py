import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests.solver_test_helpers import StandardTestInfeasibleProblems
from numpy.testing import assert_allclose

import dlp
from tests.interfaces.models import (
    ACCURACY,
    assert_feasible,
    assert_optimal_duals,
    one_sided,
    stated_lp,
)
from tests.reference import highs


def transport(sense=cp.Minimize):
    """A problem with one optimal x and y, a matrix variable, an offset and a parameter."""
    random = np.random.default_rng(0)
    flow = cp.Variable((3, 4))
    demand = cp.Parameter(4, value=1 + random.random(4))
    cost = cp.sum(cp.multiply(random.random((3, 4)), flow)) + 5
    rows = [cp.sum(flow, axis=0) == demand, cp.sum(flow, axis=1) <= 2.5, flow >= 0]
    return cp.Problem(sense(cost), rows), flow, demand


def assert_contradiction(a, b, lower, upper):
    """No x within the bounds has a'x <= b."""
    used = abs(a) > 1e-8
    assert a[used] @ np.where(a > 0, lower, upper)[used] > b + 1e-6


def test_any_lp_gets_its_status_and_optimum_and_duals_that_prove_it():
    seen = set()
    for lp in filter(None, map(stated_lp, range(100, 140))):
        A_ub, b_ub, A_eq, b_eq = one_sided(lp)
        x = cp.Variable(lp.c.size, bounds=[lp.lower, lp.upper])
        rows = [A_ub @ x <= b_ub] if b_ub.size else [], [A_eq @ x == b_eq] if b_eq.size else []
        problem, expected = cp.Problem(cp.Minimize(lp.c @ x), rows[0] + rows[1]), highs(lp)
        problem.solve(solver=dlp.CvxpySolver())
        assert problem.status == expected.status
        seen.add(problem.status)
        if problem.status == "optimal":
            assert problem.value == pytest.approx(expected.objective, rel=ACCURACY, abs=ACCURACY)
            assert_feasible(lp, x.value)
            duals = (-np.ravel([row.dual_value for row in kind]) for kind in rows)
            assert_optimal_duals(lp, problem.value, *duals)
        elif problem.status == "infeasible":
            u, v = (np.ravel([row.dual_value for row in kind]) for kind in rows)
            assert (u >= 0).all()
            assert_contradiction(u @ A_ub + v @ A_eq, u @ b_ub + v @ b_eq, lp.lower, lp.upper)
    assert seen == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_values_and_duals_are_those_of_cvxpys_own_solver(sense):
    def solved(solver):
        problem, flow, _ = transport(sense)
        problem.solve(solver=solver)
        return (
            problem.solution.opt_val,
            flow.value,
            *(row.dual_value for row in problem.constraints),
        )

    for ours, theirs in zip(solved(dlp.CvxpySolver()), solved(cp.SCIPY), strict=True):
        assert np.shape(ours) == np.shape(theirs)
        assert_allclose(ours, theirs, atol=ACCURACY)


def test_what_cvxpy_reduces_to_an_lp_is_solved():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - [1, 2]) + cp.max(x) / 2))
    assert problem.solve(solver=dlp.CvxpySolver()) == pytest.approx(1)


def test_a_constraint_on_each_variable_does_not_make_a_wide_lp_square():
    x = cp.Variable(100_000)
    problem = cp.Problem(cp.Minimize(np.arange(1, x.size + 1) @ x), [cp.sum(x) == 2, x >= 0])
    assert problem.solve(solver=dlp.CvxpySolver()) == pytest.approx(2)


@pytest.mark.parametrize("case", ["test_lp_ineq_constraints", "test_lp_eq_constraints"])
def test_cvxpys_own_tests_of_infeasible_lps(case):
    getattr(StandardTestInfeasibleProblems, case)(dlp.CvxpySolver())


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    ("A", "b", "lower"),
    [
        pytest.param([[0, 1]], [-1], 0, id="a row crosses a bound"),
        pytest.param([[2, 0], [1, 1], [-3, 0], [1, 0]], [2, 9, -6, 5], -np.inf, id="rows cross"),
        pytest.param([[2, 0], [0, 3], [-1, -1]], [2, 3, -3], -np.inf, id="bounds against a row"),
        pytest.param([[1, 1], [0, 0]], [1, -1], -np.inf, id="an empty row"),
    ],
)
def test_rows_that_became_bounds_have_their_part_in_the_ray(A, b, lower, sense):
    x = cp.Variable(2, bounds=[lower, np.inf])
    problem = cp.Problem(sense(cp.sum(x)), [rows := np.array(A) @ x <= b])
    problem.solve(solver=dlp.CvxpySolver())
    assert problem.status == cp.INFEASIBLE
    assert (rows.dual_value >= 0).all()
    assert_contradiction(rows.dual_value @ A, rows.dual_value @ b, lower, np.inf)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, cp.USER_LIMIT),
        ({"time_limit": 0}, cp.USER_LIMIT),
        ({"mu_min": 1e-6}, cp.OPTIMAL_INACCURATE),
    ],
)
def test_a_solve_that_ends_short_says_so(options, status):
    problem, flow, _ = transport()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=dlp.CvxpySolver(method="barrier"), **options)
    assert problem.status == status
    assert flow.value.shape == (3, 4)
    assert problem.solution.opt_val == pytest.approx(problem.objective.value)
    if status == cp.OPTIMAL_INACCURATE:
        assert problem.value == pytest.approx(transport()[0].solve(solver=cp.SCIPY))


def test_a_second_solve_starts_warm_unless_told_not_to():
    (problem, _, demand), solver = transport(), dlp.CvxpySolver()
    problem.solve(solver=solver)
    demand.value = 1.01 * demand.value
    warm = problem.solve(solver=solver), problem.solver_stats.num_iters
    cold = problem.solve(solver=solver, warm_start=False), problem.solver_stats.num_iters
    assert warm[0] == pytest.approx(cold[0])
    assert warm[1] < cold[1]


def test_integers_with_squares_and_cones_are_refused():
    x = cp.Variable(2, integer=True)
    with pytest.raises(cp.SolverError, match="both integer variables and squares"):
        cp.Problem(cp.Minimize(cp.sum_squares(x - 0.4))).solve(solver=dlp.CvxpySolver())
    with pytest.raises(cp.SolverError, match="cannot solve"):
        cp.Problem(cp.Minimize(cp.norm2(cp.Variable(2)))).solve(solver=dlp.CvxpySolver())


def test_an_unknown_option_is_named():
    with pytest.raises(dlp.InputError, match="eps_abs"):
        transport()[0].solve(solver=dlp.CvxpySolver(), eps_abs=1e-3)
