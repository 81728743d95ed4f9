"""The kernels that look at each column's numbers alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dlp.kernels import pricing
from dlp.methods.generalized_newton import kernels as penalty

INF = np.inf

# One column each: bounded below, bounded above, boxed, free, fixed.
LOWER = np.array([1, -INF, -2, -INF, 4])
UPPER = np.array([INF, 3, 5, INF, 4])


@pytest.mark.parametrize(
    ("sign", "far", "gap", "remote"),
    [(1, 9, 6, [1, 3]), (1, 2, 1, [1, 2, 3]), (-1, 9, 3, [0, 3]), (0, 9, 0, [])],
)
def test_each_reduced_cost_meets_the_bound_of_its_sign_if_that_is_near(sign, far, gap, remote):
    x, z = np.array([2.0, 2, 3, -4, 4]), np.full(5, float(sign))
    sums, columns = pricing.complementarity(x, z, np.full(5, 2.0), LOWER, UPPER, float(far))
    assert sums.tolist() == [14, 30, gap, gap, 0]
    assert_array_equal(columns, remote)


def sums_of(x, z):
    return pricing.complementarity(np.array(x, float), z, np.zeros(5), LOWER, UPPER, 9.0)[0]


@pytest.mark.parametrize(("x", "outside"), [([0, 0, 0, 0, 4], 1 / 2), ([1, 4, 0, 0, 4], 1 / 4)])
def test_it_is_measured_how_far_x_is_outside_its_bounds(x, outside):
    assert sums_of(x, np.zeros(5))[4] == outside


@pytest.mark.parametrize("column", range(5))
def test_no_nan_vanishes(column):
    zeros, spoilt = np.zeros(5), np.where(np.arange(5) == column, np.nan, 0.0)
    assert np.isnan(sums_of(spoilt, zeros)[0])
    assert np.isnan(sums_of(zeros, spoilt)[2])


def test_attraction_is_positive_only_where_x_can_move_downhill():
    x = np.array([1.0, 3, 0, 0, 4])
    assert_array_equal(pricing.attraction(x, np.full(5, 2.0), LOWER, UPPER), [-2, 2, 2, 2, -INF])
    assert_array_equal(pricing.attraction(x, np.full(5, -2.0), LOWER, UPPER), [2, -2, 2, 2, -INF])


def test_a_nonbasic_column_is_on_the_cheaper_bound_that_is_within_the_horizon():
    assert_array_equal(pricing.nonbasic(np.ones(5), LOWER, UPPER, INF), [1, 3, -2, 0, 4])
    assert_array_equal(pricing.nonbasic(-np.ones(5), LOWER, UPPER, INF), [1, 3, 5, 0, 4])
    assert_array_equal(pricing.nonbasic(-np.ones(5), LOWER, UPPER, 2.5), [1, 0, -2, 0, 4])


def test_project_clips_and_marks_the_columns_strictly_inside(random):
    z, previous, c = np.array([1.0, 7, 0, -6, 9]), random.normal(size=5), random.normal(size=5)
    x, inside, *sums = penalty.project(z, previous, c, LOWER, UPPER)
    assert_array_equal(x, [1, 3, 0, -6, 4])
    assert_array_equal(inside, [0, 0, 1, 1, 0])
    move = x - previous
    assert sums == pytest.approx([c @ x, x @ x, move @ move, x @ move], rel=1e-14)
