"""Groups among plain rows: which are found, and that the answer is in the user's own order."""

from dataclasses import replace

import cvxpy
import numpy as np
import pulp
import pytest
from scipy import sparse

import dlp
from dlp.transforms.detection import find_groups, may_have_groups
from tests.grouped import allocation, assert_proved_optimal, shuffled, with_plain_rows
from tests.lps import random_lp
from tests.passes import given_lp, notes
from tests.reference import assert_solved, assert_truthful, highs

GROUPS = 1500
GROUPED = allocation(GROUPS, rows=4)
PLAIN = with_plain_rows(GROUPED)
SHUFFLED = shuffled(PLAIN)
FOUND = "1,500 of 1,506 rows share no column"


def groups_of(given):
    found = given.search(find_groups)
    return found and found.value


@pytest.fixture(scope="module")
def optimum():
    return highs(PLAIN)


def test_the_customers_rows_are_found_in_the_order_of_their_columns():
    found = groups_of(given_lp(PLAIN))
    assert found.rows.tolist() == list(range(6, 6 + GROUPS))
    assert found.sizes.tolist() == np.bincount(GROUPED.groups.labels).tolist()


def choices(groups, size, rows, seed=0):
    """Coupling rows with an entry for each column, and then a row for each group."""
    cols = groups * size
    places = np.random.default_rng(seed).integers(0, rows, cols), np.arange(cols)
    coupling = sparse.csc_array((np.ones(cols), places), (rows, cols))
    A = sparse.vstack((coupling, sparse.kron(sparse.eye_array(groups), np.ones((1, size)))))
    return dlp.Problem(-1, sparse.csc_array(A), None, 1)


@pytest.mark.parametrize(("arrange", "passes"), [(lambda problem: problem, 1), (shuffled, 2)])
def test_groups_take_one_pass_in_order_and_two_in_any(arrange, passes):
    found = groups_of(lp := given_lp(arrange(choices(2000, 4, 100)), blocks=3))
    assert (found.sizes.tolist(), lp.passes) == ([4] * 2000, passes)


def test_rows_that_are_too_long_to_be_groups_are_dismissed_in_one_pass():
    assert groups_of(lp := given_lp(random_lp(0, 1200, 3000, density=0.004), 2)) is None
    assert lp.passes == 1


@pytest.mark.parametrize(
    ("groups", "size", "rows", "pays"),
    [
        (2000, 4, 800, True),  # few to a row, but the LP is too narrow for sifting
        (2000, 4, 1200, False),
        (2000, 18, 800, False),  # which here does better
        (2000, 18, 300, True),
        (2000, 30, 50, False),  # a small working set solves it
        (2000, 30, 5, True),  # but samples of so many groups to a row do better
    ],
)
def test_groups_are_taken_only_where_they_pay(groups, size, rows, pays):
    assert (groups_of(given_lp(choices(groups, size, rows))) is not None) == pays


@pytest.mark.parametrize(("lone", "pays"), [(2, True), (8, False)])
def test_each_other_row_may_have_slacks_beside_the_groups(lone, pays):
    A = choices(2000, 2, 600).A
    A = sparse.hstack((A, *[sparse.eye_array(2600, 600)] * lone), format="csc")
    assert (groups_of(given_lp(dlp.Problem(1, A, None, 1))) is not None) == pays


@pytest.mark.parametrize("memory_limit", [None, "20MB"])
def test_columns_in_order_stay_in_it_though_blocks_cut_through_groups(memory_limit, tmp_path):
    plain = with_plain_rows(allocation(25_000, rows=2, floors=False))
    lone = sparse.csc_array(([1.0], ([0], [0])), (plain.shape[0], 1))
    A = sparse.hstack((lone, plain.A, lone), format="csc")
    A = sparse.vstack((A, sparse.csc_array((1, A.shape[1]))), format="csc")  # an empty row
    problem = dlp.Problem(np.r_[0.1, plain.c, 0.2], A, None, [*plain.row_upper, 1], maximize=True)
    dlp.write(tmp_path / "lp.zarr", problem, blocks=7)
    result = dlp.solve(tmp_path / "lp.zarr", memory_limit=memory_limit)
    assert result.details["plan"]["form"] == "groups found"
    assert_proved_optimal(problem, result)


