"""A left-looking supernodal Cholesky factorisation, and its triangular solves.

Supernode s has the columns from `firsts[s]`, and the ascending `rows` from `row_starts[s]`, which
begin with its own. Its panel lies in `values` from `value_starts[s]`, row by row. To Fortran that
is the transpose, with an upper triangle first. Indices are unsigned, which spares Numba a test
for negative ones that would keep loops from being vectorised.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from numpy import uint64
from numpy.typing import NDArray

from dlp.kernels.jit import Accumulator, kernel, summing_kernel
from dlp.model.block import Floats, Integers

Rows = NDArray[np.uint32]

BLAS_WORK = 400
"""Multiplications below which a loop is done before BLAS has read its arguments."""

LEAST_PIVOT = 0.1
"""No exact pivot is below the shift. One below this share of it is rounding error."""


def _routine(library: str, name: str, arguments: int) -> Any:
    """One of SciPy's, which takes addresses. Known by name, it leaves a kernel fit to be cached."""
    add_symbol(f"dlp_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"dlp_{name}", types.void(*[types.intp] * arguments))


_dgemm, _dtrsm = _routine("blas", "dgemm", 13), _routine("blas", "dtrsm", 11)
_dpotrf = _routine("lapack", "dpotrf", 5)

_LETTERS, _ZERO_AND_ONE = np.frombuffer(b"NTUL", np.uint8), np.array([0.0, 1.0])


@kernel
def _multiply(panel: Floats, width: int, near: int, count: int, out: Floats, sizes: Any) -> None:
    """A panel's first `count` rows, times the transpose of its first `near`."""
    sizes[0], sizes[1], sizes[2] = near, count, width
    m, A, C = sizes.ctypes.data, panel.ctypes.data, out.ctypes.data
    n, k, N, zero = m + 4, m + 8, _LETTERS.ctypes.data, _ZERO_AND_ONE.ctypes.data
    _dgemm(N + 1, N, m, n, k, zero + 8, A, k, A, k, zero, C, m)


@kernel
def _cholesky(panel: Floats, width: int, sizes: Any) -> bool:
    """Of the panel's leading square, in place."""
    sizes[0] = width
    n = sizes.ctypes.data
    _dpotrf(_LETTERS.ctypes.data + 2, n, panel.ctypes.data, n, n + 4)
    return sizes[1] == 0


@kernel
def _divide(panel: Floats, width: int, height: int, sizes: Any) -> None:
    """The rows below the leading square, by the transpose of its factor."""
    sizes[0], sizes[1] = width, height - width
    m, A = sizes.ctypes.data, panel.ctypes.data
    N, one = _LETTERS.ctypes.data, _ZERO_AND_ONE.ctypes.data + 8
    _dtrsm(N + 3, N + 2, N + 1, N, m, m + 4, one, A, m, A + 8 * width * width, m)


@summing_kernel
def factorise(
    firsts: Integers,
    row_starts: Integers,
    rows: Rows,
    value_starts: Integers,
    owner: Integers,
    values: Accumulator,
    shifts: Floats,
    diagonal: Floats,
    shares: Floats,
    work: Accumulator,
) -> bool:
    """Turn the matrix in `values`, plus diag(shifts), into L. `work` can hold the largest panel.

    Each supernode adds the first of the `shares` of its `diagonal` that keeps its pivots clear of
    rounding. The result is False if none does.
    """
    nodes, sizes = firsts.size - 1, np.zeros(3, np.int32)
    offset = np.empty(owner.size, np.uint64)  # of each row, in the panel at hand
    # A finished supernode waits in the list of the next one that it has a row in. 0 ends a list.
    waiting, following = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    cursor = np.zeros(nodes, np.int64)
    for node in range(nodes):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        top, height = row_starts[node], row_starts[node + 1] - row_starts[node]
        base = value_starts[node]
        for i in range(height):
            offset[rows[uint64(top + i)]] = base + i * width - first

        link = waiting[node]
        while link:
            earlier, link = link - 1, following[link - 1]
            start, stop = cursor[earlier], row_starts[earlier + 1]
            depth, near = firsts[earlier + 1] - firsts[earlier], 1
            while start + near < stop and rows[uint64(start + near)] < first + width:
                near += 1
            source, count = (
                value_starts[earlier] + (start - row_starts[earlier]) * depth,
                stop - start,
            )
            # Some of this lands above the diagonal, which nothing reads.
            if depth == 1:
                for i in range(count):
                    to, factor = offset[rows[uint64(start + i)]], values[uint64(source + i)]
                    for j in range(near if near <= i else i + 1):
                        values[to + rows[uint64(start + j)]] -= factor * values[uint64(source + j)]
            else:
                if depth * near * count >= BLAS_WORK:
                    _multiply(values[source:], depth, near, count, work, sizes)
                else:
                    for i in range(count):
                        for j in range(near):
                            total, left, right = 0.0, source + i * depth, source + j * depth
                            for k in range(depth):
                                total += values[uint64(left + k)] * values[uint64(right + k)]
                            work[uint64(i * near + j)] = total
                adjacent = rows[start + near - 1] - rows[start] == near - 1
                for i in range(count):
                    to = offset[rows[uint64(start + i)]]
                    if adjacent:
                        to += rows[uint64(start)]
                        for j in range(near):
                            values[to + uint64(j)] -= work[uint64(i * near + j)]
                    else:
                        for j in range(near):
                            values[to + rows[uint64(start + j)]] -= work[uint64(i * near + j)]
            if near < count:
                cursor[earlier], later = start + near, owner[rows[start + near]]
                following[earlier], waiting[later] = waiting[later], earlier + 1

        for k in range(width * width):
            work[uint64(k)] = values[uint64(base + k)]
        clear = False
        for share in shares:
            for k in range(width * width):
                values[uint64(base + k)] = work[uint64(k)]
            for j in range(width):
                values[base + j * width + j] += shifts[first + j] + share * diagonal[first + j]
            if width == 1:
                clear, values[base] = values[base] > 0.0, np.sqrt(values[base])
            else:
                clear = _cholesky(values[base:], width, sizes)
            for j in range(width):
                pivot = values[base + j * width + j]
                clear = clear and pivot * pivot >= LEAST_PIVOT * share * diagonal[first + j]
            if clear:
                break
        if not clear:
            return False

        if height > width:
            if width == 1:
                inverse = 1.0 / values[base]
                for i in range(1, height):
                    values[uint64(base + i)] *= inverse
            else:
                _divide(values[base:], width, height, sizes)
            cursor[node], later = top + width, owner[rows[top + width]]
            following[node], waiting[later] = waiting[later], node + 1
    return True


@summing_kernel
def forward(
    firsts: Integers,
    row_starts: Integers,
    rows: Rows,
    value_starts: Integers,
    values: Floats,
    v: Accumulator,
) -> None:
    """v <- L^-1 v."""
    for node in range(firsts.size - 1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        top, base = row_starts[node], value_starts[node]
        height = row_starts[node + 1] - top
        if width == 1:
            v[uint64(first)] = solved = v[uint64(first)] / values[uint64(base)]
            for i in range(1, height):
                v[rows[uint64(top + i)]] -= values[uint64(base + i)] * solved
            continue
        for i in range(height):
            total, at = 0.0, base + i * width
            for j in range(i if i < width else width):
                total += values[uint64(at + j)] * v[uint64(first + j)]
            v[rows[uint64(top + i)]] -= total
            if i < width:
                v[uint64(first + i)] /= values[uint64(at + i)]


@summing_kernel
def backward(
    firsts: Integers,
    row_starts: Integers,
    rows: Rows,
    value_starts: Integers,
    values: Floats,
    v: Accumulator,
) -> None:
    """v <- L'^-1 v."""
    for node in range(firsts.size - 2, -1, -1):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        top, base = row_starts[node], value_starts[node]
        height = row_starts[node + 1] - top
        if width == 1:
            total = v[uint64(first)]
            for i in range(1, height):
                total -= values[uint64(base + i)] * v[rows[uint64(top + i)]]
            v[uint64(first)] = total / values[uint64(base)]
            continue
        for i in range(height - 1, -1, -1):
            at = base + i * width
            if i < width:
                v[uint64(first + i)] /= values[uint64(at + i)]
            solved = v[rows[uint64(top + i)]]
            for j in range(i if i < width else width):
                v[uint64(first + j)] -= values[uint64(at + j)] * solved
