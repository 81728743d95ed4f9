"""The blocks of a table's LP, which stay with the crew, and the digest that a checkpoint knows."""

import math
import os
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dlp.allocation.layout import LaidOut
from dlp.engine.parts import Crew, Partitioned, PartsSource, PartsVector
from dlp.model.block import Block, Integers
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT, Extent, Outline, Source
from dlp.model.vector import LongVector, SparseVector
from dlp.sources.arrays.pieces import Piece, as_array
from dlp.sources.by_rows import is_tall
from dlp.sources.digest import digest_of, piece_checksum
from dlp.sources.groups import Groups
from dlp.sources.problem import Problem, as_problem, as_source
from dlp.storage import Writer, open_store
from dlp.support.drafts import temporary_folder

BLOCK_SHARE = 1 / 400
"""A block of a large table has at most this many nonzeros for each byte of the memory limit."""


class TableBlocks(NamedTuple):
    source: PartsSource
    rows: Partitioned[Integers]  # for each block, its columns' rows of the table


def table_blocks(
    parts: Partitioned[LaidOut | None], header: dict[str, Any], memory: int, identified: bool
) -> TableBlocks:
    """`header` has the rest of a `Problem`'s arguments. If `identified`, a checkpoint will ask."""
    nonzeros = int(min(BLOCK_NONZEROS, 1 + BLOCK_SHARE * memory))
    both = parts.map(_cut, header, None if len(parts) == 1 else nonzeros).flattened(_extents)
    blocks, rows = (both.select(range(first, len(both), 2)) for first in (0, 1))
    extents = _end_to_end(both.tally)
    outline = Outline(header["row_lower"], header["row_upper"], extents, header["maximize"])
    source = PartsSource(blocks.map(_placed, parts.crew.parts(extents)), outline)
    if identified:
        source.former = partial(_as_released, PartsSource(source.parts, outline), nonzeros)
    if identified and len(parts) > 1:  # one bin is known by its numbers, as a `Problem` is
        checksums = np.array(blocks.map(_checksum).gather())
        sense = np.array([outline.maximize])
        source.fingerprint = digest_of(sense, outline.row_lower, outline.row_upper, checksums)
    return TableBlocks(source, rows)


def within_reach(vector: LongVector, edges: list[int], crew: Crew) -> LongVector:
    """The vector, so that the crew can read it without each worker being sent all of it."""
    if vector.shared or not crew.remote or isinstance(vector, SparseVector):
        return vector
    parts = crew.sent(len(edges) - 1, lambda at: vector.part(edges[at], edges[at + 1]))
    return PartsVector(parts, edges)


def group_edges(outline: Outline) -> list[int]:
    return [0, *accumulate(len(extent.local_rows) for extent in outline.extents)]


def _cut(part: LaidOut | None, header: dict[str, Any], nonzeros: int | None) -> list[Any]:
    """Each block, and then its rows. Without `nonzeros`, it is cut as any `Problem` is."""
    if part is None:
        return []
    weight = max(part.columns["A"].nnz, COLUMN_WEIGHT * part.rows.size)
    count = None if nonzeros is None else math.ceil(weight / nonzeros)
    blocks = as_source(Problem(**part.columns, **header), count).blocks()
    return [each for block in blocks for each in (block, part.rows[block.start : block.stop])]


def _extents(items: list[Any]) -> list[Extent]:
    return list(map(Extent.of, items[::2]))


def _end_to_end(extents: list[Extent]) -> tuple[Extent, ...]:
    placed, start, group = [], 0, 0
    for each in extents:
        stop, groups = start + each.stop - each.start, range(group, group + len(each.local_rows))
        placed.append(replace(each, start=start, stop=stop, local_rows=groups))
        start, group = stop, groups.stop
    return tuple(placed)


def _placed(block: Block, extent: Extent) -> Block:
    groups = block.groups and replace(block.groups, start=extent.local_rows.start)
    return replace(block, start=extent.start, local=groups)


def _checksum(block: Block) -> int:
    return piece_checksum(Piece(block))


def _as_released(source: Source, nonzeros: int) -> Source:
    """Earlier releases knew a large table's LP by the fingerprint of a store that they wrote.

    The driver writes that store again, so this is only for a checkpoint that does not match.
    """
    outline = source.outline
    if (
        source.fingerprint is None
        and is_tall(outline.rows, outline.cols)
        and not outline.local_rows
    ):
        return as_source(as_problem(source))
    bounds = outline.row_lower, outline.row_upper
    with temporary_folder("allocation") as folder:
        path = os.path.join(folder, "lp.zarr")
        with Writer(path, *bounds, maximize=outline.maximize, block_nonzeros=nonzeros) as writer:
            for block in source.blocks():
                own = block.groups
                groups = Groups(own.labels(), own.lower, own.upper, own.weights) if own else None
                writer.append(block.c, as_array(block.matrix), upper=block.upper, groups=groups)
        source.fingerprint = open_store(path).fingerprint
    return source