def test_a_short_row_gives_way_to_the_customers_that_it_joins():
    customers = sparse.kron(sparse.eye_array(2000), np.ones((1, 5)))
    rare = sparse.csc_array(
        (np.ones(600), (np.arange(600) // 3, 5 * np.arange(600))), (200, 10_000)
    )
    A = sparse.vstack((rare, customers), format="csc")
    for order in (np.arange(10_000), np.random.default_rng(0).permutation(10_000)):
        found = groups_of(given_lp(dlp.Problem(1, A[:, order], None, 1)))
        assert sorted(found.rows) == list(range(200, 2200))


def test_other_lps_are_dismissed_at_a_glance():
    network = sparse.eye_array(3000, 2999) - sparse.eye_array(3000, 2999, k=-1)
    for problem in (dlp.Problem(1, network, 0, 0), random_lp(0, 1000, 5000, density=0.01)):
        assert not may_have_groups(given_lp(problem))
    assert may_have_groups(given_lp(SHUFFLED))


def test_bounds_that_are_written_as_rows_are_no_groups():
    A = sparse.vstack((np.ones((1, 3000)), sparse.eye_array(3000)))
    assert groups_of(given_lp(dlp.Problem(1, A, None, 1))) is None


@pytest.mark.parametrize("form", ["problem", "store", "file", "scratch"])
def test_rows_and_columns_may_come_in_any_order(form, optimum, tmp_path):
    given, options = SHUFFLED, {"memory_limit": "2MB"} if form == "scratch" else {}
    if form != "problem":
        given = tmp_path / ("lp.mps" if form == "file" else "lp.zarr")
        dlp.write(given, SHUFFLED, blocks=None if form == "file" else 7)
    result = dlp.solve(given, output=tmp_path / "x.zarr", **options)
    assert FOUND in notes(result)
    assert_solved(SHUFFLED, result, optimum)
    assert result.group_duals.size == 0
    assert dlp.verify(given, tmp_path / "x.zarr").confirmed


def test_a_vertex_and_a_warm_start_are_in_the_users_order(optimum):
    result = dlp.solve(SHUFFLED, vertex=True)
    assert_solved(SHUFFLED, result, optimum)
    assert np.isin(np.flatnonzero(result.x), result.basis.columns).all()
    loose = np.flatnonzero(SHUFFLED.A @ result.x < SHUFFLED.row_upper - 1e-9)
    assert np.isin(loose[np.isinf(SHUFFLED.row_lower[loose])], result.basis.rows).all()
    warm = dlp.solve(SHUFFLED, "golikov", warm_start=result, screening=False)
    assert_solved(SHUFFLED, warm, optimum)
    assert warm.iterations <= 5


def test_rays_are_in_the_users_order():
    starved = shuffled(replace(PLAIN, row_lower=5 * PLAIN.row_lower))
    weights = sparse.diags_array(np.where(np.arange(PLAIN.shape[1]) == 77, -1.0, 1.0))
    endless = shuffled(replace(PLAIN, A=PLAIN.A @ weights, row_lower=None))
    for problem, status in ((starved, "infeasible"), (endless, "unbounded")):
        result = dlp.solve(problem)
        assert (result.status, FOUND in notes(result)) == (status, True)
        assert_truthful(problem, result)


def test_interleaved_groups_are_sorted_into_blocks():
    problem = allocation(25_000, rows=2, floors=False)
    order = np.random.default_rng(0).permutation(problem.shape[1])
    groups = dlp.Groups(problem.groups.labels[order])
    mingled = replace(problem, c=problem.c[order], A=problem.A[:, order], groups=groups)
    result = dlp.solve(mingled)
    assert result.details["plan"]["form"] == "groups sorted"
    assert_proved_optimal(mingled, result)


def through_linprog(c, A, b):
    return -dlp.linprog(-c, A_ub=A, b_ub=b).fun


def through_cvxpy(c, A, b):
    x = cvxpy.Variable(c.size)
    model = cvxpy.Problem(cvxpy.Maximize(c @ x), [A @ x <= b, x >= 0, x <= 1])
    return model.solve(solver=dlp.CvxpySolver())


def through_pulp(c, A, b):
    model = pulp.LpProblem("offers", pulp.LpMaximize)
    x = [model.add_variable(f"x{j}", 0) for j in range(c.size)]
    model += pulp.lpDot(c.tolist(), x)
    for i, bound in enumerate(b):
        own = slice(*A.indptr[i : i + 2])
        model += pulp.lpDot(A.data[own].tolist(), [x[j] for j in A.indices[own]]) <= bound
    model.solve(dlp.PulpSolver(msg=False))
    return pulp.value(model.objective)


@pytest.mark.parametrize("solve", [through_linprog, through_cvxpy, through_pulp])
def test_other_libraries_lps_are_recognised(solve, monkeypatch):
    problem, found = with_plain_rows(allocation(GROUPS, rows=4, floors=False)), []

    def noting(lp):
        found.append((yield from find_groups(lp)))
        return found[-1]

    monkeypatch.setattr("dlp.solver.survey.find_groups", noting)
    objective = solve(problem.c, sparse.csr_array(problem.A), problem.row_upper)
    assert objective == pytest.approx(highs(problem).objective, rel=1e-7)
    assert found[0].rows.size >= 0.8 * GROUPS  # one with a single offer may have become a bound
