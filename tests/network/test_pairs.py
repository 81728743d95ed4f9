"""A pass finds each source's best pairs, and its floors hold for the pairs that it skips."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from dlp.network.pairs import on_the_driver
from dlp.network.points import METRICS, Distances, cuts_at, kd_order


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dimensions", [1, 2, 4, 7])
@pytest.mark.parametrize("slack", [0.0, 0.5])
@pytest.mark.parametrize(("slope", "noise"), [(0.0, 1.0), (0.7, 1e-3), (30.0, 0.0)])
def test_against_all_pairs(metric, dimensions, slack, slope, noise):
    rng = np.random.default_rng(dimensions)
    X, Y = (
        100 + rng.normal(size=(60, dimensions)),
        100 + rng.normal(size=(333, dimensions)).round(1),
    )
    u, v = rng.normal(size=60), slope * Y[:, 0] + noise * rng.normal(size=333)
    with on_the_driver(Distances(X, Y, METRICS[metric]), 1) as pairs:
        offer = pairs.price(u, v, 3, slack)
    cost, arcs = cdist(X, Y, metric), offer.arcs
    reduced = cost - v - u[:, None]
    best = np.sort(reduced, axis=1)[:, :3]
    assert_allclose(arcs.costs, cost[arcs.sources, arcs.sinks], rtol=1e-14)
    assert_allclose(reduced[arcs.sources, arcs.sinks], best.ravel(), rtol=0, atol=slack + 1e-10)
    assert (offer.floors <= best[:, 0] + 1e-15 * abs(v).max()).all()
    assert (offer.floors >= best[:, 0] - slack - 1e-10).all()


def test_the_boxes_of_a_shuffled_grid_are_squares():
    grid = np.random.default_rng(0).permutation(np.indices((16, 16)).reshape(2, -1).T) * 1.0
    boxes = np.split(grid[kd_order(grid, 4)], cuts_at(256, 4)[1:-1])
    assert np.ptp(boxes, axis=1).tolist() == [[3, 3]] * 16
