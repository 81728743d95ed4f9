"""Sweeps over a modelling tool's CSC matrix, which may have several rows for each variable.

Each takes the place of a dozen passes of NumPy, which together took longer than a solve. Their
large results are made by NumPy, which unlike Numba asks for huge pages.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.kernels.sparse import Indices
from dlp.model.block import INFINITE_BOUND, Flags, Floats, Integers
from dlp.support.jit import Accumulator, block_kernel, interpretable

Counts = NDArray[np.int32]


def arrays(A: csc_array) -> tuple[Indices, Indices, Floats]:
    """Unsigned, so that a kernel need not test whether an index counts from the end."""
    indptr, indices = (each.view(f"u{each.itemsize}") for each in (A.indptr, A.indices))
    return indptr, indices, A.data


def row_lengths(A: Floats | csc_array, counted: Flags) -> Counts:
    """How many entries each row has in the `counted` columns."""
    if isinstance(A, np.ndarray):
        return np.count_nonzero((A != 0) & counted, axis=1)
    return _row_lengths(*arrays(A)[:2], counted, int(A.shape[0]))


def submatrix(A: Floats | csc_array, rows: Flags, columns: Flags) -> Floats | csc_array:
    if isinstance(A, np.ndarray):
        return A[np.ix_(rows, columns)]
    values = np.zeros(A.nnz)  # pages that are never written take no memory
    places = _submatrix(*arrays(A), rows, columns, values)
    indices, indptr = (each.view(f"i{each.itemsize}") for each in places)
    return csc_array(
        (values[: indices.size], indices, indptr),
        (np.count_nonzero(rows), np.count_nonzero(columns)),
    )


@block_kernel
@interpretable
def _row_lengths(indptr: Indices, indices: Indices, counted: Flags, rows: int) -> Counts:
    lengths = np.zeros(rows, np.int32)
    for i in indices:  # in one loop, since the end of each column's would be mispredicted
        lengths[i] += 1
    for j in range(counted.size):
        if not counted[j]:
            for k in range(indptr[j], indptr[j + 1]):
                lengths[indices[k]] -= 1
    return lengths


@block_kernel
@interpretable
def _submatrix(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    rows: Flags,
    columns: Flags,
    values: Accumulator,
) -> tuple[Indices, Indices]:
    numbers, height = np.empty(rows.size, indices.dtype), 0
    for i in range(rows.size):
        if rows[i]:
            numbers[i] = height
            height += 1
    places, starts = np.empty_like(indices), np.zeros_like(indptr)
    size = width = 0
    for j in range(columns.size):
        if columns[j]:
            for k in range(indptr[j], indptr[j + 1]):
                if rows[indices[k]]:
                    values[size], places[size] = data[k], numbers[indices[k]]
                    size += 1
            width += 1
            starts[width] = size
    return places[:size], starts[: width + 1]


@block_kernel
@interpretable
def tighten(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    short: Flags,
    row_lower: Floats,
    row_upper: Floats,
    lower: Accumulator,
    upper: Accumulator,
) -> tuple[Integers, Flags]:
    """Tighten the columns' bounds by the `short` rows. Gives the entries behind each lower and each
    upper bound or -1, and the rows that are used. Of equal bounds, the first row's counts."""
    sources, used = np.full((2, lower.size), -1), short.copy()
    for j in range(lower.size):
        if lower[j] == upper[j]:
            continue
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            if not short[i]:
                continue
            low, high = row_lower[i] / data[k], row_upper[i] / data[k]
            # A bound that dividing made huge would be taken for none, so its row stays a row.
            if (abs(low) >= INFINITE_BOUND and np.isfinite(row_lower[i])) or (
                abs(high) >= INFINITE_BOUND and np.isfinite(row_upper[i])
            ):
                used[i] = False
                continue
            if data[k] < 0:
                low, high = high, low
            if low > lower[j] or (low == lower[j] and sources[0, j] < 0 and low > -np.inf):
                lower[j], sources[0, j] = low, k
            if high < upper[j] or (high == upper[j] and sources[1, j] < 0 and high < np.inf):
                upper[j], sources[1, j] = high, k
    return sources, used


@block_kernel
@interpretable
def hand_back(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    sources: Integers,
    fixed: Flags,
    y: Accumulator,
    z: Accumulator,
) -> None:
    """Move each z_j to the row of the bound that it rests on, if `sources` names one. So y, which
    was 0, gets their duals, and z loses A'y. Their other entries are in `fixed` columns."""
    for j in range(z.size):
        k = sources[0, j] if z[j] > 0 else sources[1, j]
        if k >= 0 and z[j] != 0:
            y[indices[k]], z[j] = z[j] / data[k], 0.0
    for j in range(z.size):
        if fixed[j]:
            for at in range(indptr[j], indptr[j + 1]):
                z[j] -= y[indices[at]] * data[at]


@block_kernel
@interpretable
def find_deviations(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    pairs: Flags,
    sides: Floats,
    free: Flags,
    q: Floats,
) -> tuple[Integers, Integers, Integers, Floats, Floats, Floats]:
    """The fields of `Deviations`. `pairs` flags the equations with two entries."""
    chosen, most = np.full(pairs.size, -1), 0
    for j in range(free.size):
        if free[j] and indptr[j + 1] - indptr[j] == 1 and pairs[indices[indptr[j]]]:
            i = indices[indptr[j]]
            if chosen[i] < 0 or q[j] != 0:  # if both qualify, one must stay
                chosen[i] = j
                most += 1
    places, numbers, size = np.empty((3, most), np.int64), np.empty((3, most)), 0
    for j in range(free.size):
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            if pairs[i] and chosen[i] >= 0 and chosen[i] != j:
                entry = data[indptr[chosen[i]]]
                shift, slope = sides[i] / entry, -data[k] / entry
                if abs(shift) < INFINITE_BOUND and abs(slope) < INFINITE_BOUND:
                    places[0, size], places[1, size], places[2, size] = i, chosen[i], j
                    numbers[0, size], numbers[1, size], numbers[2, size] = entry, shift, slope
                    size += 1
    rows, columns, partners = places[0, :size], places[1, :size], places[2, :size]
    return rows, columns, partners, numbers[0, :size], numbers[1, :size], numbers[2, :size]
