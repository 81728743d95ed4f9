"""Turning a matrix that comes by columns into blocks of its rows, in one pass and little memory."""

import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from dlp.model.block import Block, DenseColumns, Matrix
from dlp.sources.arrays.pieces import sparse_columns
from dlp.support.tapes import Bins, Scratch

MEMORY = 64_000_000
"""For sorting entries. Beyond a quarter of this, they wait in a scratch file."""

_ENTRIES = 1 << 18  # handled at a time


class Transposition:
    """The rows of some blocks, as the columns of matrices that any thread may read."""

    def __init__(self, blocks: Iterable[Block], cols: int, edges: Sequence[int]) -> None:
        """The blocks have `cols` columns in all. Their rows are cut at `edges`."""
        self._cols, self._edges = cols, np.array(edges)
        self._dense = True
        place = np.min_scalar_type(max(cols, edges[-1], 1 << 16))
        self._entry = np.dtype([("row", place), ("column", place), ("value", np.float64)])
        scratch = Scratch(MEMORY)
        weakref.finalize(self, scratch.close)
        self._bins = Bins(scratch, self._entry, len(edges) - 1)
        for block in blocks:
            self._dense &= isinstance(block.matrix, DenseColumns)
            for entries in self._entries(block):
                self._bins.add(entries, np.searchsorted(self._edges[1:], entries["row"], "right"))
        self._bins.flush()

    def read(self, index: int) -> Matrix:
        """Dense only if all the blocks were."""
        start, stop = self._edges[index : index + 2]
        entries = np.concatenate([np.empty(0, self._entry), *self._bins.read(index)])
        places = entries["row"].astype(np.int64) - start, entries["column"].astype(np.int64)
        rows = coo_array((entries["value"], places), shape=(stop - start, self._cols))
        if self._dense:
            return DenseColumns(rows.toarray())
        compressed = rows.tocsr()
        return sparse_columns(self._cols, compressed.indptr, compressed.indices, compressed.data)

    def _entries(self, block: Block) -> Iterator[NDArray[Any]]:
        matrix = block.matrix
        for first in range(0, matrix.nonzeros, _ENTRIES):
            span = slice(first, min(first + _ENTRIES, matrix.nonzeros))
            positions = np.arange(span.start, span.stop)
            entries = np.empty(positions.size, self._entry)
            if isinstance(matrix, DenseColumns):
                columns, entries["row"] = np.divmod(positions, matrix.rows)
                entries["value"] = matrix.transposed.reshape(-1)[span]
            else:
                columns = np.searchsorted(matrix.indptr[1:], positions.astype(np.uint32), "right")
                entries["row"], entries["value"] = matrix.indices[span], matrix.data[span]
            entries["column"] = block.start + columns
            yield entries[entries["value"] != 0]
