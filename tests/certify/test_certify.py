from dataclasses import astuple, replace

import numpy as np
import pytest

from dlp import Problem, Status, certify
from dlp.certify import Point, RayCheck
from tests import reference
from tests.lps import CONTRADICTION, CORRIDOR, DIET, INF, MIXED, dense, random_lp, sparse
from tests.passes import lp_of, spread

TOL = 1e-8
PROOF, NO_PROOF = RayCheck(gain=1.0, violation=0.0), RayCheck(gain=1.0, violation=1e-12)


def verdict(problem, x, y):
    lp = lp_of(problem)
    return certify.certify(lp, Point(spread(lp, x), np.array(y, float)))


def row_ray_proves(problem, y):
    return certify.check_row_ray(lp_of(problem), np.array(y, float)).proves


def column_ray_proves(problem, d):
    lp = lp_of(problem)
    return certify.check_column_ray(lp, spread(lp, d)).proves


@pytest.mark.parametrize("known", [DIET, MIXED])
def test_an_exact_optimum_has_no_residual(known):
    found = verdict(known.problem, known.x, known.y)
    assert astuple(found.residuals) == (0, 0, 0)
    assert found.objective == known.objective
    assert certify.status(found, TOL) == Status.OPTIMAL


@pytest.mark.parametrize("layout", [sparse, dense])
@pytest.mark.parametrize("seed", range(5))
def test_residuals_of_any_point_follow_the_definition(layout, seed):
    problem, random = layout(random_lp(seed, 9, 25)), np.random.default_rng(seed)
    x = np.clip(random.normal(size=25), problem.lower, problem.upper)
    found = verdict(problem, x, random.normal(size=9))
    assert astuple(found.residuals) == pytest.approx(reference.residuals(problem, x, found.point.y))


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ((4.5, 0, 0), DIET.y, (1.5 / (1 + 6 + 4.5), 0, 0)),
        (DIET.x, (2.25, 0), (0, 0.25 / (1 + 2 + 2.25), 0)),
        ((4, 1, 0), DIET.y, (0, 0, 2 / (1 + 21 + 19))),
    ],
    ids=["primal", "dual", "gap"],
)
def test_each_residual_alone_denies_optimality(x, y, expected):
    found = verdict(DIET.problem, x, y)
    assert astuple(found.residuals) == pytest.approx(expected)
    assert certify.status(found, TOL) == Status.INACCURATE


def test_x_outside_its_bounds_is_not_feasible():
    assert not verdict(DIET.problem, (4, 1, -0.001), DIET.y).is_feasible(TOL)


def test_a_multiplier_with_no_row_bound_to_rest_on_is_dropped():
    assert verdict(MIXED.problem, MIXED.x, (1, 2, 5, 7)).point.y.tolist() == [1, 2, 0, 0]


@pytest.mark.parametrize("bad", [np.nan, INF, -INF])
@pytest.mark.parametrize("place", range(7))
def test_a_point_that_is_not_finite_is_a_numerical_error(bad, place):
    entries = np.array(MIXED.x + MIXED.y, float)
    entries[place] = bad
    with np.errstate(invalid="ignore"):
        found = verdict(MIXED.problem, entries[:5], entries[5:])
    assert certify.status(found, TOL) == Status.NUMERICAL_ERROR


def test_a_huge_bound_hides_no_violation_in_another_row():
    problem = Problem([0, 0], np.eye(2), [1e15, 1], [1e15, 1])
    assert verdict(problem, (1e15, 0), (0, 0)).residuals.primal == 0.5


def test_a_huge_bound_hides_no_violation_of_its_own_row():
    assert verdict(Problem([0], [[1]], 1, 1e15), [0], [0]).residuals.primal == 0.5


def test_a_huge_cost_hides_no_other_column():
    assert verdict(Problem([1e15, -1], [[1, 1]], 0, INF), (0, 0), [0]).residuals.dual == 0.5


@pytest.mark.parametrize("level", [1e9, 1e12])
def test_a_huge_x_hides_no_violation(level):
    problem = Problem([0, 0], [[1, -1]], 1, INF)
    allowance = 1 + 1 + 100 * (1 + 1) + 1e-6 * 2 * level
    assert verdict(problem, (level, level), [0]).residuals.primal == pytest.approx(1 / allowance)


def test_a_huge_y_hides_no_column_that_improves_without_end():
    problem = Problem([-1], [[1], [-1]], 0, 0)
    assert verdict(problem, [0], (1e9, 1e9)).residuals.dual == pytest.approx(1 / 2202)


@pytest.mark.parametrize("layout", [sparse, dense])
def test_sums_that_cancel_are_compensated(layout):
    """In plain sums the 0.25 is lost beside 2^60, from the row and from the objective."""
    problem = layout(Problem([1, 1, -1], [[1, 1, -1]], 0.25, 0.25))
    found = verdict(problem, (2.0**60, 0.25, 2.0**60), [1])
    assert (found.objective, *astuple(found.residuals)) == (0.25, 0, 0, 0)


