from dataclasses import replace

import numpy as np
import pytest

import dlp
from tests.corpus import FOLDER, needs_corpus
from tests.oracle.families import grade
from tests.oracle.squares import FAMILIES, case
from tests.squares import INF, PUBLISHED_TOLERANCE, planted, published_optima, read_public


@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_numbers_get_the_exact_answer(family):
    for seed in range(3):
        drawn = case(family, seed)
        result = dlp.solve(dlp.Problem(*drawn.arrays, quadratic=drawn.q), threads=1)
        assert grade(drawn.exact(), result.status, result.objective) == "right", seed


@pytest.mark.parametrize("method", ["auto", "ipm", "golikov"])
@pytest.mark.parametrize(("c", "q"), [(-1, 1e-12), (-1e-9, 1e-20), (-1e-15, 1e-32)])
def test_a_tiny_square_has_a_far_optimum(method, c, q):
    problem = dlp.Problem([c, 0], [[1, -1]], 1, 1, quadratic=[q, 0])
    result = dlp.solve(problem, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-c * c / q / 2, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "ipm", "golikov"])
def test_a_ray_leaves_the_squared_columns_alone(method):
    problem = dlp.Problem([-5, -1, 0], [[1, 1, -1]], 1, 1, quadratic=[1e-9, 0, 0])
    result = dlp.solve(problem, method)
    assert result.status == "unbounded"
    assert result.ray / result.ray[1] == pytest.approx([0, 1, 1], rel=2e-15, abs=0)


@pytest.mark.parametrize("local", [None, "groups", "subproblems"])
def test_squares_do_not_hide_a_conflict(local):
    problem = planted(3, local=local, blank=lambda A: np.copyto(A[1], A[0])).problem
    lower, upper = np.array(problem.row_lower), np.array(problem.row_upper)
    lower[:2], upper[:2] = (1, -INF), (INF, 0)
    assert dlp.solve(replace(problem, row_lower=lower, row_upper=upper)).status == "infeasible"


@pytest.mark.parametrize("local", [None, "groups"])
def test_the_active_set_finishes_a_point_to_its_last_digits(local):
    known = planted(4, local=local)
    result, squared = dlp.solve(known.problem, "ipm", tol=1e-13), known.problem.quadratic > 0
    assert result.status == "optimal"
    assert result.x[squared] == pytest.approx(known.x[squared], abs=1e-11)


@pytest.mark.parametrize("steps", [1, 3, 5])
@pytest.mark.parametrize("local", [None, "groups"])
def test_squares_give_a_bound_at_any_limit(local, steps):
    known = planted(5, squared=1.0, local=local)
    result = dlp.solve(known.problem, "ipm", max_iter=steps)
    assert result.status == "iteration_limit"
    assert -INF < result.bound <= known.objective


def test_at_a_limit_the_best_point_may_lie_inside_a_line():
    problem = dlp.Problem([-1] * 4, [[1] * 4], None, 1000, quadratic=1.0)
    result = dlp.solve(problem, "ipm", max_iter=1)
    assert result.feasible
    assert result.objective == pytest.approx(-2)


@needs_corpus
@pytest.mark.parametrize("name", ["aug3dcqp", "boyd1", "huestis", "primalc1", "qpcboei1", "ubh1"])
def test_a_public_problem(name):
    folder = FOLDER.parent / "qp"
    result = dlp.solve(read_public(folder, name))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(published_optima(folder)[name], PUBLISHED_TOLERANCE)


@pytest.mark.parametrize(("family", "seed"), [("mixed", 31), ("mixed", 32)])
def test_very_uneven_squares_do_not_make_the_active_set_singular(family, seed):
    drawn = case(family, seed)
    result = dlp.solve(dlp.Problem(*drawn.arrays, quadratic=drawn.q), threads=1)
    assert grade(drawn.exact(), result.status, result.objective) == "right"
