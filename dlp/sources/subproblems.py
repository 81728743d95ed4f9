"""Making a block's `Subproblems` from a matrix of local rows, and rearranging them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from dlp.model.block import (
    Floats,
    Integers,
    Positions,
    SharedMatrices,
    SparseColumns,
    Subproblems,
    compact,
    is_constant,
    join_offsets,
    join_vectors,
)
from dlp.support.jit import Strided, block_kernel

LONE = -1
"""The owner of a column that is in no subproblem."""


def components(W: csc_array) -> tuple[Integers, Integers]:
    """The subproblem of each row and of each column, numbered in the order of their first rows."""
    indptr, indices = W.indptr.astype(np.uint32), W.indices.astype(np.uint32)
    of_rows = _row_components(indptr, indices, W.shape[0])
    of_columns, filled = np.full(W.shape[1], LONE), indptr[1:] > indptr[:-1]
    of_columns[filled] = of_rows[indices[indptr[:-1][filled]]]
    return of_rows, of_columns


def assemble(
    W: csc_array,
    lower: Floats,
    upper: Floats,
    start: int = 0,
    T: csr_array | None = None,
    owners: tuple[Integers, Integers] | None = None,
) -> Subproblems:
    """Of the rows lower <= W x + T x_link <= upper, where W and T are canonical and hold no zero.

    `owners` are as `components` gives them, or coarser.
    """
    of_rows, of_columns = owners or components(W)
    count = int(of_rows.max(initial=-1)) + 1
    (row_starts, rows), (column_starts, columns) = (
        _by_owner(each, count) for each in (of_rows, of_columns)
    )
    place = np.empty(rows.size, np.uint32)
    place[rows] = np.arange(rows.size) - np.repeat(row_starts[:-1], np.diff(row_starts))
    indptr, entries = runs(W.indptr[columns], W.indptr[columns + 1])
    own = share(column_starts, indptr, place[W.indices[entries]], W.data[entries])
    members = compact(lower), compact(upper), row_starts, rows, column_starts, columns
    if T is None:
        return Subproblems(start, *members, own)
    indptr, entries = runs(T.indptr[rows], T.indptr[rows + 1])
    links = share(row_starts, indptr, T.indices[entries].astype(np.uint32), T.data[entries])
    return Subproblems(start, *members, own, links, T.shape[1])


def split(own: Subproblems, cols: int) -> Subproblems:
    """The same rows in the smallest subproblems. An empty column goes with its own first row."""
    both = as_array(own, cols)
    W, T = both[:, :cols].tocsc(), both[:, cols:] if own.T else None
    of_rows, of_columns = components(W)
    firsts = np.repeat(of_rows[own.rows[own.row_starts[:-1]]], np.diff(own.column_starts))
    of_columns[own.columns] = np.where(
        of_columns[own.columns] == LONE, firsts, of_columns[own.columns]
    )
    return assemble(W, own.lower, own.upper, own.start, T, (of_rows, of_columns))


def share(starts: Positions, indptr: Positions, indices: Positions, data: Floats) -> SharedMatrices:
    """Subproblem s has the lists from `starts[s]` to `starts[s + 1]`. Equal matrices are merged."""
    data = np.ascontiguousarray(data, np.float64)
    twins = _first_twins(starts, indptr, indices, data.view(np.uint64))
    if (distinct := twins == np.arange(twins.size)).all():
        return SharedMatrices(starts[:-1], indptr, indices, compact(data))
    return _gathered(SharedMatrices(starts[twins], indptr, indices, data), starts, distinct, twins)


def by_rows(own: Subproblems, cols: int) -> SparseColumns:
    """[W  T]' for a block of so many columns, with every shared matrix written out."""
    none = np.zeros(0, np.uint32)
    W, T = own.W, own.T or SharedMatrices(none, none, none, np.empty(0))
    members = own.row_starts, own.rows, own.column_starts, own.columns
    lists: list[Any] = [array for M in (W, T) for array in (M.first, M.indptr, M.indices, M.data)]
    return SparseColumns(cols + own.linking, *_expand(cols, *members, *lists))


def as_array(own: Subproblems, cols: int) -> csr_array:
    """[W  T], likewise."""
    A = by_rows(own, cols)
    pattern = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return csr_array((A.data, *pattern), (A.cols, A.rows))


