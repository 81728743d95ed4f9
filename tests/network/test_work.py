"""Each shortcut of the network method, with a problem that takes clearly more work without it."""

import numpy as np
from scipy.spatial.distance import cdist

import dlp

MANY, FEW = np.random.default_rng(0).random((4000, 2)), np.random.default_rng(1).random((20, 2))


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
