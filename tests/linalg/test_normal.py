import functools
import operator
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dlp.kernels.scaled import RowScaling, ScaledMatrix
from dlp.linalg.normal import Gram
from dlp.model.block import SparseColumns

ROWS = 1100
ROW_SCALE = (1 + np.arange(ROWS) % 3) * (np.arange(ROWS) % 50 != 7) * 1.0


def term(seed, cols, per_column=3, full_row=False):
    """A block's A D A', and what it should be."""
    random = np.random.default_rng(seed)
    A = sp.random_array((ROWS, cols), density=per_column / ROWS, rng=random).tolil()
    if full_row:
        A[2] = 1.0
    A = A.tocsc()
    scale, weights = 1 + random.random(cols), random.random(cols) * (random.random(cols) < 0.7)
    columns = SparseColumns(ROWS, A.indptr.astype(np.uint32), A.indices.astype(np.uint16), A.data)
    scaled = (ROW_SCALE[:, None] * A.toarray() * scale)[ROW_SCALE != 0]
    gram = Gram.of(ScaledMatrix(columns, RowScaling.of(ROW_SCALE), scale), weights)
    return gram, scaled * weights @ scaled.T


@pytest.mark.parametrize(
    ("terms", "stays_sparse"),
    [
        ([(0, 500)], True),
        ([(0, 500, 3, True), (1, 300), (2, 1)], True),
        ([(0, 500, 40)], False),
        ([(0, 500), (1, 500, 40)], False),
        ([(0, 500, 40), (1, 500)], False),
        ([(seed, 400, 16) for seed in range(3)], False),
    ],
    ids=["one", "several", "dense", "sparse-then-dense", "dense-then-sparse", "filling-up"],
)
@pytest.mark.parametrize("sent", [False, True])
def test_a_sum_is_right_whether_it_is_held_sparse_or_dense(terms, stays_sparse, sent):
    grams, expected = zip(*(term(*each) for each in terms), strict=True)
    if sent:
        grams = pickle.loads(pickle.dumps(grams))
    total = functools.reduce(operator.add, grams)
    assert sp.issparse(total.upper()) == stays_sparse
    v = np.arange(len(expected[0])) % 5 - 2.0
    assert_allclose(total.times(v), sum(expected) @ v, atol=1e-9)
    assert_allclose(np.triu(total.dense()), np.triu(sum(expected)), atol=1e-12)


@pytest.mark.parametrize("per_column", [3, 40], ids=["sparse", "dense"])
def test_adding_two_formed_sums_changes_neither(per_column):
    (first, one), (second, other) = term(0, 500, per_column), term(1, 500, per_column)
    first.settle()
    second.settle()
    for gram, expected in ((first + second, one + other), (first, one), (second, other)):
        assert_allclose(np.triu(gram.dense()), np.triu(expected), atol=1e-12)
