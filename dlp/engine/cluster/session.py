"""What a worker keeps for a driver between tasks."""

import asyncio
import bisect
import functools
import pickle
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from distributed import Status

from dlp.engine.cache import Cache
from dlp.engine.cluster.peers import Peers
from dlp.engine.memory import DEFAULT_SHARE, default_limit, plan_memory, usable_bytes
from dlp.engine.process import blas_threads, return_memory, reusing_memory
from dlp.engine.state import ARCHIVED, BLOCK, Job
from dlp.engine.workspace import MissingStateError, Partial, Workspace
from dlp.model.block import Block, Floats
from dlp.model.source import Extent, Outline, Source
from dlp.model.vector import LongVector
from dlp.monitoring.deadline import Deadline, current_deadline
from dlp.monitoring.progress import Advance

LEASE_CHECK_SECONDS = 0.5
"""How often a worker checks that the driver still wants its session."""

sessions: dict[tuple[str, str], "Session"] = {}
"""The open sessions, by solve and worker. Held as Dask's data, they would be spilled and moved."""

deadlines: WeakValueDictionary[tuple[str, str], Deadline] = WeakValueDictionary()
"""Each session's deadline, from before it opens. The driver can end its patience with the store."""

_registry = threading.Lock()


class Session(ABC):
    """A session is open while the worker holds its *lease*, a value that the driver scattered.

    A scheduler forgets the data of a client that vanishes, so a killed driver leaves nothing.
    """

    def __init__(self, solve: str, peers: Peers, threads: int, memory: int) -> None:
        self.peers, self.threads, self.memory = peers, threads, memory
        self.serial = self.blocks_done = 0  # of the latest graph
        self.running = 0  # shards
        self._stopped = 0  # the latest serial whose sum the driver has from elsewhere
        self._closed = False
        self._deadline = current_deadline()
        self._name, self._worker = (solve, peers.worker.address), peers.worker
        self._threads = threading.Semaphore(threads)  # stolen shards would add more
        self._displaced = 0  # bytes that its running shards have taken from the worker's caches
        self._lock = threading.Lock()
        self._resources = ExitStack()
        peers.guard = lambda: functools.partial(self._check_awaited, self.serial)

    def open(self, lease: str) -> None:
        """Call this and `close` on the worker's event loop, as threadpoolctl needs one thread."""
        self._resources.callback(return_memory)
        self._resources.enter_context(reusing_memory())
        self._resources.enter_context(blas_threads(1))
        with _registry:
            sessions[self._name] = self
            self._share_memory()
        self._watcher = asyncio.create_task(self._watch(lease))

    def close(self) -> None:
        """Free everything. A shard that is still running stops at its next block."""
        with _registry:
            if sessions.get(self._name) is self:
                del sessions[self._name]
            self._share_memory()
            self._closed = True
            self._deadline.end_patience()
            self._free()
            self._resources.close()

    def begin(self, serial: int, share: Sequence[range] | None, directory: bytes) -> None:
        """At a graph's first task, stop those of earlier ones, and drop blocks that have moved."""
        with self._lock:
            if serial > self.serial:
                self.serial, self.blocks_done = serial, 0
                if share:
                    self._keep_only(share)
            if directory and serial == self.serial:
                self.peers.whereabouts.update(pickle.loads(directory))

    def stop(self, serial: int) -> None:
        """Shards with this serial stop at their next block."""
        self._stopped = max(self._stopped, serial)

    def run(self, serial: int, job: Any, blocks: Sequence[int]) -> Partial:
        def advance(count: int) -> None:
            with self._lock:
                self._check_awaited(serial)
                self.blocks_done += count

        with self._lock:
            self.running += 1
        try:
            with self._threads, self._deadline.governing(), self.peers.receiving():
                advance(0)
                try:
                    return self._work(job, blocks, advance)
                finally:
                    advance(0)  # or else its state may have been freed under it
        finally:
            with self._lock:
                self.running -= 1

    @abstractmethod
    def _work(self, job: Any, blocks: Sequence[int], advance: Advance) -> Partial: ...

    @abstractmethod
    def _free(self) -> None: ...

    def _keep_only(self, share: Sequence[range]) -> None:  # noqa: B027  (only a solve has blocks)
        """Drop all other blocks."""

    def _check_awaited(self, serial: int) -> None:
        if self._closed or serial < self.serial or serial <= self._stopped:
            raise MissingStateError

    async def _watch(self, lease: str) -> None:
        try:
            while holds(self._worker, lease):
                await asyncio.sleep(LEASE_CHECK_SECONDS)
        finally:
            self.close()

    @contextmanager
    def _displacing_caches(self, nbytes: int) -> Iterator[None]:
        def displace(nbytes: int) -> None:
            with _registry:
                self._displaced += nbytes
                self._share_memory()

        displace(nbytes)
        try:
            yield
        finally:
            displace(-nbytes)

    def _share_memory(self) -> None:
        here = [session for session in sessions.values() if session._worker is self._worker]
        solves = [
            session for session in here if isinstance(session, SolveSession) and session.caches
        ]
        displaced = sum(session._displaced for session in here)
        for session in solves:
            session.cache.resize(max(0, session.plan.cache_bytes - displaced) // len(solves))


@dataclass(frozen=True)
class SolveSettings:
    source: Source | Outline  # an outline if the blocks will be delivered
    memory_limit: int | None
    system_bytes: int
    caches: bool = True  # or else it leaves the worker's memory to the other solves

    def session(self, solve: str, peers: Peers, threads: int, dask_limit: int | None) -> Session:
        return SolveSession(
            solve, peers, self, threads, worker_limit(self.memory_limit, dask_limit)
        )


class SolveSession(Session):
    """Blocks and their state, in the solve's share of the worker's memory."""

    def __init__(
        self, solve: str, peers: Peers, settings: SolveSettings, threads: int, limit: int
    ) -> None:
        self.cache = Cache(0, peers.worker.local_directory)
        self.archive = Cache(0, peers.worker.local_directory)  # with no room, so all on disk
        source, self.caches = settings.source, settings.caches
        if isinstance(source, Outline):
            source = _DeliveredBlocks(source, self.cache)
        self.plan = plan_memory(
            source.outline,
            limit,
            threads,
            settings.system_bytes,
            driver=False,
            remote=source.remote,
        )
        depth = self.plan.reads_ahead // self.plan.threads
        self._workspace = Workspace(source, self.cache, self.archive, depth)
        self._blocks: set[int] = set()  # of which the cache may hold anything
        super().__init__(solve, peers, self.plan.threads, usable_bytes(limit))

    def keep(self, key: int, values: Mapping[int, Any]) -> None:
        accept = self.archive.hold if key == ARCHIVED.key else self._workspace.accept
        for index, value in values.items():
            accept(index, key, value)

    def vector(self, key: int) -> LongVector:
        return _DeliveredVector(key, self._workspace.source.outline, self.cache)

    def _work(self, job: Job, blocks: Sequence[int], advance: Advance) -> Partial:
        with self._lock:
            self._blocks.update(blocks)
        return self._workspace.run(job, blocks, advance)

    def _free(self) -> None:
        self.cache.clear()
        self.archive.clear()

    def _keep_only(self, share: Sequence[range]) -> None:
        for index in self._blocks.difference(*share):
            self._blocks.remove(index)
            self._workspace.drop(index)


def worker_limit(asked: int | None, dask_limit: int | None) -> int:
    """Dask pauses and then kills a worker that goes over its own limit."""
    limit = asked or default_limit()
    return min(limit, int(DEFAULT_SHARE * dask_limit)) if dask_limit else limit


def holds(worker: Any, lease: str) -> bool:
    return lease in worker.data and worker.status in (Status.running, Status.paused)


def _delivered(cache: Cache, index: int, key: int) -> Any:
    if key not in cache.held(index):
        raise MissingStateError
    return cache.value(index, key)


class _DeliveredBlocks(Source):
    resident = True

    def __init__(self, outline: Outline, cache: Cache) -> None:
        self.outline, self._cache = outline, cache

    def read(self, index: int) -> Block:
        return _delivered(self._cache, index, BLOCK.key)


class _DeliveredVector(LongVector):
    """A vector that was delivered by blocks. A read must lie within one block."""

    def __init__(self, key: int, outline: Outline, cache: Cache) -> None:
        self.size = outline.cols
        self._key, self._extents, self._cache = key, outline.extents, cache

    def part(self, start: int, stop: int) -> Floats:
        extent = self._extents[self._index(start)]
        return self.of(extent)[start - extent.start : stop - extent.start]

    def of(self, extent: Extent) -> Floats:
        return _delivered(self._cache, self._index(extent.start), self._key)

    def _index(self, column: int) -> int:
        return bisect.bisect_right(self._extents, column, key=lambda extent: extent.start) - 1
