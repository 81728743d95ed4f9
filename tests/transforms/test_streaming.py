"""The reductions, and that a result is in the user's terms after them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp import Problem
from dlp.transforms.presolve.streaming import StreamingPresolve, short_rows
from dlp.transforms.standard import StandardForm
from tests.lps import FACTORY, INF, dense, negated, sparse
from tests.passes import lp_of
from tests.reference import assert_solved


@pytest.fixture(params=[sparse, dense])
def solved(request):
    def solved(problem):
        result = dlp.solve(request.param(problem))
        assert_solved(problem, result)
        return result

    return solved


def test_singleton_rows_become_bounds():
    lp = StreamingPresolve(lp_of(FACTORY.problem), [short_rows]).lp
    assert_array_equal(lp.row_upper, [INF, INF, 18])
    assert_array_equal(np.concatenate([block.upper for block in lp.stream(lp.block)]), [4, 6])


def test_empty_free_and_singleton_rows_leave_the_newton_system():
    A = [[0, 0, 0], [1, 1, 1], [2, 0, 0], [0, 1, 5], [1, 2, 3]]
    problem = Problem(1.0, A, [-1, -INF, 1, 6, 4], [1, INF, 9, 9, 9], [0, 0, 1], [9, 9, 1])
    assert StandardForm(lp_of(problem)).rows == 1


@pytest.mark.parametrize(("c", "coefficient"), [(3, 2), (3, -2), (-3, 2), (-3, -2)])
def test_a_singleton_row_gets_its_dual_back(solved, c, coefficient):
    problem = Problem([c], [[coefficient]], -4, 6, lower=-INF)
    assert_allclose(solved(problem).y, [c / coefficient])
    assert_allclose(solved(negated(problem)).y, [-c / coefficient])


def test_only_the_tightest_singleton_row_has_a_dual(solved):
    result = solved(Problem([6], [[1], [2], [3]], [1, 8, 6], INF))
    assert_allclose(result.y, [0, 3, 0])


def test_a_singleton_row_looser_than_the_bound_has_no_dual(solved):
    assert solved(Problem([1], [[1]], 1, INF, lower=2)).y.tolist() == [0]


def test_a_singleton_row_may_fix_its_column(solved):
    result = solved(Problem([5, 1], [[2, 0], [1, 1]], [6, 7], [6, INF]))
    assert_allclose(result.x, [3, 4])
    assert_allclose(result.y, [2, 1])


def test_bounds_that_cross_by_rounding_alone_are_no_conflict(solved):
    assert solved(Problem([1], [[0.1], [1]], [0.1 * 3, -INF], [INF, 3])).status == "optimal"


@pytest.mark.parametrize(
    ("problem", "rows"),
    [
        (Problem([1, 1], [[1, 0], [1, 1], [2, 0]], [3, 0, -INF], [INF, 50, 4]), [0, 2]),
        (Problem([1, 1], [[1, 1], [0, 1]], [0, 3], INF, upper=2), [1]),
        (Problem([1, 1], [[1, 1], [0, 0]], 1, INF), [1]),
        (Problem([1, 1], [[1, 1], [0, 2]], 3, INF, lower=[0, 1], upper=[INF, 1]), [1]),
    ],
    ids=["two-singletons", "singleton-and-bound", "empty-row", "only-fixed-columns"],
)
def test_a_conflict_is_proved_by_the_rows_at_fault(solved, problem, rows):
    result = solved(problem)
    assert result.status == "infeasible"
    assert np.flatnonzero(result.ray).tolist() == rows


def test_an_empty_row_that_is_met_has_no_dual(solved):
    assert_allclose(solved(Problem([2, 3], [[0, 0], [1, 1]], [0, 1], [0, 1])).y, [0, 2])


def test_fixed_columns_count_in_the_rows_and_the_objective(solved):
    result = solved(Problem([1, 2, 10], [[1, 1, 2]], 7, 7, [0, 0, 3], [INF, INF, 3]))
    assert result.x[2] == 3
    assert result.objective == pytest.approx(31)


def test_empty_columns_go_exactly_to_their_cheaper_bound(solved):
    lower, upper = [0, 0, -2, -2, 1, -INF], [INF, INF, 5, 5, 4, INF]
    result = solved(Problem([1, 2, 1, -1, 0, 0], [[1, 1, 0, 0, 0, 0]], 1, 1, lower, upper))
    assert result.x[2:].tolist() == [-2, 5, 1, 0]


def test_an_empty_column_with_no_cheaper_bound_is_a_ray(solved):
    result = solved(Problem([1, 2, -1], [[1, 1, 0]], 1, 1))
    assert result.status == "unbounded"
    assert np.flatnonzero(result.ray).tolist() == [2]
