"""The kernels that look at each column's numbers alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dlp.kernels import penalty, pricing

INF = np.inf

# One column each: bounded below, bounded above, boxed, free, fixed.
LOWER = np.array([1, -INF, -2, -INF, 4])
UPPER = np.array([INF, 3, 5, INF, 4])


@pytest.mark.parametrize(
    ("sign", "rested", "magnitude", "adrift"),
    [(1, 3, 7, [1, 3]), (-1, -12, 12, [0, 3]), (0, 0, 0, [])],
)
def test_weigh_rests_each_reduced_cost_on_the_bound_of_its_sign(sign, rested, magnitude, adrift):
    x, z = np.array([1.0, 2, 3, 4, 4]), np.full(5, float(sign))
    *sums, columns = pricing.weigh(x, z, np.full(5, 2.0), LOWER, UPPER)
    assert sums == [28, rested, magnitude, 0]
    assert_array_equal(columns, adrift)


@pytest.mark.parametrize(("x", "outside"), [([0, 0, 0, 0, 4], 1 / 2), ([1, 4, 0, 0, 4], 1 / 4)])
def test_weigh_measures_how_far_x_is_outside_its_bounds(x, outside):
    assert pricing.weigh(np.array(x, float), np.zeros(5), np.zeros(5), LOWER, UPPER)[3] == outside


@pytest.mark.parametrize("column", range(5))
def test_weigh_lets_no_nan_vanish(column):
    zeros, spoilt = np.zeros(5), np.where(np.arange(5) == column, np.nan, 0.0)
    assert np.isnan(pricing.weigh(spoilt, zeros, zeros, LOWER, UPPER)[0])
    assert np.isnan(pricing.weigh(zeros, spoilt, zeros, LOWER, UPPER)[1])


def test_attraction_is_positive_only_where_x_can_move_downhill():
    x = np.array([1.0, 3, 0, 0, 4])
    assert_array_equal(pricing.attraction(x, np.full(5, 2.0), LOWER, UPPER), [-2, 2, 2, 2, -INF])
    assert_array_equal(pricing.attraction(x, np.full(5, -2.0), LOWER, UPPER), [2, -2, 2, 2, -INF])


def test_columns_rest_on_the_cheaper_finite_bound():
    assert_array_equal(pricing.rest(np.ones(5), LOWER, UPPER), [1, 3, -2, 0, 4])
    assert_array_equal(pricing.rest(-np.ones(5), LOWER, UPPER), [1, 3, 5, 0, 4])


def test_project_clips_and_marks_the_columns_strictly_inside(random):
    z, previous, c = np.array([1.0, 7, 0, -6, 9]), random.normal(size=5), random.normal(size=5)
    x, inside, *sums = penalty.project(z, previous, c, LOWER, UPPER)
    assert_array_equal(x, [1, 3, 0, -6, 4])
    assert_array_equal(inside, [0, 0, 1, 1, 0])
    move = x - previous
    assert sums == pytest.approx([c @ x, x @ x, move @ move, x @ move], rel=1e-14)
