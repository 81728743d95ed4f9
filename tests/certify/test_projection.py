"""On x + y >= 3 and x <= 4, with x, y >= 0. The point nearest (1, 1) is (1.5, 1.5)."""

import numpy as np
import pytest

from dlp import Problem
from dlp.certify import Point
from dlp.certify.projection import projection_error
from dlp.model.vector import DenseVector
from tests.lps import INF
from tests.passes import lp_of

UNITS = pytest.mark.parametrize("unit", [1e-12, 1, 1e12])


def error(x, v, unit, c=(0, 0), y=(0, 0)):
    lp = lp_of(Problem(c, unit * np.array([[1, 1], [1, 0]]), [3 * unit, -INF], [INF, 4 * unit]))
    x, target = (lp.spread(DenseVector(np.array(each, float))) for each in (x, (1, 1)))
    return projection_error(lp, Point(x, np.array(y) / unit), target, np.array(v) / unit, 1e-8)


@UNITS
def test_the_projection_passes(unit):
    assert error((1.5, 1.5), (0.5, 0), unit) <= 1e-15


@UNITS
@pytest.mark.parametrize(
    ("x", "v", "expected"),
    [
        pytest.param((3, 0), (0.5, 0), 1.5 / 3, id="another feasible point"),
        pytest.param((2, 2), (1, 0), 1 / 4, id="a multiplier on a slack row"),
        pytest.param((1, 1), (0, 0), 1 / 2, id="a violated row"),
        pytest.param((2, 1), (0, 1), INF, id="a multiplier with no bound"),
    ],
)
def test_each_condition_is_checked(x, v, expected, unit):
    assert error(x, v, unit) == pytest.approx(expected, rel=1e-5)


@UNITS
def test_a_column_with_a_reduced_cost_is_held(unit):
    assert error((3, 0), (2, 0), unit, c=(1, 2), y=(1, 0)) <= 1e-15
    assert error((1.5, 1.5), (0.5, 0), unit, c=(1, 2), y=(1, 0)) == pytest.approx(1)
