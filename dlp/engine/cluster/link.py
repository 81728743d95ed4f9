"""Talking to a scheduler without ever waiting for ever, as Dask would for a lost worker's task."""

import asyncio
import concurrent.futures
import time
from collections.abc import Awaitable, Callable, Set
from contextlib import suppress
from typing import Any, TypeVar

import dask
from dask.utils import parse_timedelta
from distributed import KilledWorker

from dlp.engine.cluster.messages import OPERATION, Report, Request, send
from dlp.errors import ClusterError, InputError

Answer = TypeVar("Answer")

WAIT_SETTING, DEFAULT_WAIT = "dlp.cluster-wait", "30s"
"""In Dask's configuration: how long to wait for a silent scheduler, or for any worker at all."""

WAIT_REMEDY = f"to wait longer, set DASK_DLP__CLUSTER_WAIT, or {WAIT_SETTING} in Dask's config"

POLL_SECONDS = 0.25

BRIEF_SECONDS = 5.0
"""For courtesies, such as saying goodbye, which must not hold up an error."""

_MISHAPS = (OSError, KilledWorker, concurrent.futures.CancelledError, asyncio.CancelledError)


class DisturbanceError(Exception):
    """A worker or a connection was lost. See who is left, and try again."""


def configured_wait() -> float:
    setting = dask.config.get(WAIT_SETTING, DEFAULT_WAIT)
    with suppress(ValueError, KeyError, TypeError, AttributeError, IndexError):
        if (seconds := float(parse_timedelta(setting))) > 0:
            return seconds
    raise InputError(f"{WAIT_SETTING} is {setting!r}; give a time such as '90s' or '10 minutes'")


class Link:
    """Requests run on the client's event loop, while the caller's thread watches the cluster."""

    def __init__(self, client: Any, patience: float) -> None:
        self.client = client
        self.patience = patience
        self.address: str = client.scheduler.address

    def workers(self) -> dict[str, int]:
        """The threads of each worker that takes tasks: not one that is paused or retiring."""
        deadline = time.monotonic() + self.patience
        while (left := deadline - time.monotonic()) > 0:
            if self.client.status in ("closing", "closed"):
                raise ClusterError(
                    f"the connection to the scheduler at {self.address} has been closed; "
                    "start the cluster again, and solve with a new client"
                )
            with suppress(*_MISHAPS, RuntimeError):  # the last from a client that is closing
                return self.ask(lambda: self.client.scheduler.ncores_running(), left)
            time.sleep(POLL_SECONDS)
        raise ClusterError(
            f"the scheduler at {self.address} has not answered for {self.patience:g} s; "
            f"see that it is running and can be reached; {WAIT_REMEDY}"
        )

    def ask(self, request: Callable[[], Awaitable[Answer]], seconds: float) -> Answer:
        """The answer to a request, or a `TimeoutError`."""
        pending = self._start(request)
        try:
            return pending.result(seconds)
        finally:
            pending.cancel()

    def tell(self, request: Callable[[], Awaitable[Answer]]) -> Answer | None:
        """The answer to a request whose failure would not matter, if it comes soon."""
        with suppress(Exception, asyncio.CancelledError):
            return self.ask(request, min(self.patience, BRIEF_SECONDS))
        return None

    def send(self, request: Request) -> Awaitable[Report]:
        """Through the scheduler, unless the client says that it can reach the workers itself."""
        client, address = self.client, request.ticket.address
        if client.direct_to_workers:
            return send(request, getattr(client.rpc(address), OPERATION))
        return send(
            request,
            lambda **body: client.scheduler.proxy(msg={"op": OPERATION, **body}, worker=address),
        )

    def call(
        self, request: Request, workers: Set[str], meanwhile: Callable[[], None] | None = None
    ) -> Report:
        return self.follow(lambda: self.send(request), workers, meanwhile)

    def follow(
        self,
        request: Callable[[], Awaitable[Answer]],
        workers: Set[str],
        meanwhile: Callable[[], None] | None = None,
    ) -> Answer:
        """The answer to a request, however long it takes, unless one of `workers` is lost."""
        pending = self._start(request)
        try:
            while not concurrent.futures.wait([pending], POLL_SECONDS).done:
                if pending.cancelled():
                    break
                if lost := workers - self.workers().keys():
                    raise DisturbanceError(f"the worker at {min(lost)} died, paused or left")
                if meanwhile is not None:
                    meanwhile()
            return pending.result()
        except _MISHAPS as error:
            raise DisturbanceError(str(error) or "a connection was lost") from error
        except Exception as error:
            if self.client.status == "running" or isinstance(
                error, ClusterError | DisturbanceError
            ):
                raise
            raise DisturbanceError("the connection to the scheduler was lost") from error
        finally:
            pending.cancel()

    def _start(self, request: Callable[[], Awaitable[Answer]]) -> concurrent.futures.Future[Answer]:
        async def answer() -> Answer:
            return await request()

        loop = self.client.loop and self.client.loop.asyncio_loop
        if loop is None or not loop.is_running():
            closed: concurrent.futures.Future[Answer] = concurrent.futures.Future()
            closed.set_exception(ConnectionError("the client has been closed"))
            return closed
        return asyncio.run_coroutine_threadsafe(answer(), loop)
