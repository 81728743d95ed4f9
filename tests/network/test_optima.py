"""Plans for each kind of cost and of mass, proved optimal by their dual values."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from dlp.network.entry import transport
from tests.network.plans import assert_infeasible, assert_optimal, highs_cost

pytestmark = pytest.mark.usefixtures("way")

METRICS = ["sqeuclidean", "euclidean", "cityblock"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def masses(rng, *sizes, zeros=0.0):
    drawn = [rng.random(size) * (rng.random(size) >= zeros) for size in sizes]
    return [each / each.sum() for each in drawn]


def stored(cost):
    allowed = np.nonzero(np.isfinite(cost))
    return scipy.sparse.coo_array((cost[allowed], allowed), cost.shape)


def test_a_plan_worked_by_hand():
    result = transport([3, 1], [2, 2], [[1, 2], [5, 3]])
    assert_array_equal(result.plan.toarray(), [[2, 1], [0, 1]])
    assert (result.status, result.objective) == ("optimal", 7)
    assert_array_equal(result.u[:, None] + result.v, [[1, 2], [2, 3]])
    assert "3 of 2 x 2 pairs" in str(result)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dimensions", [1, 2, 3, 9])
@pytest.mark.parametrize("shape", [(450, 300), (6, 700)])
def test_points_some_of_which_have_no_mass(rng, metric, dimensions, shape):
    X, Y = (rng.normal(size=(size, dimensions)) for size in shape)
    a, b = masses(rng, *shape, zeros=0.1)
    result = transport(a, b, points=(X, 2 * Y + 1), metric=metric)
    cost = cdist(X, 2 * Y + 1, metric)
    assert_optimal(result, a, b, cost)
    assert_allclose(result.u, (cost - result.v).min(axis=1), atol=1e-9)
    assert_allclose(result.v, (cost - result.u[:, None]).min(axis=0), atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (30, 17)])
def test_the_cost_is_that_of_highs(rng, shape):
    X, Y = (rng.normal(size=(size, 2)) for size in shape)
    (a, b), cost = masses(rng, *shape), cdist(X, Y, "sqeuclidean")
    assert transport(a, b, points=(X, Y)).objective == pytest.approx(highs_cost(a, b, cost))
    assert transport(a, b, -cost).objective == pytest.approx(highs_cost(a, b, -cost))


@pytest.mark.parametrize("dimensions", [2, 12])
@pytest.mark.parametrize("repeats", [False, True])
def test_equal_sets_give_a_permutation(rng, dimensions, repeats):
    X, Y = rng.normal(size=(2, 500, dimensions)).round(0 if repeats else 9)
    result, cost = transport(points=(X, Y)), cdist(X, Y, "sqeuclidean")
    assert_array_equal(result.plan.data, np.full(500, 1 / 500))
    assert_array_equal(np.sort(result.plan.indices), np.arange(500))
    assert result.objective == pytest.approx(cost[linear_sum_assignment(cost)].mean(), rel=1e-12)


@pytest.mark.parametrize("dimensions", [1, 2, 5])
@pytest.mark.parametrize("spread", [0, 40])
def test_copies_of_a_point_are_one_node_and_each_gets_its_mass(rng, dimensions, spread, way):
    X, Y = rng.integers(0, 2, (300, dimensions)), rng.integers(0, 3, (200, dimensions))
    a, b = (
        each * 10 ** rng.uniform(-spread, 0, each.size) for each in masses(rng, 300, 200, zeros=0.1)
    )
    a, b = a / a.sum(), b / b.sum()
    result = transport(a, b, points=(X, Y))
    assert_optimal(result, a, b, cdist(X, Y, "sqeuclidean"))
    distinct = len(np.unique(X[a > 0], axis=0)), len(np.unique(Y[b > 0], axis=0))
    merged = any("{} and {} points".format(*distinct) in step.note for step in result.history)
    assert merged == (way == "in rounds")


@pytest.mark.parametrize("dimensions", [1, 2, 12])
@pytest.mark.parametrize("shift", [0.0, 2.0**-30])
def test_a_shifted_copy_costs_the_square_of_the_shift(rng, dimensions, shift):
    X = 1000 + rng.integers(0, 1000, (200, dimensions)) / 8
    result = transport(points=(X, X[::-1] + shift))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(dimensions * shift**2, rel=1e-12, abs=0)


def test_distances_on_a_line_whose_squares_underflow(rng):
    X, Y = rng.random((2, 50))
    result = transport(points=(1e-200 * X, 1e-200 * Y), metric="euclidean")
    assert 1e200 * result.objective == pytest.approx(abs(np.sort(X) - np.sort(Y)).mean())


@pytest.mark.parametrize(("mass", "unit"), [(1e-150, 1e-150), (1e30, 1e-30), (1e-9, 1e200)])
def test_units_do_not_matter(rng, mass, unit):
    (a, b), cost = masses(rng, 25, 20), rng.normal(size=(25, 20))
    result = transport(mass * a, mass * b, unit * cost)
    assert_optimal(result, mass * a, mass * b, unit * cost)
    assert result.objective / mass / unit == pytest.approx(highs_cost(a, b, cost))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["matrix", "line", "plane"])
def test_each_mass_is_met_however_small(seed, form):
    rng = np.random.default_rng(seed)
    X, Y = rng.random((2, 40, 1 if form == "line" else 2))
    a, b = (each / each.sum() for each in 10 ** rng.uniform(-60, 0, (2, 40)))
    cost = cdist(X, Y, "sqeuclidean")
    result = transport(a, b, cost) if form == "matrix" else transport(a, b, points=(X, Y))
    assert_optimal(result, a, b, cost)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("forbidden", [np.inf, 1e18, "absent"])
def test_forbidden_pairs(seed, forbidden):
    """The pairs fall into three groups, whose masses balance only up to rounding."""
    rng = np.random.default_rng(seed)
    allowed = (np.arange(30)[:, None] % 3 == np.arange(45) % 3) & (rng.random((30, 45)) < 0.4)
    some_plan = allowed * rng.random(allowed.shape)
    a, b = some_plan.sum(axis=1), some_plan.sum(axis=0)
    cost = np.where(allowed, rng.integers(-1, 4, allowed.shape), np.inf)
    given = stored(cost) if forbidden == "absent" else np.minimum(cost, forbidden)
    result = transport(a, b, given)
    assert_optimal(result, a, b, cost)
    assert result.objective == pytest.approx(highs_cost(a, b, cost))


def test_a_dear_pair_is_used_if_it_must_be(rng):
    cost = rng.random((40, 40))
    cost[:20, 19:] = 1e12
    assert transport(None, None, cost).objective == pytest.approx(1e12 / 40, rel=1e-9)


def test_a_free_plan_may_need_dual_values():
    cost = np.array([[0, -1], [5, 0]])
    assert_optimal(transport([1, 1], [1, 1], cost), np.ones(2), np.ones(2), cost)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("form", [np.asarray, stored])
def test_too_few_partners_are_infeasible(rng, flipped, form):
    a, b, cost = np.ones(12), np.append(0, np.full(8, 1.5)), rng.random((12, 9))
    cost[[3, 7], 2:] = np.inf
    a, b, cost = (b, a, cost.T) if flipped else (a, b, cost)
    result = transport(a, b, form(cost))
    assert_infeasible(result, a, b, cost)
    assert result.message.startswith(f"{'ab'[flipped]} has a mass of 2 at points 3, 7,")
    assert result.message.endswith(f"only 1.5 of {'ba'[flipped]}")


@pytest.mark.parametrize("lonely", [np.s_[2, :], np.s_[:, 2], np.s_[:, :]])
def test_even_a_tiny_mass_needs_a_partner(rng, lonely):
    a, cost = np.array([0.1, 0.2, 1e-40, 0.3]), rng.random((4, 4))
    cost[lonely] = np.inf
    assert_infeasible(transport(a, a[[3, 1, 2, 0]], stored(cost)), a, a[[3, 1, 2, 0]], cost)


@pytest.mark.parametrize("shape", [(420, 90), (90, 420)])
@pytest.mark.parametrize("kind", ["fortran", "zarr", "dask", "function"])
def test_costs_from_anywhere(rng, monkeypatch, shape, kind):
    monkeypatch.setattr("dlp.network.tuning.BLOCK_SOURCES", 150)
    (a, b), cost = masses(rng, *shape, zeros=0.05), rng.random(shape).astype(np.float32)
    given = {
        "fortran": lambda: {"cost": np.asfortranarray(cost)},
        "zarr": lambda: {"cost": zarr.array(cost, chunks=(70, 70))},
        "dask": lambda: {"cost": dask.array.from_array(cost, chunks=70)},
        "function": lambda: {
            "points": tuple(map(np.arange, shape)),
            "metric": lambda i, j: cost[i.astype(int), j.astype(int).T],
        },
    }[kind]()
    assert_optimal(transport(a, b, **given), a, b, cost.astype(float))
