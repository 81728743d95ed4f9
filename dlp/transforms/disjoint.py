"""Loops that find rows with disjoint columns, and take them out of A."""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers
from dlp.support.jit import Strided, block_kernel

NEVER = np.iinfo(np.int64).max


@block_kernel
def census(indptr: Indices, indices: Indices, rows: int, start: int) -> tuple[Integers, Integers]:
    """Each row's number of entries, and its first column."""
    lengths, first = np.zeros(rows, np.int64), np.full(rows, NEVER)
    for j in range(indptr.size - 2, -1, -1):
        for k in range(indptr[j], indptr[j + 1]):
            lengths[indices[k]] += 1
            first[indices[k]] = start + j
    return lengths, first


@block_kernel
def rivals(indptr: Indices, indices: Indices, ranks: Integers) -> Integers:
    """For each row, the least and the greatest of its columns' least ranks, but for `NEVER`.

    The second is negated, so that both are combined by their minimum.
    """
    found = np.full((ranks.size, 2), NEVER)
    for j in range(indptr.size - 1):
        least = NEVER
        for k in range(indptr[j], indptr[j + 1]):
            least = min(least, ranks[indices[k]])
        for k in range(indptr[j], indptr[j + 1] if least < NEVER else indptr[j]):
            i = indices[k]
            found[i, 0], found[i, 1] = min(found[i, 0], least), min(found[i, 1], -least)
    return found


@block_kernel
def split(
    indptr: Indices, indices: Indices, data: Strided, places: Integers
) -> tuple[Indices, Indices, Floats, Integers, Floats]:
    """The arrays of A without the groups' rows; and each column's group, or -1, and its weight.

    A row's place is its new number, or else -1 less the number of its group.
    """
    cols, filled = indptr.size - 1, 0
    ends, rows, values = (
        np.zeros(cols + 1, np.uint32),
        np.empty(data.size, np.uint32),
        np.empty(data.size),
    )
    labels, weights = np.full(cols, -1), np.ones(cols)
    for j in range(cols):
        for k in range(indptr[j], indptr[j + 1]):
            place = places[indices[k]]
            if place < 0:
                labels[j], weights[j] = -1 - place, data[k]
            else:
                rows[filled], values[filled] = place, data[k]
                filled += 1
        ends[j + 1] = filled
    return ends, rows[:filled], values[:filled], labels, weights


@block_kernel
def counting_order(keys: Integers, count: int) -> Integers:
    """The stable order of keys that lie below `count`, in linear time."""
    starts, order = np.zeros(count + 1, np.int64), np.empty(keys.size, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(count):
        starts[key + 1] += starts[key]
    for position, key in enumerate(keys):
        order[starts[key]] = position
        starts[key] += 1
    return order
