import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dlp.kernels.scaled import RowScaling, ScaledMatrix


@pytest.fixture(params=[[], [0, 4]], ids=["all-rows", "dropped-rows"])
def scaled(request, sample, random):
    """R A S as dlp applies it, and written out."""
    row_scale, column_scale = 1 + random.random(7), random.random(30)
    row_scale[request.param] = 0.0
    explicit = (row_scale[:, None] * sample.A * column_scale)[row_scale > 0]
    return ScaledMatrix(sample.block.matrix, RowScaling.of(row_scale), column_scale), explicit


def assert_upper(gram, expected):
    assert_allclose(np.triu(gram.upper()), np.triu(expected), atol=1e-13)


def test_products(scaled, random):
    implicit, A = scaled
    x, y = random.normal(size=30), random.normal(size=len(A))
    assert_allclose(implicit.times(x), A @ x, atol=1e-13)
    assert_allclose(implicit.transposed_times(y), A.T @ y, atol=1e-13)


@pytest.mark.parametrize("active", [0.0, 0.5])
def test_gram(scaled, random, active):
    implicit, A = scaled
    weights = random.random(30) * (random.random(30) < active)
    assert_upper(implicit.gram(weights), A * weights @ A.T)


def test_grams_add_up_and_survive_pickling(scaled, random):
    implicit, A = scaled
    first, second = random.random((2, 30))
    total = pickle.loads(pickle.dumps(implicit.gram(first) + implicit.gram(second)))
    assert_upper(total, A * (first + second) @ A.T)


def test_adding_two_formed_sums_changes_neither(scaled):
    implicit, _ = scaled
    first, second = implicit.gram(np.ones(30)), implicit.gram(np.ones(30))
    before = first.upper().copy()
    second.settle()
    assert_upper(first + second, 2 * before)
    assert_array_equal(first.upper(), before)
    assert_array_equal(second.upper(), before)
