"""The pass: apply a function to every block of a source, and combine the results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from types import TracebackType
from typing import Any, Self

import numpy as np

from dlp.engine.state import Job, PerBlock, Planner, Recipe
from dlp.progress import Advance, progress_bar
from dlp.source import COLUMN_WEIGHT, Extent, Outline


class Engine(ABC):
    """Runs passes. Where the blocks are, and who works on them, is a subclass's business."""

    def __init__(self, outline: Outline, progress: bool = False) -> None:
        self.outline = outline
        self.passes = 0
        self._progress = progress
        self.planner = Planner()

    def sweep(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Any:
        """The goal's values for all blocks, combined in a fixed order."""
        job = self.planner.plan(goal, handles)
        self.passes += 1
        blocks = len(self.outline.extents)
        with progress_bar(f"pass {self.passes}", blocks, "block", self._progress) as advance:
            total = self._reduce(goal, job, advance)
        self.planner.completed(job)
        return total

    def stream(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Iterator[Any]:
        """The goal's value for each block in turn, so that the driver holds few at a time."""
        job = self.planner.plan(goal, handles)
        self.passes += 1
        for index in range(len(self.outline.extents)):
            yield self._fetch(goal, job, index)
        self.planner.completed(job)

    @abstractmethod
    def _reduce(self, goal: Recipe, job: Job, advance: Advance) -> Any: ...

    @abstractmethod
    def _fetch(self, goal: Recipe, job: Job, index: int) -> Any: ...

    @abstractmethod
    def close(self) -> None:
        """Free every cache, scratch file, thread and process that the engine made."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()


def work(extent: Extent) -> int:
    """The cost of visiting a block, in nonzeros."""
    return extent.nonzeros + COLUMN_WEIGHT * (extent.stop - extent.start)


def cut_shards(extents: Sequence[Extent], count: int) -> list[range]:
    """At most `count` non-empty runs of blocks, of about equal work."""
    costs = np.array([max(1, work(extent)) for extent in extents], dtype=np.float64)
    middles = np.cumsum(costs) - costs / 2
    cuts = np.searchsorted(middles, np.linspace(0, costs.sum(), count + 1)).tolist()
    return [range(first, last) for first, last in pairwise(cuts) if first < last]
