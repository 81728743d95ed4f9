from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp import InputError, Problem
from tests.lps import CONTRADICTION, CORRIDOR, INF, MIXED, negated, random_lp, rescaled, wide_lp
from tests.reference import assert_solved, assert_truthful, projection

# Every x >= 0 with x1 + x2 + x3 = 3 and x4 = 0 is optimal.
TRIANGLE = Problem([1, 1, 1, 2], [[1, 1, 1, 1]], 3, 3)


def with_many_optima(problem, share, seed=0):
    """The same rows and bounds, with costs under which that share of the columns is indifferent."""
    random = np.random.default_rng(seed)
    y = random.random(problem.shape[0]) * (problem.row_lower == problem.row_upper)
    z = random.uniform(0.1, 1, problem.c.size) * (random.random(problem.c.size) > share)
    return replace(problem, c=problem.A.T @ y + z * np.isfinite(problem.lower))


@pytest.mark.parametrize("beta", [0.05, 10, 1e4])
def test_any_fixed_beta_reaches_the_optimum(beta):
    for problem in (MIXED.problem, random_lp(0, 4, 12, integers=True)):
        assert_solved(problem, dlp.solve(problem, "golikov", beta=beta))


def test_a_small_beta_takes_more_steps():
    small, large = (dlp.solve(TRIANGLE, "golikov", beta=beta) for beta in (0.01, 100))
    assert small.status == large.status == "optimal"
    assert small.iterations > 5 * large.iterations


@pytest.mark.parametrize("beta", [0, -1, INF, np.nan, "1", True])
def test_beta_must_be_a_positive_number(beta):
    with pytest.raises(InputError, match="beta"):
        dlp.solve(TRIANGLE, "golikov", beta=beta)


@pytest.mark.parametrize(
    ("target", "nearest"),
    [(0, (1, 1, 1, 0)), ((5, 4, 0, 9), (2, 1, 0, 0)), ((0.5, 0.5, 2, 0), (0.5, 0.5, 2, 0))],
)
def test_projections_on_a_triangle(target, nearest):
    for problem in (TRIANGLE, negated(TRIANGLE)):
        result = dlp.solve(problem, "golikov", project=target)
        assert_solved(problem, result)
        assert_allclose(result.x, nearest, atol=1e-7)


SMALL = {
    "equations": random_lp(0, 6, 40, column_kinds=["lower"], row_kinds=["fixed"]),
    "inequalities": random_lp(1, 6, 40, column_kinds=["lower"], row_kinds=["lower", "boxed"]),
    "every-kind": random_lp(2, 10, 40),
    "uneven-units": rescaled(random_lp(3, 6, 40), 0, octaves=3),
}


def assert_projects(problem, target, **options):
    result = dlp.solve(problem, "golikov", project=target, **options)
    assert_solved(problem, result)
    assert_allclose(result.x, projection(problem, target), atol=1e-5)
    return result


@pytest.mark.parametrize("least_norm", [True, False])
@pytest.mark.parametrize("problem", SMALL.values(), ids=SMALL)
def test_a_projection_agrees_with_a_qp_solver(problem, least_norm):
    target = 0 if least_norm else 3 * np.random.default_rng(0).normal(size=40)
    assert_projects(with_many_optima(problem, share=0.6), target)


@pytest.mark.parametrize("least_norm", [True, False])
@pytest.mark.parametrize("screening", [True, False])
def test_a_projection_of_a_wide_lp(screening, least_norm):
    target = 0 if least_norm else np.random.default_rng(0).normal(size=10_000)
    problem = with_many_optima(wide_lp(upper=2.0), share=0.02)
    result = assert_projects(problem, target, screening=screening)
    assert (result.history[0].columns < 10_000) == screening


def test_an_optimal_point_that_is_not_yet_the_projection_is_not_called_optimal():
    problem = Problem([0, 0], [[1, -1]], 0, 0)  # so that the origin, where it starts, is optimal
    result = dlp.solve(problem, "golikov", project=(1, 3), max_iter=0)
    assert result.status == "iteration_limit"
    assert_truthful(problem, result)


@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR])
@pytest.mark.parametrize("parameters", [{"project": 0}, {"beta": 1.0}], ids=str)
def test_an_lp_with_no_optimum_is_still_diagnosed(known, parameters):
    result = dlp.solve(known.problem, "golikov", max_iter=1000, **parameters)
    assert_solved(known.problem, result, known)


@pytest.mark.parametrize("target", [(1, 2), np.nan, (0, 0, 0, INF), "origin", np.eye(4)], ids=str)
def test_a_bad_target_is_refused(target):
    with pytest.raises(InputError, match="project"):
        dlp.solve(TRIANGLE, "golikov", project=target)


def test_far_bounds_never_turn_a_projection_into_another_optimum():
    for seed in range(6):
        problem = with_many_optima(wide_lp(seed, rows=4, cols=60), share=0.6)
        target = np.random.default_rng(seed).normal(size=60)
        result = dlp.solve(replace(problem, upper=1e15), "golikov", project=target)
        assert_allclose(result.x, projection(problem, target), atol=1e-5)
