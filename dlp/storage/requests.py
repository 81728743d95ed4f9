"""One request to a remote store: tried again if it fails, and given up in an outage."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from http import HTTPStatus
from typing import Generic, TypeVar

from dlp.monitoring.background import POLL_SECONDS, in_background
from dlp.monitoring.deadline import current_deadline
from dlp.storage.files import is_disk_full, outage_seconds

Outcome = TypeVar("Outcome")

RETRY_PAUSES = (0.2, 1.0, 3.0, 8.0)
"""Seconds before each further attempt. Every request is safe to repeat."""

_LASTING = (
    FileNotFoundError,
    PermissionError,
    ImportError,
    NotImplementedError,
    TypeError,
    ValueError,
)

_TRY_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def is_lasting(error: BaseException) -> bool:
    """Whether this is a refusal, as opposed to the lack of an answer."""
    if (status := http_status(error)) is not None:
        return 400 <= status < 500 and status not in _TRY_LATER
    return isinstance(error, _LASTING) or is_disk_full(error)


def http_status(error: BaseException) -> int | None:
    """The status with which a web server turned a request down, as aiohttp reports it."""
    status = getattr(error, "status", None)
    return status if isinstance(status, int) else None


class StoreRequest(Generic[Outcome]):
    """A request runs on a thread of its own, since no file system's calls can be interrupted."""

    def __init__(
        self, store: str, send: Callable[[], Outcome], probe: Callable[[], object] | None
    ) -> None:
        """A request that may rightly take long has a quick `probe`, to tell slow from silent."""
        self._store, self._send, self._probe = store, send, probe
        self._deadline = current_deadline()
        self._heard = time.monotonic()
        self._probing: Future[object] | None = None

    def outcome(self, guard: Callable[[], None]) -> Future[Outcome]:
        """The last attempt, finished. `guard` is called before each, and may raise."""
        if self._store in self._deadline.silent_stores and self._deadline.impatient:
            return _failed(TimeoutError("the store has stopped answering"))
        pauses = iter(RETRY_PAUSES)
        while True:
            guard()
            attempt = in_background(self._send)
            while not wait([attempt], POLL_SECONDS).done:
                self._listen()
                if self._gives_up_by(time.monotonic()):
                    silence = time.monotonic() - self._heard
                    return _failed(TimeoutError(f"it has not answered for {silence:.0f} s"))
            if (error := attempt.exception()) is None:
                self._deadline.silent_stores.discard(self._store)
            if error is None or is_lasting(error) or (pause := next(pauses, None)) is None:
                return attempt
            resume = time.monotonic() + pause
            while (left := resume - time.monotonic()) > 0:
                if self._gives_up_by(resume):
                    return attempt
                time.sleep(min(left, POLL_SECONDS))

    def _listen(self) -> None:
        """Note any sign of life. The store is probed only once silence would end the request."""
        if self._probe is None:
            return
        now = time.monotonic()
        if not self._deadline.impatient:
            self._heard = now
        elif self._probing is None:
            if now - self._heard > outage_seconds(self._deadline) / 6:
                self._probing = in_background(self._probe)
        elif self._probing.done():
            if (error := self._probing.exception()) is None or is_lasting(error):
                self._heard = now
            self._probing = None

    def _gives_up_by(self, moment: float) -> bool:
        deadline = self._deadline
        if moment - self._heard <= outage_seconds(deadline) or not deadline.impatient:
            return False
        deadline.silent_stores.add(self._store)
        return True


def _failed(error: Exception) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_exception(error)
    return future
