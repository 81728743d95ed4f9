"""How long to wait for a store that does not answer.

A call that has reached its deadline may still have a pass to finish and a point to save, which may
rightly take minutes. So what is cut short here is never work, only silence.
"""

import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from dlp.monitoring.deadline import current_deadline, thread_initializer

Outcome = TypeVar("Outcome")

GRACE_SECONDS = 3.0
"""The silence that counts as an outage once patience has run out. Stores answer far sooner."""

POLL_SECONDS = 0.05
"""How often a thread that waits looks whether patience has run out."""


class Patience:
    """That of one task. It runs out at the deadline, or with that of a task around it."""

    def __init__(self) -> None:
        self._outer = _current.get(None)
        self._deadline = current_deadline()
        self._ended = False
        self.silent: set[str] = set() if self._outer is None else self._outer.silent
        """The stores that have been given up on, so that each is waited for only once."""

    @property
    def exhausted(self) -> bool:
        inherited = self._outer is not None and self._outer.exhausted
        return self._ended or inherited or self._deadline.reached is not None

    @property
    def grace(self) -> float:
        """Shorter after one outage, since a job's stores mostly share a server."""
        return GRACE_SECONDS / 2 if self.silent else GRACE_SECONDS

    def end(self) -> None:
        self._ended = True

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Govern the requests of this thread, and of those that it starts through this module."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: contextvars.ContextVar[Patience] = contextvars.ContextVar("patience")


def current_patience() -> Patience:
    return _current.get(None) or Patience()


@contextmanager
def impatiently() -> Iterator[None]:
    """For work that must not hold up a result or an error, such as clearing up."""
    patience = Patience()
    patience.end()
    with patience.applied():
        yield


class PatientPool(ThreadPoolExecutor):
    """Threads that have their creator's deadline and patience. Shutting down ends the latter."""

    def __init__(self, threads: int, name: str) -> None:
        patience, pass_on_deadline = Patience(), thread_initializer()

        def initialize() -> None:
            pass_on_deadline()
            _current.set(patience)

        self._patience = patience
        super().__init__(threads, name, initialize)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._patience.end()
        super().shutdown(wait, cancel_futures=cancel_futures)


def in_background(function: Callable[[], Outcome]) -> Future[Outcome]:
    """Call `function` on a thread that can be abandoned. A pool's would delay the exit."""
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    context = contextvars.copy_context()
    threading.Thread(target=context.run, args=(run,), name="dlp-store", daemon=True).start()
    return future
