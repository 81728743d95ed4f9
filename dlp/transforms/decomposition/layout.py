"""The layout of an LP that is sorted by subproblem."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from dlp.engine.parts.broadcast import Fold
from dlp.kernels import matrix
from dlp.kernels.sparse import Indices
from dlp.model.block import (
    Block,
    Floats,
    Integers,
    Positions,
    SparseColumns,
    Subproblems,
    compact,
    constant,
)
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT, Outline
from dlp.sources.arrays.pieces import sparse_columns
from dlp.sources.flattened import flattened
from dlp.sources.subproblems import share
from dlp.support.jit import Strided, block_kernel
from dlp.transforms.decomposition import twins
from dlp.transforms.decomposition.owners import COUPLING, FoundSubproblems, column_owners
from dlp.transforms.given import Search
from dlp.transforms.permutation import counting_order, runs_of
from dlp.transforms.sorting import Parcel, SortedBlock, UnitOrder, first_units

SHARED_BLOCKS = 8
"""Even a small LP gets up to so many blocks, so that threads share the pivots evenly."""

SHARED_WEIGHT = 20_000
"""A block that weighs so much takes longer to solve than to hand to a thread."""

_Lists = tuple[Positions, Positions, Floats]


def subproblem_blocks(weight: int) -> int:
    """How many blocks suit subproblems of so many entries and weighted columns in all."""
    shared = 1  # a power of 2, which two, four or eight threads divide evenly
    while shared < SHARED_BLOCKS and weight >= 2 * shared * SHARED_WEIGHT:
        shared *= 2
    return shared * max(1, -(-weight // (shared * BLOCK_NONZEROS // 2)))


def by_subproblem(lp: Outline, found: FoundSubproblems | None) -> Search["BySubproblem"]:
    """The subproblems are those `found` among the rows, or the LP's own, which takes a pass."""
    bounds = lp.row_lower, lp.row_upper
    if found is None:
        found, bounds = yield from _declared(lp)
    return BySubproblem(found, bounds, lp.cols)


class BySubproblem(UnitOrder):
    """Each keeps the order of its rows and of its columns, so that equal matrices stay equal;
    unless another order makes many more of them equal."""

    def __init__(self, found: FoundSubproblems, bounds: tuple[Floats, Floats], cols: int) -> None:
        self._bounds = compact(bounds[0]), compact(bounds[1])
        self._owners, count = found.owners, found.sizes.size
        self._row_starts = np.append(0, np.cumsum(found.sizes))
        order = counting_order(np.where(found.owners < 0, count, found.owners), count + 1)
        self._local, self.rows = np.split(order, self._row_starts[-1:])
        self.linking = found.linking > 0
        self._places = np.empty(order.size, np.int64)
        self._places[self._local] = np.arange(self._local.size)
        self._places[self.rows] = -1 - np.arange(self.rows.size)
        blocks = subproblem_blocks(found.nonzeros + COLUMN_WEIGHT * cols)
        self.edges = [0] * self.linking + first_units(found.weights, blocks)

    def labelled(self, block: Block) -> Parcel:
        if block.matrix.rows < self._owners.size:  # the LP has local rows
            block = flattened(block, self._owners.size)
        A = matrix.as_sparse(block.matrix)
        labels, origins = column_owners(A, self._owners), np.arange(block.start, block.stop)
        ones = constant(1.0, block.cols)
        return Parcel(replace(block, matrix=A), np.maximum(labels, -1), ones, origins)

    def links(self, whole: Parcel) -> Iterator[tuple[int, SparseColumns]]:
        """Each block gets all the first stage's columns, so that their order numbers them."""
        if not (self.linking and (picked := np.flatnonzero(whole.labels < 0)).size):
            return
        A = matrix.as_sparse(matrix.take_columns(whole.block.matrix, picked))
        firsts, places = self._row_starts[self.edges[1:-1]], self._places[A.indices]
        entries = dict(runs_of(np.searchsorted(firsts, places, side="right"), firsts.size + 1))
        for home, first in enumerate(firsts.tolist(), start=1):
            own = entries.get(home, picked[:0])
            indptr, values = np.searchsorted(own, A.indptr), matrix.take_entries(A.data, own)
            yield home, sparse_columns(A.rows, indptr, places[own] - first, values)

    def block(self, home: int, columns: Parcel, links: list[SparseColumns]) -> SortedBlock:
        first, last = self.edges[home : home + 2]
        A = matrix.arrays(matrix.as_sparse(columns.block.matrix))
        kept, W = _split(*A, columns.labels, self._places, self._row_starts)
        block = replace(columns.block, matrix=sparse_columns(self.rows.size, *kept))
        if first == last:
            return SortedBlock(block, columns.origins, self._local[:0])
        start, stop = self._row_starts[[first, last]].tolist()
        local = self._local[start:stop]
        lower, upper = (compact(side[local]) for side in self._bounds)
        row_starts = (self._row_starts[first : last + 1] - start).astype(np.uint32)
        members = columns.labels[: np.count_nonzero(columns.labels >= 0)]
        column_starts = np.searchsorted(members, np.arange(first, last + 1)).astype(np.uint32)
        W, T = (W[0][: members.size + 1], *W[1:]), _by_rows(links, stop - start) if links else None
        own = _end_to_end(start, (lower, upper), row_starts, column_starts, W, T)
        columns = replace(columns, block=block)
        if twins.may_have_hidden_twins(own):
            rows, order = twins.canonical_order(own)
            if twins.shares_more(other := _reordered(own, W, T, rows, order), own):
                own, local = other, local[rows]
                columns = columns.take(np.append(order, np.arange(order.size, block.cols)))
        return SortedBlock(replace(columns.block, local=own), columns.origins, local)


