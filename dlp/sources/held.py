"""An LP whose blocks are at hand."""

from collections.abc import Sequence
from dataclasses import replace

from dlp.model.block import Block
from dlp.model.source import Extent, Outline, Source


class HeldBlocks(Source):
    """`rows` gives all of the outline but its extents."""

    resident = True

    def __init__(self, blocks: Sequence[Block], rows: Outline) -> None:
        self._blocks, self.outline = blocks, replace(rows, extents=tuple(map(Extent.of, blocks)))

    def read(self, index: int) -> Block:
        return self._blocks[index]
