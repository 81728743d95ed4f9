from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp import Problem
from tests.lps import INF, random_lp
from tests.reference import Answer, assert_solved


def test_it_ends_inside_the_optimal_face():
    result = dlp.solve(Problem([1, 1, 1, 2], [[1, 1, 1, 1]], 3, 3), "ipm")
    assert result.x == pytest.approx([1, 1, 1, 0], abs=1e-6)


def test_klee_and_mintys_cube_is_no_obstacle():
    i, j = np.indices((10, 10))
    A = np.tril(2.0 ** (i - j + 1), -1) + np.eye(10)
    cube = Problem(2.0 ** np.arange(9, -1, -1), A, -INF, 5.0 ** np.arange(1, 11), maximize=True)
    result = dlp.solve(cube, "ipm")
    assert_solved(cube, result, Answer("optimal", 5.0**10))
    assert result.iterations < 100  # the cube has 1,024 vertices


WITHOUT_INTERIOR = {
    "one-feasible-point": Problem([1, -1, 2], [[1, 1, 1]], 0, 0),
    "equation-as-two-rows": Problem([1, 2], [[1, 1], [1, 1]], [1, -INF], [INF, 1]),
    "split-free-column": Problem([1, -1, 3], [[1, -1, 1]], -2, -2),
    "repeated-free-column": Problem([1, 1, 3], [[1, 1, 1]], 2, 2, lower=[-INF, -INF, 0]),
    "narrow-box": Problem([1, -1, 0], [[1, 1, 1]], 3, 3, lower=1, upper=1 + 1e-12),
    "no-objective": replace(random_lp(0, 10, 30), c=0.0),
}


@pytest.mark.parametrize("problem", WITHOUT_INTERIOR.values(), ids=WITHOUT_INTERIOR)
def test_an_lp_with_no_central_path(problem):
    assert_solved(problem, dlp.solve(problem, "ipm"))


def test_more_rows_than_columns():
    problem = random_lp(0, 60, 10, column_kinds=["free"], row_kinds=["lower", "upper", "boxed"])
    assert_solved(problem, dlp.solve(problem, "ipm"))
