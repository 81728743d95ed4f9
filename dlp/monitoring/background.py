"""Other threads that work under the caller's deadline."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from dlp.monitoring.deadline import Deadline

Outcome = TypeVar("Outcome")

POLL_SECONDS = 0.1
"""How often a thread that waits for another looks at the deadline."""


class DeadlinePool(ThreadPoolExecutor):
    """Its threads have their creator's deadline, though not its phase, which a pool outlasts.

    Shutting it down ends their patience, so that a silent store cannot hold that up.
    """

    def __init__(self, threads: int, name: str) -> None:
        self._deadline = Deadline()
        super().__init__(threads, name, self._deadline.govern_thread)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._deadline.end_patience()
        super().shutdown(wait, cancel_futures=cancel_futures)


def results_in_order(futures: Iterator[Future[Outcome]], ahead: int) -> Iterator[Outcome]:
    """`futures` submits each as it is drawn. So only `ahead` are started beyond the one awaited."""
    running = deque(islice(futures, ahead))
    while running:
        running.extend(islice(futures, 1))
        yield running.popleft().result()


def in_background(function: Callable[[], Outcome]) -> Future[Outcome]:
    """Call `function` on a thread that can be abandoned. A pool's thread would delay the exit."""
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    context = contextvars.copy_context()
    threading.Thread(target=context.run, args=(run,), name="dlp-wait", daemon=True).start()
    return future
