"""LPs that are kept by their rows, as tall ones are.

A run of rows is a `Block` of the transpose: its columns are the rows, its bounds are theirs, and
its costs are zero. So whatever stores, caches or ships columns does the same for rows.
"""

import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from dlp.model.block import Block, DenseColumns, Floats, Matrix, compact, constant, join_vectors
from dlp.model.source import COLUMN_WEIGHT, Extent, Source
from dlp.sources.arrays.partition import block_count, even_edges
from dlp.sources.arrays.pieces import sparse_columns
from dlp.support.scratch import Bins, Scratch

SORTING_BYTES = 64_000_000
"""Memory for transposing. Entries beyond a quarter of this wait in a scratch file."""

TALL_ROWS = 1000
"""A tall LP has at least this many rows. With fewer, their Newton system costs little."""

TALL_RATIO = 5
"""A tall LP has at least this many rows to a column. The dual's Newton system then takes 1/25 of
the memory, and 1/125 of the work to factorise."""


class Transposition:
    """The rows of some blocks, as the columns of matrices that any thread may read."""

    def __init__(
        self, blocks: Iterable[Block], cols: int, edges: Sequence[int], memory: int = SORTING_BYTES
    ) -> None:
        """The blocks have `cols` columns in all. Their rows are cut at `edges`."""
        self._cols, self._edges = cols, np.array(edges)
        self._dense = True
        place = np.min_scalar_type(max(cols, edges[-1], 1 << 16))
        self._entry = np.dtype([("row", place), ("column", place), ("value", np.float64)])
        scratch = Scratch(memory)
        weakref.finalize(self, scratch.close)
        self._batch = scratch.batch(self._entry)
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
        for first in range(0, matrix.nonzeros, self._batch):
            span = slice(first, min(first + self._batch, matrix.nonzeros))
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


def is_tall(rows: int, cols: int) -> bool:
    return rows >= TALL_ROWS and rows >= TALL_RATIO * cols > 0


class Transposed(Source):
    """The source whose columns are the rows of another. The first read transposes all of that.

    Its extents are estimates, which take the nonzeros to be evenly spread.
    """

    def __init__(self, original: Source, c: Floats, row_lower: Floats, row_upper: Floats) -> None:
        """`c` has an entry for each row of `original`, and the bounds one for each column."""
        self.original, self.c = original, c
        self.outline = replace(
            original.outline,
            row_lower=row_lower,
            row_upper=row_upper,
            extents=_even_extents(c.size, original.outline.nonzeros),
        )
        self._matrices: Transposition | None = None
        self._lock = threading.Lock()

    def read(self, index: int) -> Block:
        extent, across = self.outline.extents[index], self.original.outline
        vectors = self.c, across.row_lower, across.row_upper
        c, lower, upper = (compact(vector[extent.start : extent.stop]) for vector in vectors)
        return Block(extent.start, self._transposition().read(index), c, lower, upper)

    def row_names(self) -> Sequence[str] | None:
        parts = list(map(self.original.column_names, range(len(self.original.outline.extents))))
        return [name for part in parts for name in part or ()] if parts and all(parts) else None

    def column_names(self, index: int) -> Sequence[str] | None:
        extent = self.outline.extents[index]
        return None if self._names is None else self._names[extent.start : extent.stop]

    @cached_property
    def _names(self) -> Sequence[str] | None:
        return self.original.row_names()

    def _transposition(self) -> Transposition:
        with self._lock:
            if self._matrices is None:
                edges = [0, *(extent.stop for extent in self.outline.extents)]
                self._matrices = Transposition(self.original.blocks(), self.outline.rows, edges)
            return self._matrices


class ByRows(Transposed):
    """An LP whose `original` gives its rows. Only what needs its columns pays for transposing."""


def by_rows(source: Source) -> ByRows:
    """The same LP. One that is kept by columns is read here for their costs and bounds."""
    if isinstance(source, ByRows):
        return source
    outline = source.outline
    parts = (
        [np.array(v) for v in (block.c, block.lower, block.upper)] for block in source.blocks()
    )
    c, lower, upper = map(join_vectors, zip(*parts, strict=True))
    rows = Transposed(source, constant(0.0, outline.rows), lower, upper)
    return ByRows(rows, c, outline.row_lower, outline.row_upper)


def _even_extents(cols: int, nonzeros: int) -> tuple[Extent, ...]:
    extents = []
    for start, stop in pairwise(even_edges(cols, block_count(max(nonzeros, COLUMN_WEIGHT * cols)))):
        share = nonzeros * stop // cols - nonzeros * start // cols
        extents.append(Extent(start, stop, share, 12 * share + 28 * (stop - start)))
    return tuple(extents)
