"""The sparse head of a Cholesky factorisation of a matrix given by its upper triangle.

Rows are eliminated by minimum degree for as long as that is cheaper than leaving them to LAPACK.
Positions count in the order of elimination; L's columns are stored below the diagonal only.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.kernels.jit import Accumulator, block_kernel, kernel
from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers

Bits = NDArray[np.uint64]

DENSE_ADVANTAGE = 5
"""A row with more neighbours than the remaining rows over this is cheaper to leave to LAPACK,
which does an update about this number squared times as fast."""


@kernel
def _count(word: np.uint64) -> int:
    """The set bits. LLVM knows this idiom, and emits one instruction."""
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def _bit(i: int) -> np.uint64:
    return np.uint64(1) << np.uint64(i & 63)


@kernel
def _members(row: Bits, out: Integers) -> int:
    size = 0
    for place in range(row.size):
        word = row[place]
        while word:
            rest = word & (word - np.uint64(1))
            out[size] = 64 * place + _count((word ^ rest) - np.uint64(1))
            size, word = size + 1, rest
    return size


@kernel
def _first_least(degree: Integers) -> int:
    """As `np.argmin`, whose loop is not vectorised."""
    least = 1 << 62
    for i in range(degree.size):
        least = min(least, degree[i] << 32 | i)
    return least & 0xFFFF_FFFF


@block_kernel
def compress(upper: Floats) -> tuple[Floats, Indices, Indices]:
    """The CSR arrays of a dense array's upper triangle."""
    starts = np.zeros(upper.shape[0] + 1, np.int32)
    for i in range(upper.shape[0]):
        starts[i + 1] = starts[i] + np.count_nonzero(upper[i, i:])
    values, columns, filled = np.empty(starts[-1]), np.empty(starts[-1], np.int32), 0
    for i in range(upper.shape[0]):
        for j in range(i, upper.shape[0]):
            if upper[i, j] != 0.0:
                values[filled], columns[filled] = upper[i, j], j
                filled += 1
    return values, columns, starts


