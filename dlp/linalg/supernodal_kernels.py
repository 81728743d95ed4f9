"""A left-looking supernodal Cholesky factorisation, and its triangular solves.

Supernode s has the columns from `firsts[s]`, and the ascending `rows` from `row_starts[s]`, which
begin with its own. Its panel lies in `values` from `value_starts[s]`, row by row. To Fortran that
is the transpose, with an upper triangle first. Indices are unsigned, which spares Numba a test
for negative ones that would keep loops from being vectorised.
"""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers
from dlp.support.jit import Accumulator, before_compiling, block_kernel, kernel, summing_kernel

Rows = NDArray[np.uint32]

BLAS_WORK = 400
"""Multiplications below which a loop is done before BLAS has read its arguments."""

ENTRY_WORK = 30
"""An entry is put in its place in the time of so many of BLAS's flops."""

LEAST_PIVOT = 0.1
"""No exact pivot's square is below the shift. One below this share of it is rounding error."""

_dgemm: Any = None
_dtrsm: Any = None
_dpotrf: Any = None

_LETTERS, _ZERO_AND_ONE = np.frombuffer(b"NTUL", np.uint8), np.array([0.0, 1.0])


@before_compiling
def _link_routines() -> None:
    """SciPy's, which take addresses. Known by name, they leave a kernel fit to be cached."""
    from llvmlite.binding import add_symbol
    from numba import types
    from numba.extending import get_cython_function_address

    def routine(library: str, name: str, arguments: int) -> Any:
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
        add_symbol(f"dlp_{name}", address)
        return types.ExternalFunction(f"dlp_{name}", types.void(*[types.intp] * arguments))

    global _dgemm, _dtrsm, _dpotrf
    _dgemm, _dtrsm = routine("blas", "dgemm", 13), routine("blas", "dtrsm", 11)
    _dpotrf = routine("lapack", "dpotrf", 5)


@kernel
def _multiply(
    panel: Floats, width: int, near: int, begin: int, end: int, out: Floats, sizes: Any
) -> None:
    """A panel's rows from `begin` to `end`, times the transpose of its first `near`."""
    sizes[0], sizes[1], sizes[2] = near, end - begin, width
    m, A, C = sizes.ctypes.data, panel.ctypes.data, out.ctypes.data
    n, k, N, zero = m + 4, m + 8, _LETTERS.ctypes.data, _ZERO_AND_ONE.ctypes.data
    _dgemm(N + 1, N, m, n, k, zero + 8, A, k, A + 8 * begin * width, k, zero, C, m)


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


@block_kernel
def list_updates(
    firsts: Integers, row_starts: Integers, rows: Rows, owner: Integers
) -> tuple[Integers, Rows, Floats]:
    """For each supernode, the earlier ones that have rows in it, and the work of making it.

    The first result has where each supernode's list starts. An entry of the second is an earlier
    supernode, and the first of those rows in its panel.
    """
    nodes = firsts.size - 1
    starts, work = np.zeros(nodes + 2, np.int64), np.zeros(nodes)
    updates = np.empty((0, 2), np.uint32)
    for filling in range(2):
        for node in range(nodes):
            width, top = firsts[node + 1] - firsts[node], row_starts[node]
            height, last = row_starts[node + 1] - top, node
            work[node] += filling * (height * width * (width + ENTRY_WORK))
            for i in range(width, height):
                later = owner[rows[top + i]]
                work[later] += filling * (height - i) * (2 * width + ENTRY_WORK)
                if later != last:
                    if filling:
                        updates[starts[later + 1], 0], updates[starts[later + 1], 1] = node, i
                    starts[later + 2 - filling] += 1
                    last = later
        if not filling:
            for node in range(nodes):
                starts[node + 2] += starts[node + 1]
            updates = np.empty((starts[-1], 2), np.uint32)
    return starts[:-1], updates, work


@kernel
def _subtract(
    values: Floats,
    source: int,
    depth: int,
    rows: Rows,
    near: int,
    begin: int,
    end: int,
    offset: NDArray[np.uint64],
    work: Floats,
    sizes: Any,
) -> None:
    """Of the panel at `source`: its rows from `begin` to `end`, times its first `near`, transposed.

    Some of this lands above the diagonal, which nothing reads.
    """
    if depth == 1:
        for i in range(begin, end):
            to, factor = offset[rows[uint64(i)]], values[uint64(source + i)]
            for j in range(near if near <= i else i + 1):
                values[to + rows[uint64(j)]] -= factor * values[uint64(source + j)]
        return
    if depth * near * (end - begin) >= BLAS_WORK:
        _multiply(values[source:], depth, near, begin, end, work, sizes)
    else:
        for i in range(begin, end):
            for j in range(near):
                total, left, right = 0.0, source + i * depth, source + j * depth
                for k in range(depth):
                    total += values[uint64(left + k)] * values[uint64(right + k)]
                work[uint64((i - begin) * near + j)] = total
    adjacent = rows[near - 1] - rows[0] == near - 1
    for i in range(begin, end):
        to, at = offset[rows[uint64(i)]], (i - begin) * near
        if adjacent:
            to += rows[0]
            for j in range(near):
                values[to + uint64(j)] -= work[uint64(at + j)]
        else:
            for j in range(near):
                values[to + rows[uint64(j)]] -= work[uint64(at + j)]


@summing_kernel
def factorise(
    firsts: Integers,
    row_starts: Integers,
    rows: Rows,
    value_starts: Integers,
    update_starts: Integers,
    updates: Rows,
    values: Accumulator,
    shifts: Floats,
    diagonal: Floats,
    shares: Floats,
    work: Accumulator,
    begin: int,
    end: int,
    low: int,
    high: int,
    finish: bool,
) -> bool:
    """Turn these supernodes of the matrix in `values`, plus diag(shifts), into L's.

    Their descendants must be done, and `work` must hold the largest panel. Only the rows from `low`
    to `high` are updated, so that threads can share a supernode, which one is then to `finish`.

    Each supernode adds the first of the `shares` of its `diagonal` that keeps its pivots clear of
    rounding. The result is False if none does.
    """
    sizes = np.zeros(3, np.int32)
    offset = np.empty(shifts.size, np.uint64)  # of each row, in the panel at hand
    for node in range(begin, end):
        first, width = firsts[node], firsts[node + 1] - firsts[node]
        top, height = row_starts[node], row_starts[node + 1] - row_starts[node]
        base = value_starts[node]
        for i in range(height):
            offset[rows[uint64(top + i)]] = base + i * width - first

        for update in range(update_starts[node], update_starts[node + (low < high)]):
            earlier, skipped = np.int64(updates[update, 0]), np.int64(updates[update, 1])
            below = rows[row_starts[earlier] + skipped : row_starts[earlier + 1]]
            depth, near, start, stop = firsts[earlier + 1] - firsts[earlier], 1, 0, below.size
            while near < stop and below[uint64(near)] < first + width:
                near += 1
            while start < stop and below[uint64(start)] < low:
                start += 1
            while start < stop and below[uint64(stop - 1)] >= high:
                stop -= 1
            source = value_starts[earlier] + skipped * depth
            _subtract(values, source, depth, below, near, start, stop, offset, work, sizes)
        if not finish:
            continue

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
