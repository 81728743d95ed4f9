"""The pass: apply a function to every block of a source, and combine the results."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from time import perf_counter
from types import TracebackType
from typing import Any, Self

from dlp.engine.archive import current_archive
from dlp.engine.profile import Cost, PassProfile
from dlp.engine.shards import cut_batches
from dlp.engine.state import Job, PerBlock, Planner, Recipe
from dlp.engine.workspace import Partial
from dlp.model.source import Outline
from dlp.monitoring.progress import Advance, progress_bar

STREAM_COLUMNS = 1 << 20
"""A streamed pass fetches this many columns at once: few to hold, yet worth a round of tasks."""


class Engine(ABC):
    """Runs passes. Where the blocks are, and who works on them, is a subclass's business."""

    remote = False
    """Whether a pass's functions run in other processes."""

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
        """Like `sweep`, but yields the total of each short run of blocks in turn."""

    def sweep_stage(
        self, goal: Recipe, handles: Iterable[PerBlock[Any]], blocks: Sequence[int]
    ) -> Any:
        """`sweep` over these blocks, in rising order. Stages that share no block make one pass."""
        assert len(blocks) == len(self.outline.extents)
        return self.sweep(goal, handles)

    def read_ahead(self) -> None:  # noqa: B027  (only some engines have a thread to spare)
        """A hint that the latest pass will go on to its other blocks, once the driver is ready."""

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
        self._unvisited: set[int] = set()  # by the stages of the latest pass

    def sweep(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Any:
        return self.sweep_stage(goal, handles, range(len(self.outline.extents)))

    def sweep_stage(
        self, goal: Recipe, handles: Iterable[PerBlock[Any]], blocks: Sequence[int]
    ) -> Any:
        (total,) = self._visit(goal, handles, [blocks])
        return total

    def stream(self, goal: Recipe, handles: Iterable[PerBlock[Any]]) -> Iterator[Any]:
        widths = [extent.stop - extent.start for extent in self.outline.extents]
        return self._visit(goal, handles, cut_batches(widths, STREAM_COLUMNS))

    def _visit(
        self, goal: Recipe, handles: Iterable[PerBlock[Any]], batches: Sequence[Sequence[int]]
    ) -> Iterator[Any]:
        job, blocks = self.planner.plan(goal, handles), set().union(*batches)
        every = range(len(self.outline.extents))
        goes_on, unvisited = blocks <= self._unvisited, self._unvisited
        self._unvisited = set()  # should this break off
        self.passes += not goes_on
        seconds, cost = 0.0, None
        with progress_bar(f"pass {self.passes}", len(blocks), "block", self._progress) as advance:
            for batch in batches:
                started = perf_counter()
                partial = self._reduce(goal, job, batch, advance)
                seconds += perf_counter() - started
                cost = partial.cost if cost is None else cost.then(partial.cost)
                yield partial.total
        if len(blocks) == len(every):
            self.planner.completed(job)
        profile = PassProfile.of(seconds, cost or Cost())
        self.profile.append(self.profile.pop().then(profile) if goes_on else profile)
        self._unvisited = (unvisited if goes_on else set(every)) - blocks

    @abstractmethod
    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        """Run the job on these blocks, and replay the goal's history where state is missing."""
