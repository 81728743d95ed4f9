import numpy as np
import pytest
from numpy.testing import assert_allclose

from dlp.kernels.scaled import RowScaling, ScaledMatrix


@pytest.fixture(params=[[], [0, 4]], ids=["all-rows", "dropped-rows"])
def scaled(request, sample, random):
    """R A S as dlp applies it, and written out."""
    row_scale, column_scale = 1 + random.random(7), random.random(30)
    row_scale[request.param] = 0.0
    explicit = (row_scale[:, None] * sample.A * column_scale)[row_scale > 0]
    return ScaledMatrix(sample.block.matrix, RowScaling.of(row_scale), column_scale), explicit


def test_products(scaled, random):
    implicit, A = scaled
    x, y = random.normal(size=30), random.normal(size=len(A))
    assert_allclose(implicit.times(x), A @ x, atol=1e-13)
    assert_allclose(implicit.transposed_times(y), A.T @ y, atol=1e-13)


@pytest.mark.parametrize("active", [0.0, 0.5])
def test_gram(scaled, random, active):
    implicit, A = scaled
    weights = random.random(30) * (random.random(30) < active)
    total = np.zeros((len(A), len(A)))
    implicit.add_gram(total, weights)
    assert_allclose(np.triu(total), np.triu(A * weights @ A.T), atol=1e-13)


def test_taking_rows_and_columns_and_joining(scaled, random):
    implicit, A = scaled
    wanted, picked = np.arange(len(A)) != 1, np.array([3, 17, 20])
    fewer, y = implicit.with_rows(wanted), random.normal(size=len(A) - 1)
    joined = ScaledMatrix.join([fewer.take(picked), fewer])
    expected = np.hstack((A[:, picked], A))[wanted]
    assert_allclose(joined.transposed_times(y), expected.T @ y, atol=1e-13)
