"""When a call must be back: at its time limit, or after Ctrl-C.

An entry point applies one `Deadline` around all its phases. A phase that has a best answer so far
asks `reached`, and ends with that answer. One that has nothing to give calls `heed`, and its entry
point turns the `StoppedError` into a result.
"""

import contextvars
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from dlp.errors import DlpError
from dlp.model.status import Status
from dlp.support.compiling import clock


class StoppedError(DlpError):
    """The deadline was reached in a phase that has no answer until it ends."""

    def __init__(self, status: Status, phase: str) -> None:
        super().__init__(status, phase)
        self.status, self.phase = status, phase

    def __str__(self) -> str:
        return f"{cause_of(self.status)} while {self.phase}"


def cause_of(status: Status) -> str:
    """How a message begins, if a limit has given this status."""
    return {
        Status.TIME_LIMIT: "time ran out",
        Status.INTERRUPTED: "interrupted",
        Status.ITERATION_LIMIT: "max_iter was reached",
    }[status]


class Deadline:
    """That of one call. It is also reached with that of the call of which this one is a part."""

    def __init__(self, limit: float | None = None, started: float | None = None) -> None:
        """`started` is a reading of `time.perf_counter`. Compiling kernels takes no time off."""
        self._outer = _current.get(None)
        self._limit = limit
        self._started = time.perf_counter() if started is None else started
        self._interrupted = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float | None:
        left = None if self._outer is None else self._outer.seconds_left
        if self._limit is None:
            return left
        own = max(0.0, self._limit - self.seconds + clock.since(self._started))
        return own if left is None else min(own, left)

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._outer is not None and self._outer.interrupted)

    @property
    def reached(self) -> Status | None:
        if self.interrupted:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.seconds_left == 0 else None

    def interrupt(self) -> None:
        """End this call, and those of which it is a part, as Ctrl-C does."""
        self._interrupted = True
        if self._outer is not None:
            self._outer.interrupt()

    @contextmanager
    def applied(self, saves: bool = False) -> Iterator["Deadline"]:
        """Govern this thread. Meanwhile Ctrl-C reaches the deadline, and a second one aborts.

        So does SIGTERM, however often it comes, if the call `saves` its work somewhere. Otherwise
        it ends the process, as whoever sends it expects. A user's own handler is kept.
        """
        defaults: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if saves:
            defaults[signal.SIGTERM] = signal.SIG_DFL
        main = threading.current_thread() is threading.main_thread()
        free = main and not self.interrupted
        ours = [each for each in defaults if free and signal.getsignal(each) is defaults[each]]
        token = _current.set(self)
        for number in ours:
            signal.signal(number, self._on_signal)
        try:
            yield self
        finally:
            for number in ours:
                signal.signal(number, defaults[number])
            _current.reset(token)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.interrupt()
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)


_current: contextvars.ContextVar[Deadline] = contextvars.ContextVar("deadline")


def current_deadline() -> Deadline:
    """Outside any entry point, one that is never reached."""
    return _current.get(None) or Deadline()


def heed(phase: str) -> None:
    """Raise `StoppedError` if the deadline is reached. `phase` is such as "reading the table"."""
    if (status := current_deadline().reached) is not None:
        raise StoppedError(status, phase)
