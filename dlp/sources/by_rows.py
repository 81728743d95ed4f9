"""LPs that are kept by their rows, as tall ones are.

A run of rows is a `Block` of the transpose: its columns are the rows, its bounds are theirs, and
its costs are zero. So whatever stores, caches or ships columns does the same for rows.
"""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from dlp.model.block import Block, Flags, Floats, Matrix, as_integers, compact
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline, Source
from dlp.sources.arrays.partition import block_count, even_edges
from dlp.sources.transposition import Transposition
from dlp.support.scratch import Scratch

TALL_ROWS = 1000
"""A tall LP has at least this many rows. With fewer, their Newton system costs little."""

TALL_RATIO = 5
"""A tall LP has at least this many rows to a column. The dual's Newton system then takes 1/25 of
the memory, and 1/125 of the work to factorise."""

SCRATCH_MEMORY = 64_000_000
"""For transposing without a crew. Tiles get a quarter of it, and beyond that a scratch file."""


def is_tall(rows: int, cols: int) -> bool:
    return rows >= TALL_ROWS and rows >= TALL_RATIO * cols > 0


def suits_rows(outline: Outline) -> bool:
    """Whether the LP is tall, and has nothing that a run of rows has no place for."""
    return is_tall(outline.rows, outline.cols) and not (outline.local_rows or outline.has_squares)


class Transposed(Source):
    """The source whose columns are the rows of another.

    Its extents are estimates, which take the nonzeros to be evenly spread.
    """

    def __init__(
        self,
        original: Source,
        c: Floats,
        row_lower: Floats,
        row_upper: Floats,
        *,
        matrices: Callable[[int], Matrix] | None = None,
        integer: Flags | None = None,
    ) -> None:
        """`c` and `integer` have an entry for each row of `original`, and the bounds one for each
        column.

        `matrices` gives each block's. Without it, the first read transposes all of `original`.
        """
        assert not original.outline.has_squares  # a run of rows has no place for them
        self.original, self.c, self.integer = original, c, as_integers(integer)
        extents = _even_extents(c.size, original.outline.nonzeros)
        self.outline = replace(
            original.outline,
            row_lower=row_lower,
            row_upper=row_upper,
            extents=tuple(replace(e, has_integers=self._flags(e) is not None) for e in extents),
        )
        self._matrices = matrices or _TilesOnTape(original).joined

    def read(self, index: int) -> Block:
        extent, across = self.outline.extents[index], self.original.outline
        vectors = self.c, across.row_lower, across.row_upper
        c, lower, upper = (compact(vector[extent.start : extent.stop]) for vector in vectors)
        return Block(
            extent.start, self._matrices(index), c, lower, upper, integer=self._flags(extent)
        )

    def integers(self, index: int) -> Flags | None:
        return self._flags(self.outline.extents[index])

    def _flags(self, extent: Extent) -> Flags | None:
        return (
            None if self.integer is None else as_integers(self.integer[extent.start : extent.stop])
        )

    def row_names(self) -> Sequence[str] | None:
        parts = list(map(self.original.column_names, range(len(self.original.outline.extents))))
        return [name for part in parts for name in part or ()] if parts and all(parts) else None

    def column_names(self, index: int) -> Sequence[str] | None:
        extent = self.outline.extents[index]
        return None if self._names is None else self._names[extent.start : extent.stop]

    @cached_property
    def _names(self) -> Sequence[str] | None:
        return self.original.row_names()


class _TilesOnTape:
    """For readers below the engine, such as the writer of an MPS file, which have no shuffle."""

    def __init__(self, original: Source) -> None:
        self._original, self._how = original, transposition_of(original.outline)
        self._tape = Scratch(SCRATCH_MEMORY).tape(np.uint8)
        self._spans: list[list[tuple[int, int]]] | None = None  # of each run's tiles
        self._lock = threading.Lock()

    def joined(self, run: int) -> Matrix:
        with self._lock:
            self._spans = self._spans or self._write()
        tiles = (pickle.loads(self._tape.read(*span).data) for span in self._spans[run])
        return self._how.joined(tiles, run)

    def _write(self) -> list[list[tuple[int, int]]]:
        spans: list[list[tuple[int, int]]] = [[] for _ in range(self._how.runs)]
        for block in self._original.blocks():
            for run, tile in self._how.tiles(block.matrix, block.start):
                start = self._tape.size
                self._tape.append(np.frombuffer(pickle.dumps(tile, protocol=5), np.uint8))
                spans[run].append((start, self._tape.size))
        return spans


class ByRows(Transposed):
    """An LP whose `original` gives its rows. Only what needs its columns pays for transposing."""


def as_kept(source: Source) -> Source:
    """The source whose blocks are the ones that are held: runs of rows, if it is kept so."""
    return source.original if isinstance(source, ByRows) else source


def transposition_of(outline: Outline) -> Transposition:
    """Into the blocks that `Transposed` has."""
    edges = [0, *(extent.stop for extent in _even_extents(outline.rows, outline.nonzeros))]
    return Transposition(outline.cols, edges, outline.nonzeros == outline.rows * outline.cols)


def _even_extents(cols: int, nonzeros: int) -> tuple[Extent, ...]:
    extents = []
    for start, stop in pairwise(even_edges(cols, block_count(max(nonzeros, COLUMN_WEIGHT * cols)))):
        share = nonzeros * stop // cols - nonzeros * start // cols
        extents.append(Extent(start, stop, share, 12 * share + 28 * (stop - start)))
    return tuple(extents)
