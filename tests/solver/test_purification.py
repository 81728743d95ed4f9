"""Rays are checked here in rational arithmetic, and not by `certify`."""

import sys
from fractions import Fraction

import numpy as np
import pytest

import dlp
from dlp.linalg.backend import Resources
from dlp.linalg.system import NewtonSystem
from dlp.model.options import Options
from dlp.monitoring.monitor import Monitor
from dlp.solver.purification import purified_column_ray, purified_row_ray
from tests.lps import INF
from tests.passes import gather, lp_of, spread
from tests.reference import Answer, assert_solved

SIZE, SUMS, USED, TIGHT = 30, 50, 20, 35


def planted(seed, octaves):
    """M and v, with M v exactly 0 in its first rows and negative in the others, in any units."""
    random = np.random.default_rng(seed)
    v = np.append(random.choice([1.0, 2.0, 3.0], USED), np.zeros(SIZE - USED))
    M = random.integers(-9, 10, (SUMS, SIZE)) * (random.random((SUMS, SIZE)) < 0.3) * 1.0
    v[0], M[:, 0] = 1.0, 0.0
    M[:, 0] = -(M @ v) - (np.arange(SUMS) >= TIGHT)
    rows, columns = (2.0 ** random.integers(-octaves, octaves + 1, n) for n in M.shape)
    noisy = v * (1 + 1e-9 * random.normal(size=SIZE)) + 1e-10 * random.random(SIZE)
    return rows[:, None] * M * columns, v / columns, noisy / columns


def worst_excess(M, v):
    terms = [[Fraction(a) * Fraction(b) for a, b in zip(row, v, strict=True)] for row in M]
    return max(sum(row) / sum(map(abs, row)) for row in terms if any(row))


def monitor(**options):
    return Monitor(Options(**options), 0.0, 1.0, lambda: 0)


def row_ray(M, v, memory=sys.maxsize, **options):
    lp = lp_of(dlp.Problem(np.zeros(SUMS), M.T, 1.0, INF))
    return purified_row_ray(lp, v, NewtonSystem(Resources(memory)), monitor(**options))


def column_ray(M, v, memory=sys.maxsize, **options):
    lp = lp_of(dlp.Problem(-np.ones(SIZE), M, -INF, 1.0))
    d = purified_column_ray(lp, spread(lp, v), NewtonSystem(Resources(memory)), monitor(**options))
    return d and gather(lp, d)


@pytest.mark.parametrize("purify", [row_ray, column_ray])
@pytest.mark.parametrize("octaves", [0, 30])
@pytest.mark.parametrize("memory", [sys.maxsize, 1000], ids=["factor", "conjugate-gradients"])
@pytest.mark.parametrize("seed", range(3))
def test_a_ray_with_noise_becomes_exact_to_its_last_digit(purify, octaves, memory, seed):
    M, exact, noisy = planted(seed, octaves)
    assert worst_excess(M, noisy) > 1e-11
    found = purify(M, noisy, memory)
    assert worst_excess(M, found) <= 1e-15
    assert found[:USED] == pytest.approx(exact[:USED], rel=1e-6, abs=0)
    assert (found >= 0).all()


@pytest.mark.parametrize("purify", [row_ray, column_ray])
def test_what_is_near_no_ray_gives_none(purify):
    found = purify(np.random.default_rng(0).random((SUMS, SIZE)), np.ones(SIZE))
    assert found is None or not found.any()


@pytest.mark.parametrize("purify", [row_ray, column_ray])
def test_a_limit_ends_the_steps(purify):
    M, _, noisy = planted(0, 0)
    assert purify(M, noisy, time_limit=1e-9) is None


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_solve_proves_its_status_without_a_pivot(status, monkeypatch):
    monkeypatch.setattr("dlp.solver.diagnosis.cross_over", lambda *_, **__: pytest.fail("pivots"))
    random = np.random.default_rng(0)
    A = random.normal(size=(40, 120))
    b, c = A @ np.ones(120), random.normal(size=120)
    if status == "infeasible":  # free columns, written as pairs, that are too few for the rows
        problem = dlp.Problem(np.ones(80), np.hstack((A.T, -3 * A.T)), c, c)
    else:
        problem = dlp.Problem(-abs(c), A, b, b)
    assert_solved(problem, dlp.solve(problem), Answer(status))
