"""On a worker: its shelves of kept parts, and fetching pieces from those of other workers.

Pieces do not travel as Dask's data. A task's inputs must all fit in memory at once, whereas a shard
reads its parts one by one; a shuffle would need a task for each piece; and Dask's own shuffle takes
only data frames, and gives their rows in no fixed order. Like that shuffle, dlp adds a handler to
the worker, and so uses the worker's port, connections and TLS settings.
"""

import asyncio
import concurrent.futures
import time
from asyncio import open_connection
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
from distributed.protocol.serialize import to_serialize
from numpy.typing import NDArray

from dlp.engine.packing import Bytes
from dlp.engine.parts.lineage import Place, Stock
from dlp.engine.parts.shelf import Room, Shelf, unpacked
from dlp.engine.workspace import MissingStateError
from dlp.monitoring.background import POLL_SECONDS

SLOWEST_NETWORK = 1e6
"""The slowest rate, in bytes a second, at which a transfer between workers is still waited for."""

OPENING_SECONDS = 5.0
"""A pass that puts parts waits so long for the depot's session, which may still be on its way."""

StockKey = tuple[str, int]
"""The name of a depot, and the number of a stock in it."""

shelves: dict[tuple[str, str], dict[int, Shelf]] = {}
"""By depot and worker, for as long as the depot has a session there; then by stock."""


class Whereabouts(NamedTuple):
    """Of one stock's pieces."""

    workers: tuple[str, ...]
    holders: NDArray[np.uint16]  # for each part that was put, its position in `workers`
    nbytes: int
    wait_seconds: float  # for a holder that cannot be reached


class PartsLostError(Exception):
    """Its argument is a worker that no longer has what it was thought to hold."""


class HolderSilentError(Exception):
    """Its arguments are a worker, the holder that it has waited for, and the seconds."""


class Peers:
    """One session's view of the stocks."""

    def __init__(self, worker: Any) -> None:
        self.worker = worker
        self.whereabouts: dict[StockKey, Whereabouts] = {}
        self.guard: Callable[[], Callable[[], None]] = lambda: lambda: None
        """Makes a function that raises once the session's present work is no longer awaited."""

    @contextmanager
    def receiving(self) -> Iterator[None]:
        """The stocks that are unpickled within belong to this session."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def put(self, key: StockKey, index: int, pieces: Iterable[tuple[int, Any]]) -> Place:
        address, check, began = self.worker.address, self.guard(), time.monotonic()
        while (own := shelves.get((key[0], address))) is None:
            if time.monotonic() > began + OPENING_SECONDS:
                raise MissingStateError
            time.sleep(POLL_SECONDS)
            check()
        shelf = own.get(key[1]) or own.setdefault(
            key[1], Shelf(Room(0), self.worker.local_directory)
        )
        return shelf.put(index, pieces)._replace(worker=address)

    def pieces(self, key: StockKey, indices: Sequence[int], number: int) -> list[Any]:
        if (where := self.whereabouts.get(key)) is None:
            raise MissingStateError
        wanted = defaultdict(list)
        for index in indices:
            wanted[where.workers[where.holders[index]]].append(int(index))
        address, loop = self.worker.address, self.worker.loop.asyncio_loop
        fetching = {
            holder: asyncio.run_coroutine_threadsafe(
                self._fetch(holder, where, key=key, indices=own, number=int(number)), loop
            )
            for holder, own in wanted.items()
            if holder != address
        }
        try:
            found = (
                {address: _records(address, key, wanted[address], number)}
                if address in wanted
                else {}
            )
            check = self.guard()
            for holder, answer in fetching.items():
                while not concurrent.futures.wait([answer], POLL_SECONDS).done:
                    check()
                found[holder] = answer.result()
        finally:
            for answer in fetching.values():
                answer.cancel()
        records: dict[int, list[Bytes]] = {}
        for holder, each in found.items():
            if each is None:
                raise PartsLostError(holder)
            records.update(zip(wanted[holder], each, strict=True))
        return [unpacked(record) for index in indices for record in records[index]]

    async def _fetch(self, holder: str, where: Whereabouts, **request: Any) -> Any:
        """Go on for long: if the holder is dead or frozen, the driver will call the work off."""

        async def ask() -> Any:
            while True:
                with suppress(OSError):
                    return await self.worker.rpc(holder).dlp_pieces(**request)
                await asyncio.sleep(POLL_SECONDS)

        began, asking = time.monotonic(), asyncio.create_task(ask())
        try:
            while not (await asyncio.wait([asking], timeout=where.wait_seconds))[0]:
                waited = time.monotonic() - began
                overdue = waited > where.wait_seconds + where.nbytes / SLOWEST_NETWORK
                if overdue or not await reaches(holder, where.wait_seconds / 3):
                    raise HolderSilentError(self.worker.address, holder, waited)
            return asking.result()
        finally:
            asking.cancel()


_current: ContextVar[Peers | None] = ContextVar("peers", default=None)


@dataclass(frozen=True)
class StockOnWorkers(Stock):
    """What a worker makes of the driver's stock."""

    key: StockKey
    peers: Any = None

    def put(self, index: int, pieces: Iterable[tuple[int, Any]]) -> Place:
        place: Place = self.peers.put(self.key, index, pieces)
        return place

    def pieces(self, indices: Sequence[int], number: int) -> list[Any]:
        pieces: list[Any] = self.peers.pieces(self.key, indices, number)
        return pieces

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.key,)


def _received(key: StockKey) -> StockOnWorkers:
    return StockOnWorkers(key, _current.get())


def serve_pieces(worker: Any) -> None:
    async def dlp_pieces(key: StockKey, indices: Sequence[int], number: int) -> Any:
        return to_serialize(await asyncio.to_thread(_records, address, key, indices, number))

    address = worker.address
    worker.handlers["dlp_pieces"] = dlp_pieces


def stop_serving(worker: Any) -> None:
    """Unless another depot has shelves there."""
    if all(address != worker.address for _, address in list(shelves)):
        worker.handlers.pop("dlp_pieces", None)


def _records(
    address: str, key: StockKey, indices: Sequence[int], number: int
) -> list[list[Bytes]] | None:
    shelf = shelves.get((key[0], address), {}).get(key[1])
    if shelf is None or not shelf.has(indices):
        return None
    return [shelf.records(index, number) for index in indices]


async def reaches(peer: str, seconds: float) -> bool:
    """Whether the peer's port takes a connection. Other protocols than TCP are not tried."""
    address = urlsplit(peer)
    if address.scheme not in ("tcp", "tls"):
        return True
    try:
        _, stream = await asyncio.wait_for(open_connection(address.hostname, address.port), seconds)
    except OSError:
        return False
    stream.close()
    return True
