"""Products and triangular solves whose time follows the result's nonzeros, and not its length.

A vector is its indices and values. `work` is as long as the vector, and all zero between calls.
"""

import numpy as np

from dlp.model.block import Floats, Integers
from dlp.support.jit import Accumulator, block_kernel, kernel

NOT_ZERO = 1e-300
"""Marks an entry that has cancelled, so that it is not listed twice."""


@block_kernel
def product(
    indptr: Integers, rows: Integers, data: Floats, at: Integers, x: Floats, work: Accumulator
) -> tuple[Integers, Floats]:
    """A x, for A by columns."""
    found, count = np.empty(work.size, np.int64), 0
    for place, j in enumerate(at):
        for k in range(indptr[j], indptr[j + 1]):
            count = _add(work, found, count, rows[k], data[k] * x[place])
    return _taken(work, found[:count])


@block_kernel
def substitute(
    indptr: Integers,
    rows: Integers,
    data: Floats,
    diagonal: Floats,
    at: Integers,
    b: Floats,
    work: Accumulator,
) -> tuple[Integers, Floats]:
    """Solve with a lower triangular matrix, given by its diagonal and its columns below that.

    A bit for each entry tells which are pending. Scanning those is quicker than a search of the
    matrix's graph, up to millions of rows.
    """
    pending, one = np.zeros(work.size // 64 + 1, np.uint64), np.uint64(1)
    for place, i in enumerate(at):
        work[i] = b[place]
        pending[i >> 6] |= one << np.uint64(i & 63)
    found, count = np.empty(work.size, np.int64), 0
    for word in range(pending.size):
        while pending[word]:
            lowest = pending[word] & ~(pending[word] - one)
            pending[word] ^= lowest
            j = 64 * word + (np.float64(lowest).view(np.int64) >> 52) - 1023
            if work[j] != 0.0:
                work[j] = value = work[j] / diagonal[j]
                found[count], count = j, count + 1
                for k in range(indptr[j], indptr[j + 1]):
                    work[rows[k]] -= data[k] * value
                    pending[rows[k] >> 6] |= one << np.uint64(rows[k] & 63)
    return _taken(work, found[:count])


@block_kernel
def apply_etas(
    indptr: Integers,
    rows: Integers,
    data: Floats,
    positions: Integers,
    transposed: bool,
    at: Integers,
    x: Floats,
    work: Accumulator,
) -> tuple[Integers, Floats]:
    """Multiply by I + w e' for each column w in turn, where e is the unit vector of its position.

    Or by the transposes, from the last to the first.
    """
    found, count = np.empty(work.size, np.int64), 0
    for place, i in enumerate(at):
        count = _add(work, found, count, i, x[place])
    if transposed:
        for eta in range(positions.size - 1, -1, -1):
            total = 0.0
            for k in range(indptr[eta], indptr[eta + 1]):
                total += data[k] * work[rows[k]]
            if total != 0.0:
                count = _add(work, found, count, positions[eta], total)
    else:
        for eta in range(positions.size):
            value = work[positions[eta]]
            for k in range(indptr[eta], indptr[eta + 1] if abs(value) > NOT_ZERO else 0):
                count = _add(work, found, count, rows[k], data[k] * value)
    return _taken(work, found[:count])


@kernel
def _add(work: Floats, found: Integers, count: int, i: int, term: float) -> int:
    if work[i] == 0.0:
        found[count], count = i, count + 1
    total = work[i] + term
    work[i] = total if total != 0.0 else NOT_ZERO
    return count


@kernel
def _taken(work: Floats, listed: Integers) -> tuple[Integers, Floats]:
    at, values, count = np.empty(listed.size, np.int64), np.empty(listed.size), 0
    for i in listed:
        at[count], values[count] = i, work[i]
        count += not abs(work[i]) < NOT_ZERO**0.5
        work[i] = 0.0
    return at[:count], values[:count]
