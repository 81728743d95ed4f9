from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp import Problem
from tests.lps import INF
from tests.projections import banded_survey, seeded_projection
from tests.reference import projection


def nearest(problem, target, **keywords):
    result = dlp.solve(problem, "golikov", project=target, **keywords)
    assert result.status == "optimal"
    assert result.details["projection_error"] <= 1e-8
    return result


@pytest.mark.parametrize("rows", [1e-12, 1e-3, 1, 1e4, 1e8, 1e12])
@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_the_units_make_no_difference(rows, size):
    """The foot of the perpendicular from (0, 1) to x + 2 y = 7, where the other row is slack."""
    A, bounds = rows * np.array([[1, 2], [1, -1]]), rows * size * np.array([[7, -INF], [20, 4]])
    result = nearest(Problem([0, 0], A, *bounds, 0, 10 * size), (0, size))
    assert_allclose(result.x, (size, 3 * size), rtol=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_rows_in_mixed_units(seed):
    plain, in_units, target = seeded_projection(seed)
    assert_allclose(nearest(in_units, target).x, projection(plain, target), atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("cost", [1e-12, 1, 1e12])
@pytest.mark.parametrize("margin", [1e-7, 1, 1e9])
def test_a_column_that_is_dearer_by_any_margin_is_off_the_face(cost, margin):
    problem = Problem(cost * np.array([1, 1, 1 + margin]), [[1, 1, 1]], 4, 4)
    assert_allclose(nearest(problem, (1, 0, 50)).x, (2.5, 1.5, 0), atol=1e-12)


def test_costs_that_tie_but_for_their_rounding_are_ties():
    problem = Problem([0.1 + 0.2, 0.3], [[1, 1]], 2, INF)
    assert_allclose(nearest(problem, 0).x, (1, 1))


@pytest.mark.parametrize("band", [0, 0.002, 0.05])
def test_banded_totals_take_few_passes(band):
    problem = banded_survey(3000, 40, band)
    result = nearest(problem, 1)
    A, x = problem.A, result.x
    assert (A @ x >= problem.row_lower * (1 - 1e-13)).all()
    assert (A @ x <= problem.row_upper * (1 + 1e-13)).all()
    # Clarabel's x is good to only five digits, but no feasible x may be further away than it.
    units = 1 / np.maximum(problem.row_upper, 1)
    bounds = problem.row_lower * units, problem.row_upper * units
    theirs = projection(Problem(problem.c, A * units[:, None], *bounds, 0.5, 1.5), 1)
    assert np.linalg.norm(x - 1) <= np.linalg.norm(theirs - 1) * (1 + 1e-12)
    assert result.passes <= 40


@pytest.mark.parametrize("discrepancy", [0, 1e-15, 1e-12, 1e-9])
def test_a_total_of_totals_that_is_off_in_its_last_digits(discrepancy):
    totals = 1e6 * np.array([3, 5, 8 * (1 + discrepancy)])
    A = 1e6 * np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]])
    result = nearest(Problem(np.zeros(4), A, totals, totals), (0, 1, 0, 1))
    assert_allclose(result.x, (1, 2, 2, 3), rtol=1e-8)


def test_many_more_rows_than_columns():
    """Tangents of the unit circle, one of which touches it on the way to the target."""
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    problem = Problem([0, 0], np.c_[np.cos(angles), np.sin(angles)], -INF, 1, -INF, INF)
    assert_allclose(nearest(problem, (5, 5)).x, (0.5**0.5, 0.5**0.5))


def test_an_empty_feasible_set_is_proved_so():
    problem = Problem([0, 0], [[1, 1], [1, 1]], [3, -INF], [INF, 2])
    assert dlp.solve(problem, "golikov", project=1).status == "infeasible"


def test_a_limit_on_the_face_leaves_an_optimum_that_is_not_called_optimal():
    problem, target = Problem([1, 1, 2], [[1, 1, 1]], 4, 4), (3, 0, 0)
    steps = nearest(problem, target).iterations
    result = dlp.solve(problem, "golikov", project=target, max_iter=steps - 1)
    assert result.status == "iteration_limit"
    assert result.objective == pytest.approx(4)


def test_a_saved_optimum_that_was_never_judged_as_a_projection_is_solved_again(tmp_path):
    from dlp.storage import Checkpoint

    problem = Problem([0, 0], [[1, 1]], 3, 9, 0, 5)
    nearest(problem, 1, checkpoint=tmp_path / "saves")
    checkpoint = Checkpoint(tmp_path / "saves", None)
    save = next(iter(checkpoint.saves()))
    corner = dlp.model.vector.DenseVector(np.array([3.0, 0.0]))
    earlier = replace(save.solution, x=corner, summary={**save.solution.summary, "details": {}})
    checkpoint.write(replace(save, sequence=save.sequence + 1, solution=earlier))
    assert_allclose(nearest(problem, 1, checkpoint=tmp_path / "saves").x, (1.5, 1.5))
