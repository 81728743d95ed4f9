"""LPs with few linking columns, solved through their dual and answered in the user's terms."""

import functools
from dataclasses import replace

import cvxpy as cp
import dask.array
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import dlp
from dlp.engine.launch import recording_passes
from dlp.engine.process import blas_threads
from dlp.solver.plan import WHAT_IF_ROWS
from dlp.transforms.dual import may_have_private_columns, points
from dlp.transforms.dual.census import take_census
from dlp.transforms.dual.components import find_components
from tests import clusters
from tests.crossover.test_vertex import assert_vertex
from tests.lps import random_lp, rescaled
from tests.passes import given_lp
from tests.reference import PROOFS, assert_solved, assert_truthful, highs
from tests.transforms import components as kinds
from tests.transforms.components import KINDS, TROUBLES, component_lp

INF = np.inf


@pytest.fixture(autouse=True)
def one_blas_thread():
    """The rank of a basis of 1,100 rows takes minutes if BLAS's threads lack cores."""
    with blas_threads(1):
        yield


def went_through_the_dual(result):
    return result.details["plan"]["form"] == "dual"


def components_of(problem):
    found = given_lp(problem, 3).search(find_components, True)
    return found and found.value


@functools.cache
def mixed_lp(status="optimal"):
    """With every kind of component, and its answer."""
    trouble = {"infeasible": "contradiction", "unbounded": "open direction"}.get(status)
    expected = highs(problem := component_lp(1, KINDS, trouble, rows=2000))
    assert expected.status == status
    return problem, expected


def median_regression(rows, features, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, features))
    y = X.sum(axis=1) + random.standard_t(3, rows)
    A = sparse.hstack([X, sparse.eye_array(rows), -sparse.eye_array(rows)])
    private = np.arange(A.shape[1]) >= features
    return dlp.Problem(1.0 * private, A, y, y, np.where(private, 0, -INF)), X, y


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=[kind.__name__ for kind in KINDS])
def test_each_kind_of_component_gives_an_optimal_vertex(seed):
    problem = component_lp(seed, [KINDS[seed]])
    result = dlp.solve(problem, "ipm", vertex=True)
    assert went_through_the_dual(result)
    assert_solved(problem, result)
    assert_vertex(problem, result)


