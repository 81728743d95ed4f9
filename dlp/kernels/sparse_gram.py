"""A D A' as a sparse matrix. With thousands of rows, merely clearing a dense one costs more."""

import numpy as np
from numpy.typing import NDArray

from dlp.block import Floats, Integers
from dlp.kernels.jit import Strided, block_kernel
from dlp.kernels.sparse import Indices

CROWDED = 16
"""Once a row's entries are this share of the rows, a scan finds its sums faster than marks do."""


@block_kernel
def upper_triangle(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    weights: Strided,
    scale: Strided,
    row_position: Integers,
    row_scale: Floats,
    rows: int,
    limit: int,
) -> tuple[bool, Floats, NDArray[np.int32], NDArray[np.int32]]:
    """Whether it has at most `limit` entries, and if so its CSR arrays, by Gustavson's method.

    The arguments are those of `sparse.add_gram`.
    """
    # The columns in use, each times the root of its weight, and where each entry's column ends.
    most = 0
    for j in range(weights.size):
        most += (indptr[j + 1] - indptr[j]) * (weights[j] != 0.0)
    places, ends, values = np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most)
    starts, filled = np.zeros(rows + 2, np.int64), 0
    for j in range(weights.size):
        if weights[j] != 0.0:
            first, factor = filled, np.sqrt(weights[j]) * scale[j]
            for k in range(indptr[j], indptr[j + 1]):
                place = row_position[indices[k]]
                if place >= 0:
                    places[filled], values[filled] = place, data[k] * row_scale[indices[k]] * factor
                    starts[place + 2] += 1
                    filled += 1
            for entry in range(first, filled):
                ends[entry] = filled

    starts, by_row = np.cumsum(starts), np.empty(filled, np.uint32)
    for entry in range(filled):
        by_row[starts[places[entry] + 1]] = entry
        starts[places[entry] + 1] += 1

    sums, columns = np.empty(limit + rows + 1), np.empty(limit + rows + 1, np.int32)
    row_starts, work, seen = np.zeros(rows + 1, np.int32), np.zeros(rows), np.full(rows, -1)
    count = 0
    for i in range(rows):
        entries = by_row[starts[i] : starts[i + 1]]
        crowded = CROWDED * entries.size > rows - i
        for entry in entries:
            factor = values[entry]
            for other in range(entry, ends[entry]):
                place = places[other]
                work[place] += factor * values[other]
                if not crowded and seen[place] != i:
                    seen[place], columns[count] = i, place
                    count += 1
        if crowded:
            for place in range(i, rows):
                columns[count] = place
                count += work[place] != 0.0
        if count > limit:
            return False, sums[:0], columns[:0], row_starts
        for k in range(row_starts[i], count):
            sums[k], work[columns[k]] = work[columns[k]], 0.0
        row_starts[i + 1] = count
    return True, sums[:count].copy(), columns[:count].copy(), row_starts