def take(own: Subproblems, picked: Integers) -> tuple[Subproblems, Integers, Integers]:
    """A copy of these, with their rows and columns end to end; and where those were."""
    row_starts, at = runs(own.row_starts[picked], own.row_starts[picked + 1])
    rows = own.rows[at].astype(np.int64)
    column_starts, at = runs(own.column_starts[picked], own.column_starts[picked + 1])
    columns = own.columns[at].astype(np.int64)
    bounds = (v[: rows.size] if is_constant(v) else v[rows] for v in (own.lower, own.upper))
    taken = Subproblems(
        0,
        next(bounds),
        next(bounds),
        row_starts,
        np.arange(rows.size, dtype=np.uint32),
        column_starts,
        np.arange(columns.size, dtype=np.uint32),
        _of_some(own.W, picked, column_starts),
        own.T and _of_some(own.T, picked, row_starts),
        own.linking,
    )
    return taken, rows, columns


def join(parts: Sequence[Subproblems], offsets: Sequence[int]) -> Subproblems:
    """A copy of them end to end, numbered on from the first. Each has its block's offset."""
    row_offsets = np.cumsum([0, *(part.count for part in parts[:-1])]).tolist()
    row_starts = join_offsets([part.row_starts for part in parts])
    column_starts = join_offsets([part.column_starts for part in parts])
    links = [part.T for part in parts if part.T]
    return Subproblems(
        parts[0].start,
        join_vectors([part.lower for part in parts]),
        join_vectors([part.upper for part in parts]),
        row_starts,
        _shifted([part.rows for part in parts], row_offsets),
        column_starts,
        _shifted([part.columns for part in parts], offsets),
        _joined([part.W for part in parts], column_starts),
        _joined(links, row_starts) if links else None,
        parts[0].linking,
    )


def _shifted(arrays: Sequence[Positions], offsets: Sequence[int]) -> Positions:
    return np.concatenate([a + np.uint32(by) for a, by in zip(arrays, offsets, strict=True)])


def _joined(parts: Sequence[SharedMatrices], starts: Positions) -> SharedMatrices:
    """A matrix that several parts have is then held once."""
    offsets = np.cumsum([0, *(part.indptr.size - 1 for part in parts[:-1])]).tolist()
    whole = SharedMatrices(
        _shifted([part.first for part in parts], offsets),
        join_offsets([part.indptr for part in parts]),
        np.concatenate([part.indices for part in parts]),
        join_vectors([part.data for part in parts]),
    )
    kept, kinds = _kinds(whole.first, starts)
    own_starts, lists = runs(whole.first[kept], whole.first[kept] + np.diff(starts)[kept])
    indptr, entries = runs(whole.indptr[lists], whole.indptr[lists + 1])
    once = share(own_starts, indptr, whole.indices[entries], whole.data[entries])
    return SharedMatrices(once.first[kinds], once.indptr, once.indices, once.data)


def _of_some(M: SharedMatrices, picked: Integers, starts: Positions) -> SharedMatrices:
    some = SharedMatrices(M.first[picked], M.indptr, M.indices, M.data)
    kept, kinds = _kinds(some.first, starts)
    return _gathered(some, starts, np.isin(np.arange(picked.size), kept), kept[kinds])


def _kinds(first: Positions, starts: Positions) -> tuple[Integers, Integers]:
    """A subproblem for each matrix that is held, and which of those each subproblem has. One with
    no lists may begin where another does, so the number of lists counts too."""
    keys = (first.astype(np.int64) << 32) + np.diff(starts)
    _, kept, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return kept, kinds


def _gathered(
    M: SharedMatrices, starts: Positions, distinct: NDArray[np.bool_], twins: Integers
) -> SharedMatrices:
    """Only the matrices of the `distinct` subproblems, one of which is each one's twin."""
    own_starts, lists = runs(M.first[distinct], (M.first + np.diff(starts))[distinct])
    indptr, entries = runs(M.indptr[lists], M.indptr[lists + 1])
    first = own_starts[np.cumsum(distinct)[twins] - 1]
    return SharedMatrices(first, indptr, M.indices[entries], compact(M.data[entries]))


def _by_owner(owners: Integers, count: int) -> tuple[Positions, Positions]:
    """Where each subproblem's members start, and the members in that order."""
    ends = np.cumsum(np.bincount(owners - LONE, minlength=count + 1))
    members = np.argsort(owners, kind="stable")[ends[0] :]
    return (ends - ends[0]).astype(np.uint32), members.astype(np.uint32)


