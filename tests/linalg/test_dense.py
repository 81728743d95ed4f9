import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dlp.linalg.backend import BreakdownError
from dlp.linalg.dense import Cholesky


def system(rows, rank):
    """A positive semidefinite matrix, and a right-hand side in its range."""
    random = np.random.default_rng(0)
    A = random.normal(size=(rows, rank))
    return A @ A.T, A @ random.normal(size=rank)


def test_reads_only_the_upper_triangle_and_writes_nothing():
    M, g = system(12, 30)
    upper = np.where(np.tri(12, k=-1), np.nan, M)
    before = upper.copy(), g.copy()
    assert_allclose(M @ Cholesky(upper, 0.0).solve(g), g, rtol=1e-11)
    assert_array_equal(upper, before[0])
    assert_array_equal(g, before[1])


def test_dependent_rows_need_no_shift():
    M, g = system(40, 10)
    assert_allclose(M @ Cholesky(M, 0.0).solve(g), g, atol=1e-8)


def test_rows_in_very_different_units_lose_no_accuracy():
    M, g = system(12, 30)
    units = 10.0 ** np.linspace(-60, 60, 12)
    d = Cholesky(M * np.outer(units, units), 0.0).solve(g * units)
    assert_allclose(d * units, np.linalg.solve(M, g), rtol=1e-11)


def test_threads_give_the_same_answer(monkeypatch):
    monkeypatch.setattr("dlp.linalg.tuning.PARALLEL_ROWS", 1)
    M, g = system(150, 300)
    assert_allclose(Cholesky(M, 0.0, threads=2).solve(g), np.linalg.solve(M, g), atol=1e-12)


@pytest.mark.parametrize(
    "M", [[[np.nan, 0], [0, 1]], [[np.inf, 0], [0, 1]], [[1, 2], [2, 1]]], ids=str
)
def test_a_matrix_that_no_shift_can_mend_is_a_breakdown(M):
    with pytest.raises(BreakdownError):
        Cholesky(np.array(M, float), 1e-9)