def _declared(lp: Outline) -> Search[tuple[FoundSubproblems, tuple[Floats, Floats]]]:
    """The LP's own subproblems, as if found in its flat form; and all that form's row bounds."""
    parts = [(np.full(lp.rows, COUPLING), lp.row_lower, lp.row_upper)]
    weights, count = [], 0
    for owners, lower, upper, own in (yield Fold.listing(_own_subproblems)):
        parts.append((owners + count, lower, upper))
        weights.append(own)
        count += own.size
    owners, lower, upper = map(np.concatenate, zip(*parts, strict=True))
    nonzeros = sum(extent.local_nonzeros for extent in lp.extents)
    sizes = np.bincount(owners[lp.rows :])
    return FoundSubproblems(owners, sizes, np.concatenate(weights), nonzeros), (lower, upper)


def _own_subproblems(block: Block) -> list[tuple[Integers, Floats, Floats, Integers]]:
    if (own := block.subproblems) is None:
        return []
    owners, entries = np.empty(own.count, np.int64), own.W.lengths(own.column_starts)
    owners[own.rows] = np.repeat(np.arange(own.units), np.diff(own.row_starts))
    weights = (entries + COLUMN_WEIGHT * np.diff(own.column_starts)) * (entries > 0)
    return [(owners, own.lower, own.upper, weights)]


def _by_rows(links: list[SparseColumns], rows: int) -> csr_array:
    indptr, indices, data = matrix.arrays(matrix.as_sparse(matrix.join_matrices(links)))
    pattern = indices.astype(np.int64), indptr.astype(np.int64)
    return csc_array((np.ascontiguousarray(data), *pattern), (rows, indptr.size - 1)).tocsr()


def _end_to_end(
    start: int,
    bounds: tuple[Floats, Floats],
    row_starts: Positions,
    column_starts: Positions,
    W: _Lists,
    T: csr_array | None,
) -> Subproblems:
    rows, columns = (np.arange(each[-1], dtype=np.uint32) for each in (row_starts, column_starts))
    members = row_starts, rows, column_starts, columns
    own = Subproblems(start, *bounds, *members, share(column_starts, *W))
    return own if T is None else replace(own, T=share(row_starts, *_lists(T)), linking=T.shape[1])


def _reordered(
    own: Subproblems, W: _Lists, T: csr_array | None, rows: Integers, columns: Integers
) -> Subproblems:
    """W and T are its matrices, written out. Each row and column stays in its subproblem."""
    indptr, indices, data = W
    firsts = np.repeat(own.row_starts[:-1], np.diff(indptr[own.column_starts]))
    places = np.empty(rows.size, np.int64)
    places[rows] = np.arange(rows.size)
    pattern = places[firsts + indices] - firsts, indptr.astype(np.int64)
    moved = csc_array((data, *pattern), (rows.size, columns.size))[:, columns]
    moved.sort_indices()
    bounds = matrix.take_entries(own.lower, rows), matrix.take_entries(own.upper, rows)
    starts = own.row_starts, own.column_starts
    return _end_to_end(own.start, bounds, *starts, _lists(moved), None if T is None else T[rows])


def _lists(M: csc_array | csr_array) -> _Lists:
    return M.indptr.astype(np.uint32), M.indices.astype(np.uint32), M.data


@block_kernel
def _split(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    labels: Integers,
    places: Integers,
    row_starts: Integers,
) -> tuple[_Lists, _Lists]:
    """The arrays of A in the rows that are not local, and those of the subproblems' own columns.

    A row's place is its number among the local rows, or else -1 less its new number.
    """
    cols, size, kept, own = labels.size, indices.size, 0, 0
    ends, rows, values = np.zeros(cols + 1, np.uint32), np.empty(size, np.uint32), np.empty(size)
    w_ends, w_rows, w = np.zeros(cols + 1, np.uint32), np.empty(size, np.uint32), np.empty(size)
    for j in range(cols):
        first = row_starts[max(0, labels[j])]
        for k in range(indptr[j], indptr[j + 1]):
            place = places[indices[k]]
            if place < 0:
                rows[kept], values[kept] = -1 - place, data[k]
                kept += 1
            elif labels[j] >= 0:
                w_rows[own], w[own] = place - first, data[k]
                own += 1
        ends[j + 1], w_ends[j + 1] = kept, own
    return (ends, rows[:kept].copy(), values[:kept].copy()), (w_ends, w_rows[:own], w[:own])