def runs(firsts: NDArray[Any], lasts: NDArray[Any]) -> tuple[Positions, Integers]:
    """The ranges from each first to its last, end to end: where each starts, and their numbers."""
    lengths = lasts.astype(np.int64) - firsts
    starts = np.append(0, np.cumsum(lengths))
    numbers = np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])
    return starts.astype(np.uint32), numbers


@block_kernel
def _row_components(indptr: Positions, indices: Positions, rows: int) -> Integers:
    """Union and find, where each set's root is its first row."""
    parent = np.arange(rows)
    for j in range(indptr.size - 1):
        root = -1
        for k in range(indptr[j], indptr[j + 1]):
            i = parent[indices[k]]
            while parent[i] != i:
                parent[i] = parent[parent[i]]
                i = parent[i]
            if root >= 0:
                parent[max(i, root)] = min(i, root)
            root = i if root < 0 else min(i, root)
    count = 0
    for i in range(rows):  # a parent comes first, and so has its number already
        is_root = parent[i] == i
        parent[i] = count if is_root else parent[parent[i]]
        count += 1 if is_root else 0
    return parent


@block_kernel
def _first_twins(
    starts: Positions, indptr: Positions, indices: Positions, bits: NDArray[np.uint64]
) -> Integers:
    """For each subproblem, the first one with the same lists, by a hash table with open slots."""
    count, odd = starts.size - 1, np.uint64(0x9E3779B97F4A7C15)
    twins, slots = np.arange(count), np.full(2 * count + 1, -1)
    for s in range(count):
        lists, origin = np.int64(starts[s + 1]) - starts[s], np.int64(indptr[starts[s]])
        entries, key = indptr[starts[s + 1]] - origin, np.uint64(lists)
        for k in range(origin, origin + entries):
            key = (key ^ (key >> np.uint64(29)) ^ bits[k]) * odd + np.uint64(indices[k])
        slot = np.int64((key >> np.uint64(20)) % np.uint64(slots.size))
        while slots[slot] >= 0:
            t = slots[slot]
            other = np.int64(indptr[starts[t]])
            same = np.int64(starts[t + 1]) - starts[t] == lists
            for j in range(1, lists + 1 if same else 0):
                same &= indptr[starts[s] + j] - origin == indptr[starts[t] + j] - other
            for k in range(entries if same else 0):
                same &= indices[origin + k] == indices[other + k]
                same &= bits[origin + k] == bits[other + k]
            if same:
                break
            slot = (slot + 1) % slots.size
        if slots[slot] < 0:
            slots[slot] = s
        twins[s] = slots[slot]
    return twins


@block_kernel
def _expand(
    cols: int,
    row_starts: Positions,
    rows: Positions,
    column_starts: Positions,
    columns: Positions,
    w_first: Positions,
    w_indptr: Positions,
    w_indices: Positions,
    w_data: Strided,
    t_first: Positions,
    t_indptr: Positions,
    t_indices: Positions,
    t_data: Strided,
) -> tuple[Positions, Positions, Floats]:
    ends = np.zeros(rows.size + 2, np.uint32)  # row i is counted at i + 2, and filled from i + 1
    for s in range(w_first.size):
        own, first = rows[row_starts[s] : row_starts[s + 1]], w_first[s]
        for k in range(w_indptr[first], w_indptr[first + column_starts[s + 1] - column_starts[s]]):
            ends[own[w_indices[k]] + 2] += 1
        for i in range(own.size if t_first.size else 0):
            ends[own[i] + 2] += t_indptr[t_first[s] + i + 1] - t_indptr[t_first[s] + i]
    for i in range(rows.size):
        ends[i + 2] += ends[i + 1]
    indices, data = np.empty(ends[-1], np.uint32), np.empty(ends[-1])
    for s in range(w_first.size):
        own = rows[row_starts[s] : row_starts[s + 1]]
        for j in range(column_starts[s + 1] - column_starts[s]):
            for k in range(w_indptr[w_first[s] + j], w_indptr[w_first[s] + j + 1]):
                at = ends[own[w_indices[k]] + 1]
                indices[at], data[at] = columns[column_starts[s] + j], w_data[k]
                ends[own[w_indices[k]] + 1] = at + 1
        for i in range(own.size if t_first.size else 0):
            for k in range(t_indptr[t_first[s] + i], t_indptr[t_first[s] + i + 1]):
                at = ends[own[i] + 1]
                indices[at], data[at] = cols + t_indices[k], t_data[k]
                ends[own[i] + 1] = at + 1
    return ends[:-1], indices, data
