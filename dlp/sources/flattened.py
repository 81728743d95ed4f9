"""An LP with its groups as plain rows, which follow those of A."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dlp.model.block import Block, Floats
from dlp.model.source import Source
from dlp.sources.arrays.pieces import as_sparse, sparse_columns
from dlp.sources.digest import digest_of


class Flattened(Source):
    """Making one reads every block, for its groups' bounds. Group g's row is named group_g."""

    def __init__(self, source: Source) -> None:
        self._source, outline = source, source.outline
        self.shared = source.shared
        self.fingerprint = source.fingerprint and digest_of(source.fingerprint, "flattened")
        lower, upper = with_group_bounds(outline.row_lower, outline.row_upper, source.blocks())
        extents = []
        for extent in outline.extents:  # as if every column were in a group
            nonzeros = extent.nonzeros + (extent.stop - extent.start) * bool(extent.groups)
            nbytes = extent.nbytes + 12 * nonzeros - 8 * extent.nonzeros
            extents.append(replace(extent, nonzeros=nonzeros, nbytes=nbytes, groups=range(0)))
        self.outline = replace(outline, row_lower=lower, row_upper=upper, extents=tuple(extents))

    def read(self, index: int) -> Block:
        return flattened(self._source.read(index), self.outline.rows)

    def row_names(self) -> Sequence[str] | None:
        if (names := self._source.row_names()) is None:
            return None
        stem = group_stem(names)
        return [*names, *(f"{stem}{g}" for g in range(self._source.outline.groups))]

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._source.column_names(index)


def group_stem(row_names: Iterable[str]) -> str:
    """What precedes a group's number in its name: group_, with more _ if a row is so named."""
    taken = {match[1] for name in row_names if (match := re.fullmatch(r"(group_+)[0-9]+", name))}
    stem = "group_"
    while stem in taken:
        stem += "_"
    return stem


def with_group_bounds(
    row_lower: Floats, row_upper: Floats, blocks: Iterable[Block]
) -> tuple[Floats, Floats]:
    bounds = [(block.groups.lower, block.groups.upper) for block in blocks if block.groups]
    lower, upper = map(np.concatenate, zip((row_lower, row_upper), *bounds, strict=True))
    return lower, upper


def flattened(block: Block, rows: int) -> Block:
    """The block in an LP of so many rows in all."""
    A, groups = as_sparse(block.matrix), block.groups
    indptr, indices, data = A.indptr, A.indices.astype(np.uint32), A.data
    if groups is not None:
        labels = groups.labels()
        members = np.flatnonzero(labels >= 0)
        ends = indptr[1:][members].astype(np.int64)
        indices = np.insert(indices, ends, A.rows + groups.start + labels[members])
        data = np.insert(data, ends, groups.weights[members])
        indptr = indptr + np.append(0, np.cumsum(labels >= 0))
    return replace(block, matrix=sparse_columns(rows, indptr, indices, data), groups=None)
