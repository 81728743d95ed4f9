"""Sending what only the driver has, once: blocks in memory, long vectors and large arguments."""

import functools
import time
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xxhash

from dlp.engine.archive import Archived
from dlp.engine.cluster import tasks
from dlp.engine.cluster.pool import WorkerLostError, WorkerPool
from dlp.engine.packing import SMALL_BUFFER, Bytes, Packed
from dlp.engine.shards import cut_batches
from dlp.engine.state import ARCHIVED, BLOCK
from dlp.model.block import Floats, compact
from dlp.model.source import Source
from dlp.model.vector import LongVector, SparseVector

BATCH_BYTES = 1 << 24
"""The driver sends blocks in batches of this size, or one at a time if they are larger."""

INLINE_ENTRIES = 1 << 18
"""Sparse vectors with fewer entries go in the graph, which saves a round trip for each shard. Dask
warns of a graph over 10 MB."""

ARGUMENT_PASSES = 4
"""A large argument stays on the cluster for this many passes after its last use. Most steps make
fewer."""


class Arguments:
    """Of tasks."""

    def __init__(self, pool: WorkerPool) -> None:
        self.pool, self.bytes_sent = pool, 0
        self._futures: ChainMap[bytes, Any] = ChainMap()  # by digest, a map a pass
        self._absent = pool.absent  # when those were sent

    def next_pass(self, keep: int = ARGUMENT_PASSES) -> None:
        self._futures = ChainMap({}, *self._futures.maps[:keep])

    def of(self, value: Packed, worker: str, inline: bool = False) -> list[Any]:
        """The value's pieces, with a future for each large one: Dask sends that once a worker."""
        if self._absent != self.pool.absent:  # Dask would fetch a copy from a frozen worker
            self._absent = self.pool.absent
            self.next_pass(keep=0)
        return [self._piece(piece, worker, inline) for piece in value.pieces]

    def scatter(self, value: Packed | Bytes, worker: str) -> Any:
        self.bytes_sent += value.nbytes
        scatter = functools.partial(self.pool.client.scatter, workers=[worker], hash=False)
        try:
            return self.pool.follow(lambda: scatter([value]), worker)[0]
        except KeyError as error:  # how the scheduler says that it has dropped the worker
            if error.args != (worker,):
                raise
            raise WorkerLostError(f"the worker at {worker} died or left") from None

    def _piece(self, piece: Bytes, worker: str, inline: bool) -> Any:
        if inline or piece.size < SMALL_BUFFER:
            self.bytes_sent += piece.size
            return piece.tobytes()
        digest = xxhash.xxh3_128_digest(piece.data)
        self._futures[digest] = self._futures.get(digest) or self.scatter(piece, worker)
        return self._futures[digest]


class Transfers:
    """Into the caches of a solve's workers."""

    def __init__(self, source: Source, arguments: Arguments) -> None:
        self._source, self._extents = source, source.outline.extents
        self._arguments, self._pool = arguments, arguments.pool
        # Each vector is kept, so that its id stays its own. A solve has only a few.
        self._vectors: dict[int, tuple[LongVector, int]] = {}
        self._unsent = set(range(len(self._extents)))  # blocks that no worker has ever had
        self._loading_seconds = 0.0  # spent on sending blocks for the first time

    def supply(
        self, task: tasks.ShardTask, vectors: Sequence[LongVector], archived: Mapping[int, Archived]
    ) -> list[Any]:
        """Deliver what the task's worker lacks. Returns what stands for the vectors."""
        for key, delivered in self._pool.ready[task.worker].delivered.items():
            if key != ARCHIVED.key:
                delivered -= delivered.difference(*task.share)  # the task has the worker drop them
        sizes = {key: each.nbytes for key, each in archived.items()}
        self._deliver(task.worker, ARCHIVED.key, lambda key: archived[key].load(), sizes)
        extents = {index: self._extents[index] for index in task.blocks}
        if not self._source.shared:
            sizes = {index: extent.nbytes for index, extent in extents.items()}
            self._deliver(task.worker, BLOCK.key, self._source.read, sizes)
        start, stop = extents[task.blocks[0]].start, extents[task.blocks[-1]].stop
        parts: list[tasks.VectorPart] = []
        for vector in vectors:
            if isinstance(vector, SparseVector):
                positions, values = vector.within(start, stop)
                parts.append((vector.size, start + positions, values))
            else:  # Its key is negative, so that no recipe has it.
                _, key = self._vectors.setdefault(id(vector), (vector, -1 - len(self._vectors)))
                sizes = {index: 8 * (each.stop - each.start) for index, each in extents.items()}
                self._deliver(task.worker, key, functools.partial(self._part, vector), sizes)
                parts.append(key)
        entries = sum(each.indices.size for each in vectors if isinstance(each, SparseVector))
        return self._arguments.of(Packed.of(parts), task.worker, inline=entries < INLINE_ENTRIES)

    def _deliver(
        self, worker: str, key: int, fetch: Callable[[int], Any], sizes: dict[int, int]
    ) -> None:
        """Send values into the worker's cache, which can spill, unlike a task's arguments."""
        pool, delivered = self._pool, self._pool.ready[worker].delivered.setdefault(key, set())
        lacking = [index for index in sizes if index not in delivered]
        for batch in cut_batches([sizes[index] for index in lacking], BATCH_BYTES):
            indices = lacking[batch.start : batch.stop]
            began, loading = time.monotonic(), key == BLOCK.key and indices[0] in self._unsent
            if loading:
                # Like reading a model, this may be stopped even in the pass that would certify.
                pool.connection.heed("sending the LP to the workers", self._loading_seconds)
            values = Packed.of({index: fetch(index) for index in indices})
            sent = self._arguments.scatter(values, worker)
            del values
            keep = functools.partial(pool.client.run, tasks.keep, workers=[worker])
            pool.follow(functools.partial(keep, pool.solve, key, sent.key), worker)
            delivered.update(indices)
            if loading:
                self._unsent.difference_update(indices)
                self._loading_seconds += time.monotonic() - began

    def _part(self, vector: LongVector, index: int) -> Floats:
        return compact(vector.of(self._extents[index]))
