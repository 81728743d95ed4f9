"""Each shortcut of the network method, with a problem that takes clearly more work without it."""

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

import dlp

pytestmark = pytest.mark.usefixtures("_in_rounds")

MANY, FEW = np.random.default_rng(0).random((4000, 2)), np.random.default_rng(1).random((20, 2))
X, Y = np.random.default_rng(0).random((2, 600, 2))


def pivots(result):
    assert result.status == "optimal"
    return sum(step.step for step in result.history)


def test_points_on_a_line_need_no_pivot():
    assert pivots(dlp.transport(points=tuple(np.random.default_rng(0).random((2, 600))))) == 0


def test_nearly_attractive_arcs_save_passes():
    assert dlp.transport(points=(MANY, FEW)).passes <= 3  # 4 without them


def test_a_sample_gives_the_start_for_a_matrix():
    result = dlp.transport(cost=cdist(MANY, FEW, "sqeuclidean"))
    assert result.passes < 10  # 18 if the samples' costs are not held on the driver
    assert pivots(result) < 5000  # over 6,000 without samples, or without the order of regrets


def test_the_first_bid_is_modest():
    points = tuple(np.random.default_rng(0).normal(size=(2, 600, 20)))
    assert pivots(dlp.transport(points=points)) < 10_000  # 11,400 if it is the largest cost


def test_bids_leap_to_a_penalty_that_must_be_paid():
    cost = np.random.default_rng(0).random((30, 30))
    cost[:15, 12:] = 1e250
    assert dlp.transport(cost=cost).passes < 30  # over 400 if they only grow fourfold a round


def test_thin_tails_take_few_pivots():
    bins = np.arange(200.0)
    a, b = np.exp(-((bins - [[40], [81]]) ** 2) / 18)
    result = dlp.transport(a / a.sum(), b / b.sum(), np.subtract.outer(bins, bins) ** 2)
    # 5,600 without each sink's best arc, and 16,000 if negligible masses are pursued.
    assert pivots(result) < 5200


def test_clusters_are_solved_roughly_and_pass_their_arcs_on():
    pixels = np.indices((48, 48)).reshape(2, -1).T
    blobs = 5 * np.exp(-((pixels - [[[10]], [[30]]]) ** 2).sum(axis=2) / 99)
    a, b = np.random.default_rng(0).random(blobs.shape) + blobs
    result = dlp.transport(a / a.sum(), b / b.sum(), points=(pixels, pixels))
    assert result.status == "optimal"
    assert result.iterations < 23  # 23 if their dual residuals count, and 26 if no arcs pass on


def test_each_half_of_a_cluster_takes_the_arcs_that_suit_it():
    assert pivots(dlp.transport(points=(X, Y))) < 4850  # 5,300 if it takes the first


def test_arcs_leave_the_working_set():
    result = dlp.transport(cost=cdist(X[:200], 0.3 * Y[:200], "sqeuclidean"))
    assert max(step.columns for step in result.history) < 6000  # over 10,000 if all stay


def test_a_period_in_the_order_of_the_points_does_not_bias_the_sample():
    cost = cdist(X + np.arange(600)[:, None] % 4, 4 * Y, "sqeuclidean")
    assert pivots(dlp.transport(cost=cost)) < 25_000  # over 50,000 with evenly spaced draws


def test_a_sample_favours_heavy_points():
    a, b = np.random.default_rng(0).lognormal(0, 3, (2, 600))
    cost = cdist(*np.random.default_rng(1).random((2, 600, 4)), "sqeuclidean")
    assert pivots(dlp.transport(a / a.sum(), b / b.sum(), cost)) < 13_000  # or 20,000


def test_a_sample_has_light_points_too():
    masses = np.append(60_000, np.ones(599))
    result = dlp.transport(masses, masses, cdist(X, Y, "sqeuclidean"))
    assert pivots(result) < 30_000  # over 50,000 if points are drawn by mass alone


@pytest.mark.parametrize("sparse", [False, True])
def test_few_allowed_pairs_start_from_each_points_cheapest(sparse):
    random = np.random.default_rng(0)
    allowed = (random.random((600, 600)) < 0.02) | np.eye(600, dtype=bool)
    cost = random.random((600, 600)) + 5 * random.random(600)
    given = scipy.sparse.csr_array(cost * allowed) if sparse else np.where(allowed, cost, np.inf)
    # Over 12,500 if the sinks' dual values start at 0, and 18,000 with an infeasible sample's.
    assert pivots(dlp.transport(cost=given)) < 11_500


def test_balancing_ends_once_it_gains_nothing():
    random = np.random.default_rng(23)
    allowed = (random.random((40, 40)) < 0.03) | np.eye(40, dtype=bool)
    plan = allowed * 10 ** random.uniform(-30, 0, (40, 40))
    cost = np.where(allowed, random.random((40, 40)), 1e100)
    result = dlp.transport(plan.sum(axis=1), plan.sum(axis=0), cost)
    assert result.status == "optimal"
    assert result.passes < 50  # over 200 if it goes on


def test_a_far_point_is_not_pursued_beyond_the_digits_of_its_distances():
    result = dlp.transport(points=(np.vstack([[1e8, 1e8], X[:39]]), Y[:40]))
    assert result.status == "optimal"
    assert result.passes < 6  # 10 if it is, and 7 if a sink may lose all its sources