def test_the_rounding_of_y_is_not_multiplied_by_a_far_bound():
    problem = Problem([1], [[3]], 1, 1, lower=-1e15, upper=1e15)
    assert verdict(problem, [1 / 3], [np.nextafter(1 / 3, 1)]).is_optimal(TOL)
    assert not verdict(problem, [1 / 3], [1 / 3 + 1e-13]).is_optimal(TOL)


def test_a_tiny_reduced_cost_on_a_huge_bound_shows_in_the_gap():
    problem = Problem([-1e-12], [[1]], 0, INF, upper=1e15)
    assert not verdict(problem, [0], [0]).is_optimal(TOL)


@pytest.mark.parametrize("size", [1e-100, 1.0, 1e100])
def test_a_ray_proves_at_any_size(size):
    assert row_ray_proves(CONTRADICTION.problem, [-size, size, 0])
    assert column_ray_proves(CORRIDOR.problem, [size, size])


@pytest.mark.parametrize("size", [1e-100, 1.0])
@pytest.mark.parametrize(
    "y",
    [(0, 0, 0), (-4, 1, 0), (-3, 1, 0), (-1, 1 + 1e-6, 0), (1, -1, 0), (-1, 1, np.nan)],
    ids=["zero", "a-loss", "no-gain", "column-unbounded", "row-unbounded", "nan"],
)
def test_a_faulty_row_ray_proves_nothing(y, size):
    assert not row_ray_proves(CONTRADICTION.problem, size * np.array(y))


def test_a_row_ray_counts_the_bounds_on_x():
    problem = Problem([0, 0], [[1, 1]], 3, INF, upper=1)
    assert row_ray_proves(problem, [1])
    assert not row_ray_proves(replace(problem, upper=1.5), [1])


def test_a_gain_that_is_only_rounding_proves_nothing():
    assert not row_ray_proves(Problem([0], [[1]], 0.1 + 0.2, INF, upper=0.3), [1])


@pytest.mark.parametrize("excess", [1e-10, 1e-13, 2.0**-52])
def test_a_ray_whose_gain_is_its_own_error_proves_nothing(excess):
    twice = Problem([0, 0], [[1, 1], [1, 1]], 1, 1)
    assert not row_ray_proves(twice, [1 + excess, -1])
    level = Problem([-1, 1], [[1, -1]], 0, 0)
    assert not column_ray_proves(level, [1 + excess, 1])


@pytest.mark.parametrize("tilt", [1e-9, 1e-12, 1e-14])
def test_rows_that_meet_far_away_have_no_ray(tilt):
    A = np.array([[1, -1], [1, -1 - tilt]])
    assert not row_ray_proves(Problem([0, 0], A, [1, -INF], [INF, 0]), [1, -1])
    assert not column_ray_proves(Problem([-1, 0], A, [-INF, 0], [1, INF]), [1, 1])


def test_noise_on_a_row_with_a_huge_bound_proves_nothing():
    """x1 = x2 = 1e15 is feasible. The last entry is all of the gain, and cancels with nothing."""
    problem = Problem([0, 0], [[1, -1], [1, -1], [1, 1]], [0, 0, 2e15], [0, 0, INF])
    assert not row_ray_proves(problem, [1, -1, 1e-15])


def test_a_ray_in_doubles_proves_a_conflict_within_far_bounds():
    problem = Problem([0], [[3], [1]], [3, -INF], [INF, 0], lower=-1e17, upper=1e17)
    assert row_ray_proves(problem, [1 / 3, -1])


def test_a_small_coefficient_is_not_taken_for_zero():
    assert not row_ray_proves(Problem([0], [[1e-12]], 1, INF), [1])
    assert not column_ray_proves(Problem([-1], [[1e-12]], -INF, 1), [1])


@pytest.mark.parametrize(
    ("change", "d"),
    [
        ({}, (0, 0)),
        ({}, (1, 1 + 1e-6)),
        ({}, (1, np.nan)),
        ({"maximize": False}, (1, 1)),
        ({"c": [1, -1]}, (1, 1)),
        ({"upper": [INF, 1e15]}, (1, 1)),
        ({"maximize": False}, (-1, -1)),
    ],
    ids=["zero", "row-blocks", "nan", "uphill", "level", "upper-blocks", "lower-blocks"],
)
def test_a_faulty_column_ray_proves_nothing(change, d):
    assert not column_ray_proves(replace(CORRIDOR.problem, **change), d)


@pytest.mark.parametrize(
    ("x", "circumstances", "expected"),
    [
        ((0, 0, 0), {"row_ray": PROOF}, "infeasible"),
        ((0, 0, 0), {"row_ray": NO_PROOF}, "inaccurate"),
        ((9, 9, 9), {"column_ray": PROOF}, "unbounded"),
        ((9, 9, 9), {"column_ray": NO_PROOF}, "inaccurate"),
        ((0, 0, 0), {"column_ray": PROOF}, "inaccurate"),
        ((0, 0, 0), {"stopped": Status.TIME_LIMIT}, "time_limit"),
        (DIET.x, {"stopped": Status.TIME_LIMIT}, "optimal"),
        (DIET.x, {"finished": False}, "inaccurate"),
    ],
)
def test_status(x, circumstances, expected):
    assert certify.status(verdict(DIET.problem, x, DIET.y), TOL, **circumstances) == expected
