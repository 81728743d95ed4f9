"""The pass: apply a function to every block of a source, and combine the results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from time import perf_counter
from types import TracebackType
from typing import Any, Self

from dlp.engine.archive import current_archive
from dlp.engine.profile import Cost, PassProfile
from dlp.engine.shards import cut_batches
from dlp.engine.state import Job, PerBlock, Planner, Recipe
from dlp.engine.workspace import Partial
from dlp.model.display.progress import Advance, progress_bar
from dlp.model.source import Outline

STREAM_COLUMNS = 1 << 20
"""Columns whose values come to the driver together: few to hold, yet worth a round of tasks."""


class Engine(ABC):
    """Runs passes. Where the blocks are, and who works on them, is a subclass's business."""

    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        self.passes = 0
        self.profile: list[PassProfile] = []  # of each pass that ran to its end
        self.archive = current_archive()
        self.planner = Planner(self.archive.record_use)

    @abstractmethod
    def sweep(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Any:
        """The goal's values for all blocks, combined in a fixed order."""

    @abstractmethod
    def stream(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Iterator[Any]:
        """The same, but combined only within short runs of blocks, which come one at a time."""

    def resize_cache(self, nbytes: int) -> None:  # noqa: B027  (only some engines have a cache here)
        """Let the cache in the driver's process hold so many bytes from now on."""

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


class ShardedEngine(Engine):
    """An engine over a source of any size. It shows the progress of a pass, and profiles it."""

    def __init__(self, outline: Outline, progress: bool = False) -> None:
        super().__init__(outline)
        self._progress = progress

    def sweep(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Any:
        (total,) = self._pass(goal, handles, [range(len(self.outline.extents))])
        return total

    def stream(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Iterator[Any]:
        widths = [extent.stop - extent.start for extent in self.outline.extents]
        return self._pass(goal, handles, cut_batches(widths, STREAM_COLUMNS))

    def _pass(
        self, goal: Recipe, handles: Iterable[PerBlock[Any]], batches: list[range]
    ) -> Iterator[Any]:
        job = self.planner.plan(goal, handles)
        self.passes += 1
        blocks, seconds, cost = len(self.outline.extents), 0.0, None
        with progress_bar(f"pass {self.passes}", blocks, "block", self._progress) as advance:
            for batch in batches:
                started = perf_counter()
                partial = self._reduce(goal, job, batch, advance)
                seconds += perf_counter() - started
                cost = partial.cost if cost is None else cost.then(partial.cost)
                yield partial.total
        self.planner.completed(job)
        self.profile.append(PassProfile.of(seconds, cost or Cost()))

    @abstractmethod
    def _reduce(self, goal: Recipe, job: Job, blocks: range, advance: Advance) -> Partial:
        """Run the job on these blocks, and replay the goal's history where state is missing."""
