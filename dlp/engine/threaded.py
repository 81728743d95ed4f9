"""Passes in this process, on Dask's threaded scheduler."""

import functools
import operator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from dlp.engine.base import Engine, cut_shards, work
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import Workspace
from dlp.progress import Advance
from dlp.source import Source

SHARD_WORK = 250_000
"""A smaller shard, in nonzeros, takes less time to work on than to hand to a thread."""


class ThreadedEngine(Engine):
    def __init__(
        self, source: Source, threads: int, cache_bytes: int, progress: bool = False
    ) -> None:
        super().__init__(source.outline, progress)
        extents = source.outline.extents
        worthwhile = max(1, sum(map(work, extents)) // SHARD_WORK)
        self._shards = cut_shards(extents, min(threads, worthwhile))
        self._workspace = Workspace(source, cache_bytes)
        self._pool: ThreadPoolExecutor | None = None

    def _reduce(self, goal: Recipe, job: Job, advance: Advance) -> Any:
        if len(self._shards) == 1:
            return self._workspace.run(job, self._shards[0], advance)
        import dask.threaded

        self._pool = self._pool or ThreadPoolExecutor(len(self._shards), "dlp")
        graph = {
            f"shard-{shard.start}": (functools.partial(self._workspace.run, job, shard, advance),)
            for shard in self._shards
        }
        partials = dask.threaded.get(graph, list(graph), pool=self._pool)
        return functools.reduce(operator.add, partials)

    def _fetch(self, goal: Recipe, job: Job, index: int) -> Any:
        return self._workspace.run(job, [index])

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._workspace.cache.clear()
