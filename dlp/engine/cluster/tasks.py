"""What the driver has a worker do: tasks, and calls that a busy worker answers too."""

import asyncio
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import get_worker, secede

from dlp.engine.cluster.parts_session import portable
from dlp.engine.cluster.peers import Peers
from dlp.engine.cluster.session import (
    LEASE_CHECK_SECONDS,
    Session,
    SolveSession,
    deadlines,
    holds,
    sessions,
)
from dlp.engine.packing import Bytes, Packed
from dlp.engine.profile import Cost, peak_rss
from dlp.engine.shards import reduce_tree
from dlp.engine.vouching import unseen_store
from dlp.engine.workspace import MissingStateError, Partial
from dlp.errors import ResourceError, StoreError
from dlp.model.block import Floats, Integers
from dlp.model.vector import LongVector, SparseVector
from dlp.monitoring.deadline import Deadline

VectorPart = tuple[int, Integers, Floats] | int
"""The fields of a shard's part of a sparse vector, or the key of a vector that was delivered."""

Sum = tuple[Packed, Cost]


@dataclass(frozen=True, eq=False)
class ShardTask:
    solve: str
    serial: int  # of the graph; a later one supersedes it
    shard: int
    blocks: Sequence[int]
    worker: str  # that it is meant for
    share: Sequence[range]  # all the blocks which that worker is to keep
    directory: bytes = b""  # of the kept parts that it reads


class CacheMissError(Exception):
    """Its arguments are a shard, and the worker that lacks its state. The driver will retry."""


class TermTooLargeError(Exception):
    """For the task that was to add it. The driver will retry."""


def run_shard(header: bytes, *given: bytes | Bytes) -> Sum:
    """`header` has the `ShardTask`, the number of its job's pieces, and the most bytes to return.
    The pieces of its vectors follow the job's."""
    (task, count, largest), address = pickle.loads(header), get_worker().address
    # Read-only arrays would have kernels compiled a second time.
    pieces = [np.frombuffer(bytearray(x), np.uint8) if isinstance(x, bytes) else x for x in given]
    job, vectors = pieces[:count], pieces[count:]
    if (session := sessions.get((task.solve, address))) is None:
        raise CacheMissError(task.shard, address)
    session.begin(task.serial, task.share if address == task.worker else None, task.directory)
    try:
        with session.peers.receiving(), _seeing_the_store(address):
            opened = Packed(tuple(job), _at_hand(session, vectors)).open()
        partial = session.run(task.serial, opened, task.blocks)
    except MissingStateError:
        raise CacheMissError(task.shard, address) from None
    if (total := Packed.of(partial.total)).nbytes > largest:
        raise TermTooLargeError
    return total, partial.cost


def _at_hand(session: Any, vectors: list[Bytes]) -> tuple[LongVector, ...]:
    return tuple(
        session.vector(part) if isinstance(part, int) else SparseVector(*part)
        for part in (Packed(tuple(vectors)).open() if vectors else ())
    )


@contextmanager
def _seeing_the_store(address: str) -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        raise unseen_store(address, error) from None


def add(*terms: Sum) -> Sum:
    partial = reduce_tree([Partial(packed.open(), cost) for packed, cost in terms], Partial.sum)
    return Packed.of(partial.total), partial.cost.then(Cost(peak_rss=peak_rss()))


def stay_busy(lease: str) -> None:
    """Last as long as the solve, or an adaptive cluster would retire its cache between passes."""
    secede()
    while holds(get_worker(), lease):
        time.sleep(LEASE_CHECK_SECONDS)


async def open_session(
    solve: str, lease: str, settings: Packed, threads: int, limit: int | None, dask_worker: Any
) -> tuple[int, int]:
    """Returns the number of threads that fit the worker's memory, and the bytes that they have."""

    def load() -> Session:
        with (peers := Peers(dask_worker)).receiving():
            session: Session = settings.open().session(solve, peers, threads, limit)
        return session

    deadlines[solve, dask_worker.address] = deadline = Deadline()
    try:
        with deadline.governing(), _seeing_the_store(dask_worker.address):
            session = await asyncio.to_thread(load)
    except ResourceError as error:
        raise ResourceError(f"on the worker at {dask_worker.address}, {error}") from None
    session.open(lease)
    return session.threads, session.memory


async def keep(solve: str, key: int, sent: str, dask_worker: Any) -> None:
    """Move scattered values into the cache. If either is gone, a shard will miss them."""
    session, values = sessions.get((solve, dask_worker.address)), dask_worker.data.get(sent)
    if isinstance(session, SolveSession) and values:
        await asyncio.to_thread(session.keep, key, values.open())


def blocks_done(solve: str, serial: int, dask_worker: Any) -> int:
    session = sessions.get((solve, dask_worker.address))
    return session.blocks_done if session and session.serial == serial else 0


def at_work(solve: str, dask_worker: Any) -> bool:
    session = sessions.get((solve, dask_worker.address))
    return session is not None and session.running > 0


async def call(solve: str, function: Packed, dask_worker: Any) -> Packed:
    """What the function returns or raises. It takes none of the worker's threads."""

    def attempt() -> Packed:
        try:
            with (deadlines.get((solve, dask_worker.address)) or Deadline()).governing():
                return Packed.of(function.open()(), whole=True)
        except Exception as error:
            return Packed.of(portable(error), whole=True)

    return await asyncio.to_thread(attempt)


def stop_shards(solve: str, serial: int, dask_worker: Any) -> None:
    if session := sessions.get((solve, dask_worker.address)):
        session.stop(serial)


def end_patience(solve: str, dask_worker: Any) -> None:
    if deadline := deadlines.get((solve, dask_worker.address)):
        deadline.end_patience()


def close_session(solve: str, dask_worker: Any) -> None:
    if session := sessions.get((solve, dask_worker.address)):
        session.close()
