"""Screening with squares. Each optimum is planted: y is drawn, and b is what its best x uses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dlp
from dlp.model.block import Block, DenseColumns
from dlp.screening.candidates import Selection
from dlp.screening.pricing import contribution
from dlp.screening.sampling import Sample
from dlp.screening.working_set import WorkingSet
from dlp.solver.plan import Form
from tests.plans import amend_plans
from tests.squares import Planted

ROWS, COLS = 8, 60_000


def lone_columns(free, upper=np.inf, q=1.0, linear=0.0, costs=True):
    """About the share `free` is between bounds. The share `linear` of the others has no square."""
    random = np.random.default_rng(0)
    A, y = random.normal(size=(ROWS, COLS)), random.normal(size=ROWS)
    A[0], y[0] = 1.0, 0.0
    c = random.normal(size=COLS) * costs
    wanted = y @ A - c
    if upper == np.inf:
        y[0] = -np.quantile(wanted, 1 - free)
    else:
        q = np.quantile(wanted[wanted > 0], 2 * free) / upper
    x = np.clip((wanted + y[0]) / q, 0, upper)
    q = np.where(((x == 0) | (x == upper)) & (random.random(COLS) < linear), 0.0, q)
    problem = dlp.Problem(c, A, A @ x, A @ x, upper=upper, quadratic=q)
    return Planted(problem, x, c @ x + q @ x**2 / 2)


def groups(q, count=12_000, tied=None, rows=4, k=4):
    """Each group spends at most 1. Its best x is a projection on the simplex, found by sorting."""
    random = np.random.default_rng(1)
    size, y = count * k, -random.uniform(0.5, 1, rows)
    entries = random.uniform(0.5, 2, size), random.integers(rows, size=size), np.arange(size + 1)
    A = sparse.csc_array(entries, (rows, size))
    y = np.full(rows, y[0]) if tied == "all rows in demand" else y
    c = (y - q / 8) @ A if tied else y @ A - random.normal(0.2, 1, size)
    wanted = ((y @ A - c) / q).reshape(count, k)
    sums = np.cumsum(-np.sort(-wanted), axis=1) - 1
    level = np.maximum(0.0, (sums / np.arange(1, k + 1)).max(axis=1, keepdims=True))
    x = np.maximum(0.0, wanted - level).ravel()
    own = dlp.Groups(np.arange(size) // k, upper=1)
    problem = dlp.Problem(c, A, None, A @ x, groups=own, quadratic=q)
    return Planted(problem, x, c @ x + q * x @ x / 2)


def solved(planted, **options):
    result = dlp.solve(planted.problem, threads=1, **options)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(planted.objective, rel=1e-7)
    assert np.abs(result.x - planted.x).sum() <= 1e-3 * planted.x.sum()
    if (own := planted.problem.groups) is not None:  # their duals are those of the gradient
        problem, v = planted.problem, result.group_duals[own.labels]
        z = problem.c + problem.quadratic * result.x - result.y @ problem.A - own.weights * v
        assert z.min() >= -1e-7
        assert abs(z) @ result.x <= 1e-7 * abs(result.objective)
    return result


def steps_on_all(result):
    return sum(step.columns >= result.x.size for step in result.history)


@pytest.mark.parametrize("method", ["auto", "ipm", "golikov"])
@pytest.mark.parametrize(
    "case",
    [
        {"free": 0.0005, "q": 1e-3},
        {"free": 0.003, "costs": False},
        {"free": 0.003, "linear": 0.5},
        {"free": 0.005, "upper": 1.0},
        {"free": 0.005, "upper": 1.0, "linear": 0.5},
    ],
    ids=["small squares", "least norm", "mixed", "boxed", "boxed and mixed"],
)
def test_columns_that_stay_on_a_bound_never_reach_a_method(case, method):
    assert steps_on_all(solved(lone_columns(**case), method=method)) == 0


@pytest.mark.parametrize("upper", [np.inf, 1.0])
def test_one_sample_shows_that_many_columns_are_free(upper):
    result = solved(lone_columns(0.3, upper))
    assert result.details["recoveries"] == ["Newton steps"]
    assert result.method == "golikov"
    unscreened = solved(lone_columns(0.3, upper), screening=False)
    assert result.passes <= unscreened.passes + 2
    assert steps_on_all(result) <= 8


def test_calibration_is_not_even_sampled():
    random = np.random.default_rng(2)
    A = random.random((ROWS, COLS))
    x = 1 + random.normal(0, 0.05, ROWS) @ A
    for sign in (1, -1):
        objective = {"quadratic": sign, "maximize": sign < 0}
        problem = dlp.Problem(np.full(COLS, -sign), A, A @ x, A @ x, **objective)
        result = solved(Planted(problem, x, sign * (x @ x / 2 - x.sum())))
        assert result.details["plan"]["sifting"] == "none"


def test_free_columns_that_would_outgrow_the_driver_stay_in_their_blocks(monkeypatch):
    amend_plans(monkeypatch, {"capacity": 6000})
    assert solved(lone_columns(0.02, 1.0)).details["recoveries"] == ["Newton steps"]


def test_a_warm_start_is_sifted_too():
    planted = lone_columns(0.003)
    first = solved(planted)
    again = solved(planted, warm_start=first)
    assert steps_on_all(again) == 0
    assert again.passes <= first.passes


@pytest.mark.parametrize("q", [1e-4, 0.02])
def test_groups_with_small_squares_are_sampled(q):
    result = solved(groups(q))
    assert steps_on_all(result) == 0
    assert result.passes <= 12


@pytest.mark.parametrize(
    "case",
    [{"q": 2.0}, {"q": 2.0, "rows": 100}, {"q": 1e-3, "tied": "all rows in demand"}],
    ids=["sampled", "too narrow to sample", "tied costs"],
)
def test_groups_with_many_free_columns_get_newton_steps(case):
    result = solved(groups(**case))
    assert result.details["recoveries"] == ["Newton steps"]
    assert steps_on_all(result) <= 10


def test_ties_are_not_taken_for_a_few_free_columns():
    result = solved(groups(1e-3, tied="some rows shunned"))
    assert result.passes <= 50


@pytest.mark.parametrize("q", [1e-3, 1.0])
def test_ipm_takes_about_a_pass_a_step_on_many_groups(q):
    result = solved(groups(q, count=2000), method="ipm", screening=False)
    assert result.passes <= 15 + 3 * result.iterations  # ratio tests would take seven a step


def test_statuses_without_an_optimum_are_proved_on_a_working_set():
    problem = lone_columns(0.003, linear=0.5).problem
    negative = problem.replace(row_lower={0: -1.0}, row_upper={0: -1.0})  # a sum of x >= 0
    assert dlp.solve(negative, threads=1).status == "infeasible"
    falling = problem.replace(c=-1.0, row_upper={0: None})
    assert dlp.solve(falling, threads=1).status == "unbounded"


def test_a_widened_sample_costs_what_the_units_that_it_stands_for_do():
    c, q, weights, nonbasic, x = np.random.default_rng(3).uniform(1, 2, (5, 6))
    block = Block(0, DenseColumns(np.ones((6, 1))), c, np.zeros(6), np.full(6, 3.0), quadratic=q)
    working = WorkingSet(Selection.of(block, nonbasic, nonbasic, c), np.zeros(1), 7.0)
    wide = Sample(working, weights).widened()
    cost = contribution(wide.columns.block, nonbasic + weights * (x - nonbasic))[1]
    before, after = (c * each + q * each**2 / 2 for each in (nonbasic, x))
    assert_allclose(wide.outside_cost + cost, 7 + before.sum() + weights @ (after - before))


def with_units(height, layout, linking=0, count=1200, k=4):
    """All columns are free, so x solves linear equations. Units are found, or are interleaved."""
    random = np.random.default_rng(4)
    W = sparse.block_diag(random.uniform(0.5, 2, (count, height, k)), format="csc")
    W = sparse.hstack([W, random.random((W.shape[0], linking))], format="csc")
    size = W.shape[1]
    W, A = W[:, random.permutation(size)], sparse.csc_array(random.random((2, size)))
    x, q = random.uniform(1, 2, (2, size))
    c = random.normal(size=2) @ A + random.normal(size=W.shape[0]) @ W - q * x
    own = {}
    if layout == "found":
        A = sparse.vstack([A, W], format="csc")
    elif height == 1:
        own["groups"] = dlp.Groups(W.indices, W @ x, W @ x, W.data)
    else:
        own["local"] = dlp.LocalRows(W, W @ x, W @ x)
    problem = dlp.Problem(c, A, A @ x, A @ x, quadratic=q, **own)
    return Planted(problem, x, c @ x + q @ x**2 / 2)


@pytest.mark.parametrize(
    ("height", "layout", "linking", "form"),
    [
        (1, "found", 0, "groups found"),
        (2, "found", 0, "subproblems found"),
        (2, "found", 2, "as given"),
        (1, "declared", 0, "groups sorted"),
        (2, "declared", 0, "subproblems sorted"),
        (1, "declared", 0, "groups as rows"),
        (2, "declared", 0, "subproblems as rows"),
    ],
)
def test_every_form_keeps_the_squares(monkeypatch, height, layout, linking, form):
    if layout == "declared":  # the LP is too small for the plan to choose these
        amend_plans(monkeypatch, form=Form(form))
    assert solved(with_units(height, layout, linking)).details["plan"]["form"] == form
