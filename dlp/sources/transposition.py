"""Turning columns into rows.

Each run of columns is cut into a *tile* for each run of rows, and a run of rows is its tiles put
together. In between, the tiles wait wherever the caller keeps them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array

from dlp.model.block import DenseColumns, Floats, Integers, Matrix, is_constant
from dlp.model.source import BLOCK_NONZEROS
from dlp.sources.arrays.pieces import as_array, as_sparse, sparse_columns
from dlp.support.jit import Strided, block_kernel

_Indices = NDArray[np.uint16] | NDArray[np.uint32]


class Tile(NamedTuple):
    first: int  # column
    arrays: Sequence[NDArray[Any]]  # the entries, a row for each column; or rows, columns, values


@dataclass(frozen=True)
class Transposition:
    """Of a matrix with `cols` columns, whose rows are cut at `edges`."""

    cols: int
    edges: Sequence[int]
    dense: bool

    @property
    def runs(self) -> int:
        return len(self.edges) - 1

    def tiles(
        self,
        A: Matrix,
        first: int,
        picked: Integers | None = None,
        mixing: csr_array | None = None,
        resident: bool = False,
    ) -> Iterator[tuple[int, Tile]]:
        """Each after the number of its run. The picked columns of `mixing` times A become the
        columns from `first` on.

        If A is `resident`, it will stay in memory anyway, and need not be copied.
        """
        picked = np.arange(A.cols) if picked is None else picked
        if not self.dense:
            yield from self._sparse_tiles(A, first, picked, mixing)
            return
        step = max(1, BLOCK_NONZEROS // max(1, A.rows, self.edges[-1]))
        for at in range(0, picked.size, step):
            entries = _dense_columns(A, picked[at : at + step])
            if mixing is not None:
                entries = np.array([mixing @ column for column in entries])
            for run, (start, stop) in enumerate(pairwise(self.edges)):
                tile = entries[:, start:stop]
                yield run, Tile(first + at, [tile if resident else tile.copy()])

    def joined(self, tiles: Iterable[Tile], run: int) -> Matrix:
        """That run's rows, as columns."""
        count = self.edges[run + 1] - self.edges[run]
        if self.dense:
            stacked = np.zeros((self.cols, count))
            for first, (entries,) in tiles:
                stacked[first : first + len(entries)] = entries
            return DenseColumns(np.ascontiguousarray(stacked.T))
        nothing = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0)
        lists = zip(nothing, *(tile.arrays for tile in tiles), strict=True)
        rows, columns, values = map(np.concatenate, lists)
        A = coo_array((values, (rows, columns)), shape=(count, self.cols)).tocsr()
        return sparse_columns(self.cols, A.indptr, A.indices, A.data)

    def _sparse_tiles(
        self, A: Matrix, first: int, picked: Integers, mixing: csr_array | None
    ) -> Iterator[tuple[int, Tile]]:
        A = as_sparse(A)
        if mixing is not None:
            given: Any = as_array(A)
            mixed = csc_array(mixing @ given[:, picked])
            mixed.eliminate_zeros()
            A = sparse_columns(mixed.shape[0], mixed.indptr, mixed.indices, mixed.data)
            picked = np.arange(picked.size)
        edges = np.array(self.edges)
        ends, rows, columns, values = _deal(A.indptr, A.indices, A.data, picked, first, edges)
        for run, (start, stop) in enumerate(pairwise(ends.tolist())):
            if start < stop:
                yield run, Tile(first, [each[start:stop] for each in (rows, columns, values)])


def _dense_columns(A: Matrix, picked: Integers) -> Floats:
    """A row for each. It is a view if they lie side by side, and have all their entries."""
    start, stop = int(picked[0]), int(picked[-1]) + 1
    adjacent = stop - start == picked.size
    if isinstance(A, DenseColumns):
        return A.transposed[start:stop] if adjacent else A.transposed[picked]
    entries = A.data[A.indptr[start] : A.indptr[stop]]
    if adjacent and entries.size == picked.size * A.rows and not is_constant(entries):
        return entries.reshape(picked.size, A.rows)
    return _expand(A.indptr, A.indices, A.data, picked, A.rows)


@block_kernel
def _expand(
    indptr: _Indices, indices: _Indices, data: Strided, picked: Integers, rows: int
) -> Floats:
    out = np.zeros((picked.size, rows))
    for position, j in enumerate(picked):
        for k in range(indptr[j], indptr[j + 1]):
            out[position, indices[k]] = data[k]
    return out


@block_kernel
def _deal(
    indptr: _Indices,
    indices: _Indices,
    data: Strided,
    picked: Integers,
    first: int,
    edges: Integers,
) -> tuple[Integers, NDArray[np.uint32], NDArray[np.uint32], Floats]:
    """The entries, sorted by their run of rows: where each run ends, rows, columns and values."""
    ends, home = np.zeros(edges.size + 1, np.int64), 0
    for j in picked:
        for k in range(indptr[j], indptr[j + 1]):
            if not edges[home] <= indices[k] < edges[home + 1]:
                home = int(np.searchsorted(edges, np.int64(indices[k]) + 1)) - 1
            ends[home + 2] += 1
    for home in range(2, ends.size):
        ends[home] += ends[home - 1]

    rows, columns = np.empty(ends[-1], np.uint32), np.empty(ends[-1], np.uint32)
    values, home = np.empty(ends[-1]), 0
    for position, j in enumerate(picked):
        for k in range(indptr[j], indptr[j + 1]):
            if not edges[home] <= indices[k] < edges[home + 1]:
                home = int(np.searchsorted(edges, np.int64(indices[k]) + 1)) - 1
            at = ends[home + 1]
            rows[at], columns[at], values[at] = indices[k] - edges[home], first + position, data[k]
            ends[home + 1] += 1
    return ends[:-1], rows, columns, values
