import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from dlp.kernels import elimination
from dlp.linalg.backend import BreakdownError, Usage
from dlp.linalg.normal import Gram
from dlp.linalg.sparse import MixedCholesky, Order, Sparse


def gram(rows, per_column, seed=0, dense_rows=0):
    random = np.random.default_rng(seed)
    A = sp.random_array((rows, 2 * rows), density=per_column / rows, rng=random).toarray()
    A[:dense_rows] = random.normal(size=(dense_rows, 2 * rows))
    return A @ A.T


def mixed(matrix, shift):
    upper = sp.csr_array(elimination.compress(only_upper(matrix)), shape=matrix.shape)
    return MixedCholesky(Order(upper), upper, shift)


def only_upper(matrix):
    """The lower triangle must not be read."""
    return np.triu(matrix) + np.tril(np.full(matrix.shape, np.nan), -1)


@pytest.mark.parametrize(
    "matrix",
    [
        *(gram(130, 2), gram(200, 3, seed=1), gram(150, 1, dense_rows=3), gram(70, 30), np.eye(64)),
        np.kron(gram(60, 2, dense_rows=1), gram(4, 4)),
    ],
    ids=["sparse", "with-fill", "arrow", "dense", "diagonal", "supernodes"],
)
def test_it_solves_the_shifted_system(matrix):
    random = np.random.default_rng(0)
    g, shift = random.normal(size=len(matrix)), 1e-3 * (1 + random.random(len(matrix)))
    d = mixed(matrix, shift).solve(g)
    assert_allclose(matrix @ d + shift * d, g, atol=1e-9)


def test_dense_rows_are_left_to_the_end_and_cause_no_fill():
    matrix = np.eye(200)
    matrix[:2] = matrix[:, :2] = 1.0
    order = Order(sp.csr_array(np.triu(matrix)))
    assert {0, 1} <= set(order.rows[order.head :])
    assert order.head > 150
    assert set(np.diff(order.indptr)) == {2}


def test_dependent_rows_get_a_larger_shift():
    matrix = np.kron(np.eye(50), np.ones((2, 2)))
    d = mixed(matrix, 1e-300).solve(np.ones(100))
    assert_allclose(matrix @ d, 1.0, rtol=1e-6)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_column_that_has_overflowed_is_a_breakdown(entry):
    matrix = np.eye(100)
    matrix[3:5, 3:5] = entry
    with pytest.raises(BreakdownError):
        mixed(matrix, 1e-8)


def test_only_a_large_sparse_system_is_ordered():
    assert isinstance(Sparse(Usage()).invert(Gram(gram(800, 2)), 1e-8), MixedCholesky)
    assert Sparse(Usage()).invert(Gram(gram(800, 40)), 1e-8) is None
    assert Sparse(Usage()).invert(Gram(gram(50, 1)), 1e-8) is None


def test_an_order_is_kept_only_while_the_pattern_is_the_same(monkeypatch):
    orders = []
    monkeypatch.setattr("dlp.linalg.sparse.Order", lambda u: orders.append(u) or Order(u))
    backend, g = Sparse(Usage()), np.ones(100)
    for matrix, expected in ((gram(100, 2), 1), (3 * gram(100, 2), 1), (gram(100, 2, seed=1), 2)):
        d = backend.invert(Gram(sp.csr_array(np.triu(matrix))), 0.1).solve(g)
        assert_allclose(matrix @ d + 0.1 * d, g, atol=1e-10)
        assert len(orders) == expected
