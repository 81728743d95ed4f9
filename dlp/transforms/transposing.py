"""Transposing an LP by a shuffle of its tiles."""

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dlp.engine.parts import Partitioned
from dlp.model.block import Block, Flags, Floats, Matrix, constant, join_vectors
from dlp.model.source import Source
from dlp.sources.by_rows import ByRows, Transposed, transposition_of
from dlp.sources.transposition import Tile, Transposition

Part = TypeVar("Part")

_Vectors = tuple[Floats, Floats, Floats, Flags]


def by_rows(source: Source, blocks: Partitioned[Block]) -> ByRows:
    """The same LP, in one pass over its blocks."""
    outline = source.outline
    matrices, vectors = _transposed(source, blocks, with_vectors=True)
    *numbers, flags = zip(*vectors, strict=True)
    c, lower, upper = map(join_vectors, numbers)
    rows = Transposed(
        source, constant(0.0, outline.rows), lower, upper, matrices=partial(_part, matrices)
    )
    rows.shared = matrices.crew.remote
    return ByRows(rows, c, outline.row_lower, outline.row_upper, integer=np.concatenate(flags))


def by_columns(source: ByRows, blocks: Partitioned[Block]) -> Source:
    """The same LP, in one pass over its blocks of rows."""
    matrices, _ = _transposed(source.original, blocks, with_vectors=False)
    bounds = source.outline.row_lower, source.outline.row_upper
    columns = Transposed(
        source.original,
        source.c,
        *bounds,
        matrices=partial(_part, matrices),
        integer=source.integer,
    )
    columns.shared = matrices.crew.remote
    return columns


def for_passes(joined: Partitioned[Part]) -> Partitioned[Part]:
    """Workers keep the parts, or a block that their cache lacks would cross the network in each
    pass. Threads join its tiles again."""
    return joined.kept() if joined.crew.remote else joined


def _transposed(
    source: Source, blocks: Partitioned[Block], with_vectors: bool
) -> tuple[Partitioned[Matrix], list[_Vectors]]:
    """The blocks' costs, bounds and flags travel in a bin of their own, after those of the rows."""
    how = transposition_of(source.outline)
    bins = blocks.map(_pieces, how, source.resident, with_vectors).shuffle(how.runs + 1)
    numbers = range(how.runs)
    matrices = bins.select(numbers).map(how.joined, blocks.crew.parts(numbers))
    vectors: Any = bins.part(how.runs) if with_vectors else []
    return for_passes(matrices.needing(blocks.nbytes)), vectors


def _pieces(
    block: Block, how: Transposition, resident: bool, with_vectors: bool
) -> Iterator[tuple[int, Tile | _Vectors]]:
    yield from how.tiles(block.matrix, block.start, resident=resident)
    if with_vectors:
        numbers = np.array(block.c), np.array(block.lower), np.array(block.upper)
        yield how.runs, (*numbers, np.array(block.whole))


def _part(matrices: Partitioned[Matrix], index: int) -> Matrix:
    """A bound method would not survive the pickle, which changes the collection's type."""
    return matrices.part(index)
