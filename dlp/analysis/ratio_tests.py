"""The ratio tests of many rows of the tableau at once, none of which is ever stored."""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats
from dlp.support.jit import Strided, block_kernel


@block_kernel
def steepest(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    directions: Floats,
    if_positive: Floats,
    if_negative: Floats,
    noise: Floats,
) -> Floats:
    """For each column d of `directions`, and then for -d: the largest over j of |a_j'd| times the
    weight for its sign. Products within column j's `noise` are 0."""
    count = directions.shape[1]
    largest, alpha = np.zeros((2, count)), np.empty(count)
    forwards, backwards = largest[0], largest[1]
    for j in range(indptr.size - 1):
        positive, negative, least = if_positive[j], if_negative[j], noise[j]
        if positive == 0.0 and negative == 0.0:
            continue
        alpha[:] = 0.0
        for k in range(indptr[j], indptr[j + 1]):
            entry, row = data[k], directions[indices[k]]
            for p in range(count):
                alpha[p] += entry * row[p]
        for p in range(count):
            rate = alpha[p] if abs(alpha[p]) > least else 0.0
            forwards[p] = max(forwards[p], max(rate * positive, -rate * negative))
            backwards[p] = max(backwards[p], max(-rate * positive, rate * negative))
    return largest
