"""An LP with further columns, which are held in memory."""

from collections.abc import Sequence
from dataclasses import replace

from dlp.model.block import Block
from dlp.model.source import Extent, Source
from dlp.sources.arrays.pieces import Piece


class Extended(Source):
    def __init__(self, base: Source, added: Piece) -> None:
        self._base, self.shared, self.resident = base, base.shared, base.resident
        self._added = replace(added, block=replace(added.block, start=base.outline.cols))
        self._last = len(base.outline.extents)
        extents = (*base.outline.extents, Extent.of(self._added.block))
        self.outline = replace(base.outline, extents=extents)

    def read(self, index: int) -> Block:
        return self._added.block if index == self._last else self._base.read(index)

    def row_names(self) -> Sequence[str] | None:
        return self._base.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._added.names if index == self._last else self._base.column_names(index)
