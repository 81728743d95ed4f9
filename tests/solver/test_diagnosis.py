import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from tests.lps import INF
from tests.reference import Answer, assert_solved


@pytest.mark.parametrize("method", ["golikov", "ipm"])
@pytest.mark.parametrize("seed", range(3))
def test_rays_through_free_columns_and_equations_hold_to_the_last_digit(method, seed):
    random = np.random.default_rng(seed)
    A = random.integers(-9, 10, (8, 20)).astype(float)
    A[-1] = 3 * A[0] - 7 * A[1]
    b = A @ np.ones(20)
    conflict = b + np.eye(8)[-1]
    infeasible = dlp.Problem(np.zeros(20), A, conflict, conflict, lower=-INF)
    assert_solved(infeasible, dlp.solve(infeasible, method), Answer("infeasible"))
    unbounded = dlp.Problem(random.normal(size=20), A, b, b, lower=-INF)
    assert_solved(unbounded, dlp.solve(unbounded, method), Answer("unbounded"))


def test_a_feasible_lp_whose_solution_is_huge_is_not_called_infeasible():
    result = dlp.solve(dlp.Problem([1, 0], [[1e-12, -1]], 1e3, INF))
    assert result.status == "optimal"
    assert_allclose(result.objective, 1e15, rtol=1e-8)


def test_a_bounded_lp_whose_optimum_is_huge_is_not_called_unbounded():
    result = dlp.solve(dlp.Problem([-1, 0], [[1e-12, 1]], -INF, 1e3))
    assert result.status == "optimal"
    assert_allclose(result.objective, -1e15, rtol=1e-8)
