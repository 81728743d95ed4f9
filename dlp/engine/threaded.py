"""Passes in this process, on Dask's threaded scheduler."""

import functools
import operator
import threading
from concurrent.futures import CancelledError

from dlp.engine.base import ShardedEngine
from dlp.engine.cache import Cache
from dlp.engine.shards import cut_shards, overlap, work
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import MissingStateError, Partial, Workspace
from dlp.progress import Advance
from dlp.source import Source
from dlp.storage.patience import PatientPool

SHARD_WORK = 250_000
"""A smaller shard, in nonzeros, takes less time to work on than to hand to a thread."""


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
        self._pool: PatientPool | None = None

    def _reduce(self, goal: Recipe, job: Job, blocks: range, advance: Advance) -> Partial:
        shards = [part for shard in self._shards if (part := overlap(shard, blocks))]
        try:
            return self._run(job, shards, advance)
        except MissingStateError:
            return self._run(self.planner.from_scratch(goal, job), shards, advance)

    def _run(self, job: Job, shards: list[range], advance: Advance) -> Partial:
        if len(shards) == 1:
            return self._workspace.run(job, shards[0], advance)
        import dask.threaded

        ended = threading.Event()

        def advance_or_stop(count: int) -> None:
            if ended.is_set():
                raise CancelledError
            advance(count)

        self._pool = self._pool or PatientPool(len(self._shards), "dlp")
        run = functools.partial(self._workspace.run, job, advance=advance_or_stop)
        graph = {f"shard-{shard.start}": (functools.partial(run, shard),) for shard in shards}
        try:
            partials = dask.threaded.get(graph, list(graph), pool=self._pool)
        finally:
            ended.set()  # after an error or Ctrl-C, the other shards stop at their next block
        return functools.reduce(operator.add, partials)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self.cache.clear()
