"""Passes in this process, on Dask's threaded scheduler."""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError

from dlp.engine.base import ShardedEngine
from dlp.engine.cache import Cache
from dlp.engine.shards import cut_shards, overlap, reduce_tree, work
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import MissingStateError, Partial, Workspace
from dlp.model.source import Source
from dlp.monitoring.background import DeadlinePool
from dlp.monitoring.progress import Advance

SHARD_WORK = 250_000
"""A shard has at least this many nonzeros. A smaller one is done sooner than handed to a thread."""


class ThreadedEngine(ShardedEngine):
    def __init__(
        self, source: Source, threads: int, cache_bytes: int, progress: bool = False
    ) -> None:
        super().__init__(source.outline, progress)
        extents = source.outline.extents
        worthwhile = max(1, sum(map(work, extents)) // SHARD_WORK)
        self._shards = cut_shards(extents, min(threads, worthwhile))
        self.cache = Cache(cache_bytes)
        self._workspace = Workspace(source, self.cache)
        self._pool: DeadlinePool | None = None

    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        shards = [part for shard in self._shards if (part := overlap(shard, blocks))]
        if len(shards) == 1:
            return self._run(goal, job, shards[0], advance)
        import dask.threaded

        ended = threading.Event()

        def advance_or_stop(count: int) -> None:
            if ended.is_set():
                raise CancelledError
            advance(count)

        self._pool = self._pool or DeadlinePool(len(self._shards), "dlp")
        graph = {
            f"shard-{shard[0]}": (functools.partial(self._run, goal, job, shard, advance_or_stop),)
            for shard in shards
        }
        try:
            partials = list(dask.threaded.get(graph, list(graph), pool=self._pool))
        finally:
            ended.set()  # after an error or Ctrl-C, the other shards stop at their next block
        return reduce_tree(partials, Partial.sum)

    def _run(self, goal: Recipe, job: Job, shard: Sequence[int], advance: Advance) -> Partial:
        try:
            return self._workspace.run(job, shard, advance)
        except MissingStateError:
            return self._workspace.run(self.planner.from_scratch(goal, job), shard, advance)

    def resize_cache(self, nbytes: int) -> None:
        self.cache.resize(nbytes)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self.cache.clear()
