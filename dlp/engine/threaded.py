"""Passes in this process, on Dask's threaded scheduler."""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future
from itertools import zip_longest

from dlp.engine.base import ShardedEngine
from dlp.engine.cache import Cache
from dlp.engine.profile import Cost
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
        self,
        source: Source,
        threads: int,
        cache_bytes: int,
        progress: bool = False,
        reads_ahead: int = 1,
    ) -> None:
        super().__init__(source.outline, progress)
        extents = source.outline.extents
        worthwhile = max(1, sum(map(work, extents)) // SHARD_WORK)
        self._shards = cut_shards(extents, min(threads, worthwhile))
        self.cache = Cache(cache_bytes)
        depth = max(1, reads_ahead // len(self._shards))
        self._workspace = Workspace(source, self.cache, depth=depth)
        self._pool: DeadlinePool | None = None
        self._ahead: Future[int] | None = None  # the bytes that are read between two stages
        self._enough = threading.Event()

    def read_ahead(self) -> None:
        if len(self._shards) == 1 or self._workspace.source.resident or self._ahead is not None:
            return
        # The shards take turns, so that each is spared as much.
        left = ([index for index in shard if index in self._unvisited] for shard in self._shards)
        blocks = [index for turn in zip_longest(*left) for index in turn if index is not None]
        self._enough.clear()
        self._ahead = self._threads().submit(self._workspace.fill_cache, blocks, self._enough)

    def _reduce(self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        ahead, self._ahead = self._ahead, None
        if ahead is None:
            return self._reduce_shards(goal, job, blocks, advance)
        self._enough.set()
        earlier = Cost(
            bytes_read=ahead.result()
        )  # so that no block is read twice, nor an error lost
        total, cost = self._reduce_shards(goal, job, blocks, advance)
        return Partial(total, earlier.then(cost))

    def _reduce_shards(
        self, goal: Recipe, job: Job, blocks: Sequence[int], advance: Advance
    ) -> Partial:
        shards = [part for shard in self._shards if (part := overlap(shard, blocks))]
        if len(shards) == 1:
            return self._run(goal, job, shards[0], advance)
        import dask.threaded

        ended = threading.Event()

        def advance_or_stop(count: int) -> None:
            if ended.is_set():
                raise CancelledError
            advance(count)

        graph = {
            f"shard-{shard[0]}": (functools.partial(self._run, goal, job, shard, advance_or_stop),)
            for shard in shards
        }
        try:
            partials = list(dask.threaded.get(graph, list(graph), pool=self._threads()))
        finally:
            ended.set()  # after an error or Ctrl-C, the other shards stop at their next block
        return reduce_tree(partials, Partial.sum)

    def _run(self, goal: Recipe, job: Job, shard: Sequence[int], advance: Advance) -> Partial:
        try:
            return self._workspace.run(job, shard, advance)
        except MissingStateError:
            return self._workspace.run(self.planner.from_scratch(goal, job), shard, advance)

    def _threads(self) -> DeadlinePool:
        self._pool = self._pool or DeadlinePool(len(self._shards), "dlp")
        return self._pool

    def resize_cache(self, nbytes: int) -> None:
        self.cache.resize(nbytes)

    def close(self) -> None:
        self._enough.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self.cache.clear()
