"""Loops that compare rows with what the bounds of their columns allow.

A row's sign is 1 if it must take its greatest value, -1 if its least, and otherwise 0.
"""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Flags, Floats
from dlp.support.jit import Strided, block_kernel


@block_kernel
def extremes(
    indptr: Indices, indices: Indices, data: Strided, rows: int, lower: Strided, upper: Strided
) -> Floats:
    """For each row's least value, then its greatest: the sum of its finite terms, the sum of their
    magnitudes, and the number of infinite ones."""
    out = np.zeros((rows, 2, 3))
    for j in range(lower.size):
        for k in range(indptr[j], indptr[j + 1]):
            first, second = data[k] * lower[j], data[k] * upper[j]
            for side, term in enumerate((min(first, second), max(first, second))):
                if abs(term) < np.inf:
                    out[indices[k], side, 0] += term
                    out[indices[k], side, 1] += abs(term)
                else:
                    out[indices[k], side, 2] += 1.0
    return out


@block_kernel
def pulls(indptr: Indices, indices: Indices, data: Strided, signs: Floats) -> Flags:
    """Whether some row forces each column down, and then whether one forces it up."""
    out = np.zeros((2, indptr.size - 1), np.bool_)
    for j in range(indptr.size - 1):
        for k in range(indptr[j], indptr[j + 1]):
            if signs[indices[k]] != 0.0:
                out[int(signs[indices[k]] * data[k] > 0.0), j] = True
    return out


@block_kernel
def needed_duals(
    indptr: Indices, indices: Indices, data: Strided, signs: Floats, z: Floats, movable: Flags
) -> Floats:
    """The least |y| of each row that gives its movable columns reduced costs of the right sign."""
    out = np.zeros(signs.size)
    for j in range(z.size):
        if movable[j]:
            for k in range(indptr[j], indptr[j + 1]):
                out[indices[k]] = max(out[indices[k]], signs[indices[k]] * z[j] / data[k])
    return out
