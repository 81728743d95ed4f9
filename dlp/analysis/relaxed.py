"""The LP whose basic optima have irreducible conflicts for their duals.

    minimise t >= 0   subject to   a_i'x + w_i t >= row_lower_i   where w_i > 0
                                   a_i'x + w_i t <= row_upper_i   where w_i < 0,   x in its bounds

If the rows cannot hold, t is positive and so basic, and y is its row of the basis's inverse. With
the rows' norms for |w|, that is the conflict whose rows lie furthest from holding together.
"""

from dataclasses import replace

import numpy as np

from dlp.model.block import Block, Floats, Integers, constant
from dlp.model.source import Extent, Outline, Source
from dlp.sources.arrays.pieces import as_sparse, sparse_columns


class Relaxed(Source):
    """A view of these rows of a source, which rise. The column of t is a last block of its own."""

    def __init__(self, source: Source, rows: Integers, w: Floats) -> None:
        self._source, self.shared, own = source, source.shared, source.outline
        self._places = np.full(own.rows, -1)
        self._places[rows] = np.arange(rows.size)
        column = sparse_columns(rows.size, np.array([0, rows.size]), np.arange(rows.size), w)
        self._last = Block(own.cols, column, *(constant(value, 1) for value in (1, 0, np.inf)))
        self.outline = Outline(
            np.where(w > 0, own.row_lower[rows], -np.inf),
            np.where(w < 0, own.row_upper[rows], np.inf),
            (*(_at_most(extent, rows.size) for extent in own.extents), Extent.of(self._last)),
        )

    def read(self, index: int) -> Block:
        if index == len(self.outline.extents) - 1:
            return self._last
        block = self._source.read(index)
        A = as_sparse(block.matrix)
        places = self._places[A.indices]
        kept = np.flatnonzero(places >= 0)
        indptr = np.searchsorted(kept, A.indptr)
        columns = sparse_columns(self.outline.rows, indptr, places[kept], A.data[kept])
        return replace(block, matrix=columns, c=constant(0.0, block.cols))


def _at_most(extent: Extent, rows: int) -> Extent:
    """What a block may hold once it has only so many rows."""
    cols = extent.stop - extent.start
    nonzeros = min(extent.nonzeros, rows * cols)
    return Extent(extent.start, extent.stop, nonzeros, 12 * nonzeros + 20 * cols)
