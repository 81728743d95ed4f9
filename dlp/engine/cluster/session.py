"""One solve's presence on one worker: its blocks, its state and its share of the memory."""

import asyncio
import bisect
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from distributed.core import Status

from dlp.block import Block, Floats
from dlp.engine.allocator import return_memory, reusing_memory
from dlp.engine.cache import Cache
from dlp.engine.cluster.messages import DeliveredVector, Terms, Ticket
from dlp.engine.memory import DEFAULT_SHARE, default_limit, plan_memory
from dlp.engine.packing import Packed
from dlp.engine.state import BLOCK
from dlp.engine.workspace import MissingStateError, Partial, Workspace
from dlp.linalg.blas import blas_threads
from dlp.source import Outline, Source
from dlp.vector import LongVector

LEASE_CHECK_SECONDS = 0.5

_ALIVE = (Status.running, Status.paused)

sessions: dict[str, "Session"] = {}
"""Those open in this process. They are not Dask's data, which it would try to spill and move."""

_registry = threading.Lock()


class Session:
    """Named by the key of the task that opened it, and open for as long as Dask keeps that task.

    A scheduler forgets the tasks of a client that vanishes, so a killed driver leaves nothing.
    """

    def __init__(self, name: str, terms: Terms, worker: Any) -> None:
        self.name = name
        self.blocks_done = 0  # under the latest ticket
        self.cache = Cache(0, worker.local_directory)
        source = terms.source
        if isinstance(source, Outline):
            source = _DeliveredBlocks(source, self.cache)
        limit, threads = _limit(terms, worker), worker.state.nthreads
        self.plan = plan_memory(source.outline, limit, threads, terms.newton, driver=False)
        self._workspace = Workspace(source, self.cache)
        self._worker = worker
        self._ticket = Ticket(worker.address, name, 0, range(0))
        self._lock = threading.Lock()
        self.closed = threading.Event()
        self._resources = ExitStack()

    async def open(self) -> None:
        """On the worker's event loop, as `close` is: threadpoolctl heeds only a single thread."""
        self._resources.callback(return_memory)
        self._resources.enter_context(reusing_memory())
        self._resources.enter_context(blas_threads(1))
        with _registry:
            sessions[self.name] = self
            _share_memory(self._worker)
        self._watcher = asyncio.create_task(self._watch_lease())

    def close(self) -> None:
        """A shard that is still running stops at its next block."""
        with _registry:
            if sessions.get(self.name) is self:
                del sessions[self.name]
            _share_memory(self._worker)
            self.closed.set()
            self.cache.clear()
            self._resources.close()

    def run(self, ticket: Ticket, job: Packed, shard: range) -> Partial:
        def advance(count: int) -> None:
            with self._lock:
                self._require_current(ticket)
                self.blocks_done += count

        self._admit(ticket)
        outline = self._workspace.source.outline
        vectors = (
            _HeldVector(each, outline, self.cache) if isinstance(each, DeliveredVector) else each
            for each in job.vectors
        )
        try:
            return self._workspace.run(replace(job, vectors=tuple(vectors)).open(), shard, advance)
        finally:
            self._require_current(ticket)  # or else its state may have been freed under it

    def accept(self, ticket: Ticket, key: int, values: Iterable[tuple[int, Any]]) -> None:
        self._admit(ticket)
        for index, value in values:
            self._workspace.accept(index, key, value)

    def _admit(self, ticket: Ticket) -> None:
        """Make this the latest ticket, and let go of the blocks that have moved elsewhere."""
        with self._lock:
            before = self._ticket
            if ticket.serial > before.serial:
                self._ticket, self.blocks_done = ticket, 0
            self._require_current(ticket)
            if ticket.share != before.share:
                for index in set(before.share) - set(ticket.share):
                    self._workspace.drop(index)

    def _require_current(self, ticket: Ticket) -> None:
        if self.closed.is_set() or ticket.serial < self._ticket.serial:
            raise MissingStateError  # nobody awaits this work any more, or else it is tried again

    async def _watch_lease(self) -> None:
        worker = self._worker
        try:
            while self.name in worker.state.tasks and worker.status in _ALIVE:
                await asyncio.sleep(LEASE_CHECK_SECONDS)
        finally:
            self.close()


def _limit(terms: Terms, worker: Any) -> int:
    """Never more than Dask allows, since it pauses and then kills a worker that goes over."""
    limit = terms.memory_limit or default_limit()
    allowed = worker.memory_manager.memory_limit
    return min(limit, int(DEFAULT_SHARE * allowed)) if allowed else limit


def _share_memory(worker: Any) -> None:
    sharing = [session for session in sessions.values() if session._worker is worker]
    for session in sharing:
        session.cache.resize(session.plan.cache_bytes // len(sharing))


def _delivered(cache: Cache, index: int, key: int) -> Any:
    if key not in cache.held(index):
        raise MissingStateError
    return cache.value(index, key)


class _DeliveredBlocks(Source):
    resident = True

    def __init__(self, outline: Outline, cache: Cache) -> None:
        self.outline = outline
        self._cache = cache

    def read(self, index: int) -> Block:
        return _delivered(self._cache, index, BLOCK.key)


class _HeldVector(LongVector):
    """A delivered vector, to be read within one block at a time."""

    def __init__(self, vector: DeliveredVector, outline: Outline, cache: Cache) -> None:
        self.size = vector.size
        self._key = vector.key
        self._extents = outline.extents
        self._cache = cache

    def part(self, start: int, stop: int) -> Floats:
        index = bisect.bisect_right(self._extents, start, key=lambda extent: extent.start) - 1
        origin = self._extents[index].start
        return _delivered(self._cache, index, self._key)[start - origin : stop - origin]
