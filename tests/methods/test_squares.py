"""golikov on problems with squares."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dlp
from tests.lps import INF
from tests.squares import planted
from tests.surveys import assert_best, calibration, survey


@pytest.mark.parametrize("local", [None, "groups", "subproblems"])
@pytest.mark.parametrize("squared", [1.0, 0.6, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_a_planted_optimum_is_found(seed, squared, local):
    case = planted(seed, squared=squared, local=local)
    result = dlp.solve(case.problem, "golikov")
    case.assert_solved_by(result)
    assert result.method == "golikov"


def test_without_bounds_it_is_one_linear_system():
    """x_j = y / q_j, and those add up to 7."""
    problem = dlp.Problem(0, np.ones((1, 3)), 7, 7, -INF, INF, quadratic=[1, 2, 4])
    result = dlp.solve(problem, "golikov")
    assert_allclose(result.x, (4, 2, 1))
    assert_allclose(result.y, 4)
    assert [record.step for record in result.history] == [0, 1]


@pytest.mark.parametrize("band", [0, 0.01])
@pytest.mark.parametrize("bounds", [(-INF, INF), (0, INF), (0.7, 1.3)])
def test_a_survey_takes_few_passes(bounds, band):
    problem = calibration(*survey(), *bounds, band=band)
    result = dlp.solve(problem)
    assert_best(problem, result)
    assert result.method == "golikov"
    assert result.passes <= 12


@pytest.mark.parametrize("objective", [1e-9, 1, 1e9])
def test_no_units_change_the_steps(objective):
    A, totals = survey()
    random = np.random.default_rng(0)
    rows, cols = 10 ** random.uniform(-6, 6, A.shape[0]), 10 ** random.uniform(-4, 4, A.shape[1])
    plain = dlp.solve(calibration(A, totals), "golikov")
    vectors = rows * totals, rows * totals, 0.6 / cols, 1.4 / cols
    scaled = dlp.Problem(
        -objective * cols, A * rows[:, None] * cols, *vectors, quadratic=objective * cols**2
    )
    result = dlp.solve(scaled, "golikov")
    assert result.status == "optimal"
    assert_allclose(result.x * cols, plain.x, rtol=1e-7)
    assert abs(result.iterations - plain.iterations) <= 1


def test_squares_that_differ_by_ten_orders():
    A, totals = survey()
    problem = calibration(A, totals, q=10 ** np.random.default_rng(0).uniform(-5, 5, A.shape[1]))
    assert_best(problem, dlp.solve(problem))


def with_slacks(problem, entries, **vectors):
    count = entries.shape[1]
    more = {
        name: np.append(vars(problem)[name], np.broadcast_to(v, count))
        for name, v in vectors.items()
    }
    return replace(problem, A=sparse.hstack([problem.A, entries]), **more)


def test_soft_targets_settle_totals_that_conflict():
    A, totals = survey()
    twice = sparse.vstack([A, A[:1]]), np.append(totals, 1.1 * totals[0])
    slacks = {"c": 0, "lower": -INF, "upper": INF, "quadratic": (0.01 * twice[1]) ** -2}
    problem = with_slacks(calibration(*twice), sparse.eye_array(totals.size + 1), **slacks)
    result = dlp.solve(problem)
    assert_best(problem, result)
    assert result.passes <= 12


def test_linear_slacks_that_are_dear_stay_at_zero_and_cost_few_steps():
    A, totals = survey()
    hard, unit = calibration(A, totals), sparse.eye_array(totals.size)
    slacks = {"c": np.tile(1e5 / totals, 2), "lower": 0, "upper": INF, "quadratic": 0}
    result = dlp.solve(with_slacks(hard, sparse.hstack([unit, -unit]), **slacks))
    assert_allclose(result.x[: A.shape[1]], dlp.solve(hard).x, rtol=1e-7)
    assert result.status == "optimal"
    assert result.iterations <= 8


@pytest.mark.parametrize("discrepancy", [1e-15, 1e-12, 1e-10, 3e-9])
def test_totals_that_conflict_within_the_tolerance_are_met(discrepancy):
    A, totals = survey()
    twice = sparse.vstack([A, A[:1]]), np.append(totals, (1 + discrepancy) * totals[0])
    result = dlp.solve(problem := calibration(*twice))
    assert_best(problem, result)
    assert result.passes <= 15


@pytest.mark.parametrize("discrepancy", [1e-7, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("bounds", [(-INF, INF), (0.6, 1.4)])
def test_totals_that_conflict_are_named_by_a_ray(bounds, discrepancy):
    A, totals = survey()
    twice = sparse.vstack([A, A[:1]]), np.append(totals, (1 + discrepancy) * totals[0])
    result = dlp.solve(calibration(*twice, *bounds))
    assert result.status == "infeasible"
    assert result.passes <= 15
    assert np.flatnonzero(result.ray).tolist() == [0, totals.size]


@pytest.mark.parametrize("total", [0, 1e-3, 5, 1e9])
def test_a_total_to_which_no_record_adds(total):
    A, totals = survey()
    A = sparse.vstack([A, sparse.csc_array((1, A.shape[1]))])
    result = dlp.solve(calibration(A, np.append(totals, total)))
    assert result.status == ("infeasible" if total else "optimal")
    assert result.passes <= 15


def test_totals_beyond_the_bounds_are_proved_so():
    A, totals = survey()
    result = dlp.solve(calibration(A, totals, 0.99, 1.01))
    assert result.status == "infeasible"
    assert result.passes <= 15
    prices = A.T @ result.ray
    assert result.ray @ totals > np.maximum(0.99 * prices, 1.01 * prices).sum()


def test_a_linear_column_may_run_off():
    problem = dlp.Problem([0, -1, 0], [[1, 1, -1]], 1, 1, quadratic=[1, 0, 0])
    result = dlp.solve(problem, "golikov")
    assert result.status == "unbounded"
    assert_allclose(result.ray / result.ray[1], (0, 1, 1))


@pytest.mark.parametrize("q", [1e-3, 1e-8, 1e-14])
def test_a_weak_square_adds_half_the_least_squared_norm(q):
    """The first two columns tie in the LP, and the third is dearer."""
    result = dlp.solve(dlp.Problem([1, 2, 2], [[1, 2, 1]], 5, 5, quadratic=q), "golikov")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(5 + 2.5 * q, rel=1e-8)


def test_a_start_at_which_all_costs_tie_needs_no_proximal_term():
    random, groups, rows = np.random.default_rng(0), 3000, 8
    value, row = random.lognormal(size=4 * groups), random.integers(0, rows, 4 * groups)
    A = sparse.csc_array((value, (row, np.arange(value.size))))
    own = {"groups": dlp.Groups(np.arange(value.size) // 4, upper=1), "quadratic": 1e-6}
    problem = dlp.Problem(-value, A, -INF, A.sum(axis=1) / 4, **own)
    result = dlp.solve(problem, "golikov", warm_start=(None, -np.ones(rows)), screening=False)
    assert result.status == "optimal"
    assert result.iterations <= 8
    assert result.objective == pytest.approx(-value.sum() / 4, rel=1e-6)
