import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dlp.simplex.factor import Entries, Factor, SingularBasis
from dlp.simplex.sparse_factor import SparseFactor

each_kind = pytest.mark.parametrize("kind", [Factor, SparseFactor])


@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_solves_follow_the_columns_that_are_replaced(kind, seed):
    random, order = np.random.default_rng(seed), 200
    B = sparse.random_array((order, order), density=0.01, rng=random).toarray()
    B = (B + 2 * np.eye(order))[random.permutation(order)]
    factor = kind(sparse.csc_array(B))
    for _ in range(4):
        a = random.normal(size=order) * (random.random(order) < 0.05)
        assert_allclose(factor.solve(a), np.linalg.solve(B, a), atol=1e-12)
        assert_allclose(factor.solve_transposed(a), np.linalg.solve(B.T, a), atol=1e-12)
        d = factor.solve_entries(Entries.of(a))
        position = d.at[abs(d.values).argmax()]
        factor.replace(position, d)
        B[:, position] = a


@each_kind
def test_a_singular_basis_is_refused(kind):
    with pytest.raises(SingularBasis):
        kind(sparse.block_diag([np.ones((2, 2)), np.eye(20)], format="csc"))
