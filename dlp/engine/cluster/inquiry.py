"""Questions to a cluster's scheduler and workers, each answered or given up within a set time.

No question needs one of a worker's threads, so a busy cluster answers too.
"""

import asyncio
import concurrent.futures
import os
import pkgutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
from distributed import rpc
from distributed.protocol.serialize import to_serialize

from dlp.engine.cluster.connection import WAIT_SETTING, Answer, Connection, connect
from dlp.model.options import Options
from dlp.monitoring.background import POLL_SECONDS, in_background

MOST_PEERS = 32
"""A worker calls at most this many others, evenly spread, and is called by as many. So the calls
grow only linearly, and a host or a rack that is cut off is still found."""

LINK_BYTES = (1 << 16, 1 << 25)
"""The first and the largest message that time a link. Each is four times the one before."""

LINK_SECONDS = 0.25
"""No larger message follows one that took this long, which latency cannot explain."""

ROUND_TRIPS = 3
"""The least of so many is a link's latency."""


class NoAnswerError(Exception):
    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds

    def __str__(self) -> str:
        return f"no answer within {self.seconds:g} s"


@dataclass(frozen=True)
class Link:
    """From one worker to another and back, while all other workers do the same."""

    peer: str
    round_trip_seconds: float
    bytes_per_second: float


class HostInquiry:
    """Where a host fails to answer, its error stands in place of its answer."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._client = connection, connection.client
        self.address, self.wait_seconds = connection.address, connection.wait_seconds

    def workers(self, least: int) -> tuple[list[str], list[str]]:
        """Those that take tasks and those that do not, once `least` do or the wait is over."""
        connection, deadline = self._connection, time.monotonic() + self.wait_seconds
        while len(running := connection.workers()) < least and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        known = connection.ask(self._client.processing)
        return sorted(running), sorted(known.keys() - running.keys())

    def silent(self, workers: Sequence[str]) -> list[str]:
        """Those that a solve would leave out."""
        calls = {each: partial(self._run, each, os.getpid) for each in workers}
        answers = _within(self._connection.answer_seconds, calls)
        return [each for each in workers if isinstance(answers[each], Exception)]

    def ask(self, questions: Mapping[str, Callable[[], Answer]]) -> dict[str, Answer | Exception]:
        """Call each function on the worker, or the scheduler, that has its address.

        A partial of the standard library's functions works even on a host without dlp.
        """
        # On a thread, since a slow import on the event loop would look like a freeze.
        calls = {
            host: partial(self._run, host, asyncio.to_thread, question)
            for host, question in questions.items()
        }
        return _within(self.wait_seconds, calls)

    def load(self, workers: Sequence[str], module: str) -> dict[str, Exception]:
        """Import a module and this one, as questions from them require. The failures."""
        failures: dict[str, Exception] = {}
        for name in (module, __name__):
            question = partial(pkgutil.resolve_name, f"{name}:__name__")
            answers = self.ask({each: question for each in workers if each not in failures})
            failures |= {host: x for host, x in answers.items() if isinstance(x, Exception)}
        return failures

    def scratch_folders(self, workers: Sequence[str]) -> dict[str, str | Exception]:
        calls = {each: partial(self._run, each, _scratch_folder) for each in workers}
        return _within(self.wait_seconds, calls)

    def unreached(self, workers: Sequence[str]) -> dict[str, list[str] | Exception]:
        """For each worker, the others that it cannot call, over the protocol of a solve."""
        calls, patience = {}, self._connection.answer_seconds
        for place, worker in enumerate(workers):
            others = [*workers[place + 1 :], *workers[:place]]
            peers = others[:: -(-len(others) // MOST_PEERS) or 1]
            calls[worker] = partial(
                self._run, worker, _unreached, peers, patience, self.wait_seconds
            )
        return _within(self.wait_seconds, calls)

    def links(self, peers: Mapping[str, str]) -> dict[str, Link | Exception]:
        """Time the link from each worker to its peer."""
        calls = {
            worker: partial(self._run, worker, _time_link, peer, self.wait_seconds)
            for worker, peer in peers.items()
        }
        return _within(self.wait_seconds, calls)

    def _run(self, host: str, *call: Any) -> Any:
        if host == self.address:
            return self._client.run_on_scheduler(*call)
        return self._client.run(*call, workers=[host])[host]


@contextmanager
def inquire(client: Any, wait_seconds: float | None) -> Iterator[HostInquiry]:
    """`client` is as for a solve. By default the wait is that of a solve too."""
    with ExitStack() as stack:
        if wait_seconds is not None:
            stack.enter_context(dask.config.set({WAIT_SETTING: wait_seconds}))
        yield HostInquiry(stack.enter_context(connect(Options(client=client))))


def _within(
    seconds: float, calls: Mapping[str, Callable[[], Answer]]
) -> dict[str, Answer | Exception]:
    """Make all the calls at once, so that the wait does not grow with their number."""
    futures = {host: in_background(call) for host, call in calls.items()}
    done = concurrent.futures.wait(futures.values(), seconds).done

    def outcome(future: concurrent.futures.Future[Answer]) -> Answer | Exception:
        if future not in done:
            return NoAnswerError(seconds)
        if (error := future.exception()) is None:
            return future.result()
        return error if isinstance(error, Exception) else ConnectionError("the call was cancelled")

    return {host: outcome(future) for host, future in futures.items()}


def _scratch_folder(dask_worker: Any) -> str:
    return dask_worker.local_directory


def _dial(worker: Any, peer: str, seconds: float) -> Any:
    return rpc(peer, timeout=seconds, connection_args=worker.connection_args)


async def _unreached(
    peers: Sequence[str], patience: float, seconds: float, dask_worker: Any
) -> list[str]:
    """Gives up once no further peer has answered for `patience`, and on any one after `seconds`."""

    async def call(peer: str) -> None:
        async with _dial(dask_worker, peer, seconds) as remote:
            await remote.echo(data=b"")

    calls = {peer: asyncio.create_task(call(peer)) for peer in peers}
    waiting = set(calls.values())
    while waiting:
        done, waiting = await asyncio.wait(
            waiting, timeout=patience, return_when=asyncio.FIRST_COMPLETED
        )
        if not done:
            break
    for each in waiting:
        each.cancel()
    return [peer for peer, each in calls.items() if each in waiting or each.exception()]


async def _time_link(peer: str, seconds: float, dask_worker: Any) -> Link:
    async with asyncio.timeout(seconds), _dial(dask_worker, peer, seconds) as remote:

        async def there_and_back(size: int) -> float:
            message = to_serialize(os.urandom(size))  # which no compression shortens
            began = time.perf_counter()
            await remote.echo(data=message)
            return time.perf_counter() - began

        latency = min([await there_and_back(0) for _ in range(ROUND_TRIPS)])
        size, largest = LINK_BYTES
        while (
            taken := await there_and_back(size)
        ) < LINK_SECONDS + latency and 4 * size <= largest:
            size *= 4
    return Link(peer, latency, 2 * size / taken)