@block_kernel
def analyse(starts: Indices, columns: Indices) -> tuple[Integers, Integers, Indices]:
    """The rows in order, head first, and the head's columns of L as (indptr, positions)."""
    m = starts.size - 1
    graph, degree = np.zeros((m, (m + 63) // 64), np.uint64), np.zeros(m, np.int64)
    for i in range(m):
        for j in columns[starts[i] : starts[i + 1]]:
            if j != i:
                graph[i, j >> 6] |= _bit(j)
                graph[j, i >> 6] |= _bit(i)
                degree[i] += 1
                degree[j] += 1

    order, indptr, scratch = np.empty(m, np.int64), np.zeros(m + 1, np.int64), np.empty(m, np.int64)
    head = 0
    while head < m:
        pivot = _first_least(degree)
        if degree[pivot] * DENSE_ADVANTAGE > m - head:
            break
        size = _members(graph[pivot], scratch)
        words = np.flatnonzero(graph[pivot])
        for i in scratch[:size]:  # the pivot's neighbours become each other's
            gained = -2  # itself, and the pivot
            for place in words:
                gained += _count(graph[pivot, place] & ~graph[i, place])
                graph[i, place] |= graph[pivot, place]
            graph[i, i >> 6] ^= _bit(i)
            graph[i, pivot >> 6] ^= _bit(pivot)
            degree[i] += gained
        order[head], indptr[head + 1], degree[pivot] = pivot, indptr[head] + size, m
        head += 1
    order[head:] = np.flatnonzero(degree < m)

    position, positions = np.empty(m, np.int64), np.empty(indptr[head], np.uint32)
    position[order], renumbered = np.arange(m), np.empty(graph.shape[1], np.uint64)
    for k in range(head):
        renumbered[:] = 0  # a set of bits is a sorted list
        for i in scratch[: _members(graph[order[k]], scratch)]:
            renumbered[position[i] >> 6] |= _bit(position[i])
        positions[indptr[k] : indptr[k + 1]] = scratch[: _members(renumbered, scratch)]
    return order, indptr[: head + 1], positions


@block_kernel
def locate(
    starts: Indices, columns: Indices, order: Integers, indptr: Integers, positions: Indices
) -> Integers:
    """Each entry's place in one array of the head's pivots, then its columns, then the tail."""
    m, head = order.size, indptr.size - 1
    position, places = np.empty(m, np.int64), np.empty(columns.size, np.int64)
    position[order] = np.arange(m)
    for i in range(m):
        for entry in range(starts[i], starts[i + 1]):
            k = min(position[i], position[columns[entry]])
            below = max(position[i], position[columns[entry]])
            if k >= head:
                places[entry] = head + positions.size + (k - head) * (m - head) + below - head
            elif k == below:
                places[entry] = k
            else:
                column = positions[indptr[k] : indptr[k + 1]]
                places[entry] = head + indptr[k] + np.searchsorted(column, below)
    return places


@kernel
def _update(
    indptr: Integers,
    positions: Indices,
    values: Floats,
    last: int,
    width: int,
    length: int,
    sums: Floats,
    work: Floats,
) -> None:
    """Subtract the last `length` entries of a supernode's columns, each times the first of them."""
    start, count = np.uint64(indptr[last + 1] - length), np.uint64(length)
    factor = values[start]
    if width == 1:
        for entry in range(start, start + count):
            work[positions[entry]] -= factor * values[entry]
        return
    for i in range(count):
        sums[i] = factor * values[start + i]
    for column in range(last + 1 - width, last):
        own = np.uint64(indptr[column + 1] - length)
        factor = values[own]
        for i in range(count):
            sums[i] += factor * values[own + i]
    for i in range(count):
        work[positions[start + i]] -= sums[i]


@block_kernel
def eliminate(
    indptr: Integers,
    positions: Indices,
    pivots: Accumulator,
    values: Accumulator,
    tail: Accumulator,
) -> bool:
    """In place: the head of L, and the upper triangle of what remains. False on a pivot <= 0."""
    head = pivots.size
    m = head + tail.shape[0]
    work, sums = np.zeros(m), np.empty(m)
    # A column stands for those just before it whose patterns end as its own does: a supernode.
    width = np.ones(head, np.int64)
    # Each finished column waits in the list of the next row that it has an entry in.
    first, following, cursor = np.full(m, -1), np.empty(head, np.int64), indptr[:head].copy()
    for k in range(m):
        if k < head:
            work[k] = pivots[k]
            for entry in range(indptr[k], indptr[k + 1]):
                work[positions[entry]] = values[entry]
        else:
            for i in range(np.uint64(k), np.uint64(m)):
                work[i] = tail[k - head, i - np.uint64(head)]

        column = first[k]
        while column >= 0:
            start, stop, after = cursor[column], indptr[column + 1], following[column]
            _update(indptr, positions, values, column, width[column], stop - start, sums, work)
            if column + 1 == k < head and stop - start - 1 == indptr[k + 1] - indptr[k]:
                width[k] += width[column]
            elif start + 1 < stop:
                cursor[column], below = start + 1, positions[start + 1]
                following[column], first[below] = first[below], column
            column = after

        if k >= head:
            for i in range(np.uint64(k), np.uint64(m)):
                tail[k - head, i - np.uint64(head)] = work[i]
        elif work[k] > 0.0:
            pivots[k] = np.sqrt(work[k])
            for entry in range(indptr[k], indptr[k + 1]):
                values[entry] = work[positions[entry]] / pivots[k]
            if indptr[k] < indptr[k + 1]:
                below = positions[indptr[k]]
                following[k], first[below] = first[below], k
        else:
            return False
    return True


@block_kernel
def forward(
    indptr: Integers, positions: Indices, pivots: Floats, values: Floats, v: Accumulator
) -> None:
    """Apply the inverse of L's head to v, in place."""
    for k in range(pivots.size):
        v[k] /= pivots[k]
        solved = v[k]
        for entry in range(np.uint64(indptr[k]), np.uint64(indptr[k + 1])):
            v[positions[entry]] -= values[entry] * solved


@block_kernel
def backward(
    indptr: Integers, positions: Indices, pivots: Floats, values: Floats, v: Accumulator
) -> None:
    """The transpose of `forward`."""
    for k in range(pivots.size - 1, -1, -1):
        total = v[k]
        for entry in range(np.uint64(indptr[k]), np.uint64(indptr[k + 1])):
            total -= values[entry] * v[positions[entry]]
        v[k] = total / pivots[k]
