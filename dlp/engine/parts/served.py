"""Parts as an LP, or as a vector. On a cluster, workers fetch them from one another."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from dlp.engine.parts.lineage import Kept, Lineage, Mapped, Selected
from dlp.engine.parts.partitioned import Partitioned
from dlp.model.block import Block, Floats
from dlp.model.source import Outline, Source
from dlp.model.vector import LongVector


class PartsSource(Source):
    """The LP whose blocks are these parts. Each read computes what has not been `kept`."""

    def __init__(self, blocks: Partitioned[Block], outline: Outline) -> None:
        assert len(blocks) == len(outline.extents)
        self.parts, self.outline = blocks, outline
        self.shared, self.resident = blocks.crew.remote, _in_memory(blocks.lineage)

    def read(self, index: int) -> Block:
        return self.parts.part(index)


class PartsVector(LongVector):
    """The vector whose entries from `edges[i]` to `edges[i + 1]` are part i."""

    def __init__(self, parts: Partitioned[Floats], edges: Sequence[int]) -> None:
        assert len(edges) == len(parts) + 1
        self.parts, self.edges = parts, list(map(int, edges))
        self.size, self.shared = self.edges[-1], parts.crew.remote
        self._latest: tuple[int, Floats] | None = None  # as short reads tend to follow one another

    def part(self, start: int, stop: int) -> Floats:
        edges = self.edges
        runs = [
            self._whole(index)[max(0, start - edges[index]) : stop - edges[index]]
            for index in range(
                bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)
            )
        ]
        return runs[0] if len(runs) == 1 else np.concatenate([np.empty(0), *runs])

    def _whole(self, index: int) -> Floats:
        if (latest := self._latest) is None or latest[0] != index:
            self._latest = latest = index, self.parts.part(index)
        return latest[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}


def _in_memory(lineage: Lineage) -> bool:
    """Whether the parts are kept in memory. A map from such parts is taken to be cheap."""
    if isinstance(lineage, Mapped):
        return _in_memory(lineage.args[0])
    if isinstance(lineage, Selected):
        return _in_memory(lineage.whole)
    return isinstance(lineage, Kept) and lineage.stock.in_memory
