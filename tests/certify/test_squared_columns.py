"""The certificate's treatment of squares. Each expected value is worked out by hand."""

from dataclasses import astuple

import numpy as np
import pytest

from dlp import Groups, Problem, certify
from dlp.certify import Point
from dlp.certify.bounds import dual_bound
from tests.lps import INF
from tests.passes import lp_of, spread


def verdict(problem, x, y):
    lp = lp_of(problem)
    return certify.certify(lp, Point(spread(lp, x), np.array(y, float)))


def shared(lower, upper):
    """The optimum is x = (4, 2, 1) and y = 4, with the objective 14."""
    return Problem([0, 0, 0], [[1, 1, 1]], 7, 7, lower, upper, quadratic=[1, 2, 4])


@pytest.mark.parametrize("bounds", [(0, 9), (0, INF), (-INF, INF), (-1e15, 1e15)])
def test_an_exact_optimum_has_no_residual(bounds):
    found = verdict(shared(*bounds), [4, 2, 1], [4])
    assert (found.objective, *astuple(found.residuals)) == (14, 0, 0, 0)


def test_a_near_bound_holds_the_gradient_to_the_first_order():
    found = verdict(shared(0, 9), [5, 1, 1], [4])  # z = (1, -2, 0)
    gap = 1 * 5 + 2 * 8
    assert astuple(found.residuals) == pytest.approx((0, 0, gap / (1 + 15.5 + abs(15.5 - gap))))


@pytest.mark.parametrize("far", [INF, 1e15])
def test_without_a_near_bound_the_gap_is_what_the_columns_could_gain(far):
    found = verdict(shared(-far, far), [5, 1, 1], [4])
    assert astuple(found.residuals) == pytest.approx((0, 2 / (1 + 2 + 4), 1.5 / (1 + 15.5 + 14)))


def test_a_tiny_gradient_does_not_hide_a_far_optimum():
    found = verdict(Problem([-1e-9], [[1]], 0, INF, quadratic=1e-20), [0], [0])
    assert found.residuals.dual < 1e-8
    assert found.residuals.gap == pytest.approx(50 / 51)


def test_the_objective_keeps_its_digits_where_its_terms_cancel():
    w = 3.0 * 2**25
    problem = Problem([-3 * w], [[1]], 0, INF, quadratic=3, offset=1.5 * w * w)
    assert verdict(problem, [w + 2**-10], [0]).objective == pytest.approx(1.5 * 2**-20, rel=1e-6)


@pytest.mark.parametrize(
    ("bounds", "y", "expected"),
    [
        ((-INF, INF), 2, 14 - 3.5),  # x = (2, 1, 1/2)
        ((0, 9), 4, 14),
        ((0, INF), -1, -7),  # x = 0
        ((0, 3), 8, 56 - 19.5 - 15 - 8),  # x = (3, 3, 2)
    ],
)
def test_any_y_gives_the_bound_of_its_lagrangian(bounds, y, expected):
    lp = lp_of(shared(*bounds))
    for x in ([0, 0, 0], [1, 2, 3]):
        bound = dual_bound(lp, spread(lp, x), np.array([y], float))
        assert expected - 1e-10 < bound <= expected


def test_a_groups_dual_follows_the_gradient():
    groups = Groups([0, 0, 0], 7, 7)
    problem = Problem([0, 0, 0], [[1, 0, 0]], None, 9, quadratic=[1, 2, 4], groups=groups)
    assert verdict(problem, [4, 2, 1], [0]).residuals.worst == 0
    assert verdict(problem, [5, 1, 1], [0]).residuals.gap > 0.1


def test_no_direction_may_move_a_squared_column():
    lp = lp_of(Problem([-1, -1], [[1, 1]], 0, INF, quadratic=[1e-30, 0]))
    assert certify.check_column_ray(lp, spread(lp, [0, 1])).proves
    assert not certify.check_column_ray(lp, spread(lp, [1e-20, 1])).proves