@pytest.mark.parametrize("seed", range(26, 66))
def test_any_mix_of_components_agrees_with_highs(seed):
    problem = component_lp(seed, trouble=None if seed % 2 else TROUBLES[seed // 2 % 5])
    problem = rescaled(problem, seed, octaves=6) if seed % 3 == 0 else problem
    result = dlp.solve(problem, "golikov" if seed % 4 == 1 else "ipm")
    assert went_through_the_dual(result)
    assert_solved(problem, result)


def with_steep_costs(problem, seed):
    """On the linking columns, so that as a rule they run off, and the private ones must follow."""
    steep = 3e4 * np.random.default_rng(seed).normal(size=problem.c.size)
    return replace(problem, c=problem.c + steep * (np.diff(problem.A.indptr) > 100))


@pytest.mark.parametrize(
    "kind", [kinds.absolute, kinds.maximum, kinds.defined_and_split, kinds.nested, kinds.hinge]
)
def test_a_direction_meets_each_row_to_its_last_digits(kind):
    problem = with_steep_costs(component_lp(6, [kind, kinds.insensitive], densities=[0.3]), 1)
    result = dlp.solve(problem, "ipm")
    assert result.status == "unbounded"
    assert_solved(problem, result)
    assert "LP itself" not in result.details["recoveries"]


def test_equations_that_agree_only_to_rounding_are_not_called_infeasible():
    problem = with_steep_costs(component_lp(395, rows=3000), 395)
    assert_solved(problem, dlp.solve(problem))


def test_an_answer_that_fails_in_the_users_terms_is_found_without_the_dual(monkeypatch):
    def spoilt(*arguments):
        x, y = back(*arguments)
        return x, 0.5 * y

    back = points.back
    monkeypatch.setattr(points, "back", spoilt)
    problem, expected = mixed_lp()
    result = dlp.solve(problem)
    assert_solved(problem, result, expected)
    assert "LP itself" in result.details["recoveries"]


@pytest.mark.parametrize("far", [1e6, 1e9])
def test_far_bounds_do_no_harm(far):
    problem, expected = mixed_lp()
    boxed = replace(problem, lower=problem.lower.clip(-far), upper=problem.upper.clip(max=far))
    assert_solved(boxed, dlp.solve(boxed), expected)


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        (kinds.hinge, 1),
        (kinds.split, 1),
        (kinds.absolute, 2),
        (kinds.pinball, 2),
        (kinds.defined_and_split, 2),
    ],
)
def test_a_function_with_one_kink_is_one_boxed_column(kind, rows):
    found = components_of(component_lp(1, [kind], rows=1200, densities=[1]))
    boxed = np.isfinite(found.pieces.upper - found.pieces.lower)
    assert (found.shared.places.size, boxed.sum(), (~boxed).sum()) == (0, 1200 // rows, 1)


def test_a_maximum_is_a_group():
    problem = component_lp(1, [kinds.capped], rows=1200, densities=[1])
    assert components_of(problem).shared.places.size == 600


def test_the_plan_says_what_was_found():
    result = dlp.solve(median_regression(2000, 3)[0])
    assert result.details["plan"]["reasons"]["form"] == (
        "3 columns link the 2,000 rows, and each of the other 4,000 is private to one row or a few"
    )


def test_four_passes_are_added_to_those_of_the_dual():
    with recording_passes() as over_the_dual:
        result = dlp.solve(median_regression(50_000, 3)[0], screening=False)
    # The way back is a pass over the dual's blocks, and so is among those recorded.
    assert result.passes == len(over_the_dual) + 3


def test_the_estimator_fits_what_the_textbook_states():
    problem, X, y = median_regression(2001, 3)
    model = dlp.QuantileRegressor(alpha=0, fit_intercept=False).fit(X, y)
    assert dlp.solve(problem).x[:3] == pytest.approx(model.coef_, abs=1e-6)


def test_rare_features_and_an_objective_row_are_seen_through():
    """Short columns that are no slacks, and a row that has all the costs."""
    problem, _, _ = median_regression(3000, 3)
    rare = sparse.random_array((3000, 40), density=0.004, rng=0)
    A = sparse.block_array([[problem.A, rare, None], [problem.c[None], None, [[-1.0]]]])
    b, lower = np.append(problem.row_lower, 0), np.append(problem.lower, [-INF] * 41)
    problem = dlp.Problem(np.arange(lower.size) == lower.size - 1, A, b, b, lower)
    result = dlp.solve(problem)
    assert went_through_the_dual(result)
    assert_solved(problem, result)


def test_a_store_by_rows_may_have_private_columns(tmp_path):
    """The largest of six functions leaves six rows to a column, so the LP is tall."""
    random, count = np.random.default_rng(0), 600
    A = sparse.hstack(
        [random.normal(size=(6 * count, 3)), sparse.kron(sparse.eye_array(count), np.ones((6, 1)))]
    )
    problem = dlp.Problem(np.arange(A.shape[1]) >= 3, A, random.normal(size=6 * count), INF, -INF)
    dlp.write(tmp_path, problem)
    result = dlp.solve(tmp_path)
    assert result.details["plan"]["reasons"]["form"].startswith("3 columns link")
    assert_solved(problem, result)


def with_a_crowd():
    """Facility location: each customer's row ties 15 short columns together."""
    site = np.random.default_rng(0).integers(20, size=3000)
    opened = sparse.csr_array((-np.ones(3000), site, np.arange(3001)))
    served = sparse.kron(sparse.eye_array(200), np.ones((1, 15)))
    A = sparse.block_array([[served, None], [sparse.eye_array(3000), opened]])
    return dlp.Problem(1.0, A, np.append(np.ones(200), [-INF] * 3000), np.arange(3200) < 200)


@pytest.mark.parametrize(
    "make",
    [
        with_a_crowd,
        lambda: dlp.Problem(1.0, sparse.eye_array(2000) - sparse.eye_array(2000, k=1), 0, 1),
        lambda: random_lp(0, 1200, 1500, density=0.002),
        lambda: random_lp(0, 1200, 900, density=0.1),
        lambda: median_regression(999, 3)[0],
    ],
    ids=["a crowd", "a network", "all short", "all long", "few rows"],
)
def test_other_lps_are_declined_at_a_glance(make):
    assert not may_have_private_columns(given_lp(make()))


def test_many_linking_columns_are_declined():
    assert components_of(median_regression(1000, 201)[0]) is None
    assert components_of(with_a_crowd()) is None


def test_a_crowd_that_no_one_block_shows_is_declined_before_any_reduction():
    problem = with_a_crowd()
    order = np.random.default_rng(0).permutation(problem.shape[1])
    assert (
        given_lp(replace(problem, A=problem.A[:, order]), 20).search(take_census).value.is_crowded
    )
    assert not given_lp(median_regression(1000, 3)[0]).search(take_census).value.is_crowded


def test_a_method_without_groups_sees_the_lp_itself():
    problem = component_lp(1, [kinds.maximum])
    result = dlp.solve(problem, "dle", max_iter=2)
    assert not went_through_the_dual(result)
    assert_truthful(problem, result)


@pytest.mark.parametrize("status", PROOFS)
def test_a_store_is_solved_through_a_scratch_file_and_verified(tmp_path, status):
    problem, expected = mixed_lp(status)
    dlp.write(tmp_path / "lp", problem, blocks=5)
    result = dlp.solve(tmp_path / "lp", memory_limit="700kB", output=tmp_path / "solution")
    assert went_through_the_dual(result)
    assert_solved(problem, result, expected)
    assert dlp.verify(tmp_path / "lp", tmp_path / "solution").confirmed


def test_a_lazy_matrix():
    problem, expected = mixed_lp()
    result = dlp.solve(replace(problem, A=dask.array.from_array(problem.A.toarray(), (-1, 500))))
    assert went_through_the_dual(result)
    assert_solved(problem, result, expected)


@pytest.mark.parametrize("status", PROOFS)
def test_a_cluster_is_sent_the_dual(status):
    problem, expected = mixed_lp(status)
    with clusters.in_process(2) as client:
        result = dlp.solve(problem, client=client)
    assert went_through_the_dual(result)
    assert_solved(problem, result, expected)


def test_a_warm_start_saves_steps():
    problem, expected = mixed_lp()
    cold = dlp.solve(problem, "golikov")
    warm = dlp.solve(problem, "golikov", warm_start=cold)
    assert_solved(problem, warm, expected)
    assert warm.iterations < cold.iterations / 4


def test_an_optimal_basis_needs_no_pivot():
    problem = component_lp(2, KINDS, rows=WHAT_IF_ROWS + 1)
    vertex = dlp.solve(problem, vertex=True)
    again = dlp.solve(problem, warm_start=vertex)
    assert went_through_the_dual(again)
    assert (again.status, again.details["recoveries"]) == ("optimal", [])
    assert again.iterations <= 1
    assert again.objective == pytest.approx(vertex.objective, rel=1e-12)
    assert_truthful(problem, again)


def test_a_checkpoint_holds_the_users_point(tmp_path):
    problem, expected = mixed_lp()
    solve = functools.partial(dlp.solve, problem, "ipm", checkpoint=tmp_path)
    whole = dlp.solve(problem, "ipm").iterations
    stopped = solve(max_iter=whole - 4)
    assert stopped.status == "iteration_limit"
    assert_truthful(problem, stopped)
    resumed = solve()
    assert_solved(problem, resumed, expected)
    assert 0 < resumed.iterations < whole
    assert solve().iterations == 0


@pytest.fixture
def plans(monkeypatch):
    """Those of the solves that a modelling tool starts."""
    seen, report = [], dlp.solver.pipeline.report

    def noting(answer, plan, *others):
        seen.append(plan.described())
        return report(answer, plan, *others)

    monkeypatch.setattr("dlp.solver.pipeline.report", noting)
    return seen


LOSSES = {
    "abs": lambda r: cp.sum(cp.abs(r)),
    "pos and neg": lambda r: cp.sum(0.3 * cp.pos(r) + 0.7 * cp.neg(r)),
    "maximum": lambda r: cp.sum(cp.maximum(r, -0.3 * r, 0.1)),
    "insensitive": lambda r: cp.sum(cp.pos(cp.abs(r) - 0.1)),
    "norm_inf": cp.norm_inf,
    "sum_largest": lambda r: cp.sum_largest(cp.abs(r), 50),
    "cvar": lambda r: cp.cvar(r, 0.9),
}


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:cvxpy")
@pytest.mark.parametrize("defined", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_what_cvxpy_writes(plans, loss, defined):
    _, X, y = median_regression(1500, 4)

    def optimum(solver):
        b, r = cp.Variable(4), cp.Variable(y.size)
        objective = LOSSES[loss](r if defined else X @ b - y) + cp.norm1(b)
        constraints = [b >= -0.5, b <= 5] + [r == X @ b - y] * defined
        return cp.Problem(cp.Minimize(objective), constraints).solve(solver=solver)

    assert optimum(dlp.CvxpySolver()) == pytest.approx(optimum(cp.HIGHS), rel=1e-6)
    assert [plan["form"] for plan in plans] == ["dual"]


def test_what_a_pyomo_user_writes(plans):
    problem, X, y = median_regression(1200, 3)
    model = pyo.ConcreteModel()
    model.i = pyo.RangeSet(0, y.size - 1)
    model.b, model.r = pyo.Var(range(3)), pyo.Var(model.i)
    model.t = pyo.Var(model.i, within=pyo.NonNegativeReals)
    model.residual = pyo.Constraint(
        model.i, rule=lambda m, i: m.r[i] == y[i] - sum(X[i, j] * m.b[j] for j in range(3))
    )
    model.above = pyo.Constraint(model.i, rule=lambda m, i: m.r[i] <= m.t[i])
    model.below = pyo.Constraint(model.i, rule=lambda m, i: -m.t[i] <= m.r[i])
    model.loss = pyo.Objective(expr=pyo.summation(model.t))
    dlp.PyomoSolver().solve(model)
    assert pyo.value(model.loss) == pytest.approx(highs(problem).objective, rel=1e-6)
    assert plans[0]["reasons"]["form"].startswith("3 columns link")
