"""An LP with its local rows as plain rows, which follow those of A."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from dlp.model.block import Block, Floats
from dlp.model.source import Extent, Source
from dlp.sources import subproblems
from dlp.sources.arrays.pieces import as_array, as_sparse, sparse_columns
from dlp.sources.digest import digest_of


class FlatRows(NamedTuple):
    """What the flat form needs of one block's local rows, before any block can be read."""

    lower: Floats
    upper: Floats
    links: csr_array | None = None  # their entries in the linking columns

    @classmethod
    def of(cls, block: Block) -> "FlatRows":
        if block.local is None:
            return cls(np.empty(0), np.empty(0))
        own, bounds = block.subproblems, (block.local.lower, block.local.upper)
        if own is None or not own.linking:
            return cls(*bounds)
        return cls(*bounds, subproblems.as_array(own, block.cols)[:, block.cols :])


class Flattened(Source):
    """Making one reads every block, for its local rows' bounds and their entries in the linking
    columns. Group g's row is named group_g, and a subproblem's row i is named local_i."""

    def __init__(self, source: Source, parts: Iterable[FlatRows] | None = None) -> None:
        """`parts` are the blocks' `FlatRows`, if others have read those."""
        self._source, outline = source, source.outline
        self.shared, self.remote = source.shared, source.remote
        self.fingerprint = source.fingerprint and digest_of(source.fingerprint, "flattened")
        self._first: Block | None = None
        parts = list(map(FlatRows.of, source.blocks()) if parts is None else parts)
        lower = np.concatenate([outline.row_lower, *(each.lower for each in parts)])
        upper = np.concatenate([outline.row_upper, *(each.upper for each in parts)])
        links = [each.links for each in parts if each.links is not None]
        extents = []
        for extent in outline.extents:  # as if every column were in a group, if there are any
            members = (extent.stop - extent.start) * bool(extent.local_rows)
            nonzeros = extent.nonzeros + (extent.local_nonzeros if extent.subproblems else members)
            nbytes = extent.nbytes + 12 * nonzeros - 8 * extent.nonzeros
            flat = replace(extent, local_rows=range(0), subproblems=0, local_nonzeros=0)
            extents.append(replace(flat, nonzeros=nonzeros, nbytes=nbytes))
        if links:
            self._first = _with_rows(source.read(0), vstack(links), 0, lower.size)
            extents[0] = Extent.of(self._first)
        self.outline = replace(
            outline, row_lower=lower, row_upper=upper, extents=tuple(extents), linking=False
        )

    def read(self, index: int) -> Block:
        if index == 0 and self._first is not None:
            return self._first
        return flattened(self._source.read(index), self.outline.rows)

    def row_names(self) -> Sequence[str] | None:
        if (names := self._source.row_names()) is None:
            return None
        stem = local_stem(names, "local" if self._source.outline.subproblems else "group")
        return [*names, *(f"{stem}{g}" for g in range(self._source.outline.local_rows))]

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._source.column_names(index)


def local_stem(row_names: Iterable[str], kind: str) -> str:
    """What precedes a local row's number in its name: kind_, with more _ if a row is so named."""
    taken = {match[1] for name in row_names if (match := re.fullmatch(f"({kind}_+)[0-9]+", name))}
    stem = f"{kind}_"
    while stem in taken:
        stem += "_"
    return stem


def with_local_bounds(
    row_lower: Floats, row_upper: Floats, blocks: Iterable[Block]
) -> tuple[Floats, Floats]:
    bounds = [(block.local.lower, block.local.upper) for block in blocks if block.local]
    lower, upper = map(np.concatenate, zip((row_lower, row_upper), *bounds, strict=True))
    return lower, upper


def flattened(block: Block, rows: int) -> Block:
    """The block in an LP of so many rows in all, but for any entries in linking columns."""
    if own := block.subproblems:
        W = subproblems.as_array(own, block.cols)[:, : block.cols]
        return _with_rows(block, W, own.start, rows)
    A, groups = as_sparse(block.matrix), block.groups
    indptr, indices, data = A.indptr, A.indices.astype(np.uint32), A.data
    if groups is not None:
        labels = groups.labels()
        members = np.flatnonzero(labels >= 0)
        ends = indptr[1:][members].astype(np.int64)
        indices = np.insert(indices, ends, A.rows + groups.start + labels[members])
        data = np.insert(data, ends, groups.weights[members])
        indptr = indptr + np.append(0, np.cumsum(labels >= 0))
    return replace(block, matrix=sparse_columns(rows, indptr, indices, data), local=None)


def _with_rows(block: Block, W: csr_array, skipped: int, rows: int) -> Block:
    """With the rows of W, which begin so many rows after those of A."""
    parts = csc_array(as_array(block.matrix)), csc_array((skipped, block.cols)), W.tocsc()
    A = vstack(parts, format="csc")
    return replace(block, matrix=sparse_columns(rows, A.indptr, A.indices, A.data), local=None)
