from fractions import Fraction

import numpy as np
import pytest

from dlp.kernels import compensated
from dlp.model.block import DenseColumns


def exactly(first, second):
    return sum(Fraction(a) * Fraction(b) for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_sums_keep_thirty_digits_of_their_terms(seed):
    random = np.random.default_rng(seed)
    A, x, y = random.normal(size=(4, 50)), random.normal(size=50), random.normal(size=4)
    columns = DenseColumns(np.ascontiguousarray(A.T))
    Ax, Ay = compensated.product(columns, x), compensated.transpose_product(columns, y)
    halves = compensated.dot(A[0, :20], x[:20]) + compensated.dot(A[0, 20:], x[20:])
    for high, low, exact in (
        (Ax.high[1], Ax.low[1], exactly(A[1], x)),
        (Ay.high[7], Ay.low[7], exactly(A[:, 7], y)),
        (halves.high, halves.low, exactly(A[0], x)),
    ):
        assert abs(Fraction(high) + Fraction(low) - exact) < 1e-28
