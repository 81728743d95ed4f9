"""When a call must be back: at its time limit, or after Ctrl-C.

An entry point applies one `Deadline` around all its work, which is of three kinds:

- Work that has a best answer so far asks `reached`, and ends with that answer.
- Work that has nothing to give until it ends is a `phase`. Its loops call `heed`, as does every
  pass and progress bar within it. Whoever holds an earlier answer catches the `StoppedError`, and
  failing that the entry point does.
- Work outside any phase runs to its end. That is how the best point is certified and saved.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import Any

from dlp.errors import DlpError
from dlp.model.status import Status
from dlp.monitoring.log import Log
from dlp.support.compiling import clock

GRACE_SECONDS = 0.75
"""The least time for a phase that the first answer depends on, such as reading. So a small problem
has an answer at any limit, and a large one is still back within two seconds."""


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

    def __init__(
        self, limit: float | None = None, started: float | None = None, progress: bool = False
    ) -> None:
        """`started` is a reading of `time.perf_counter`. With `progress`, a long phase is shown."""
        self._outer = _current.get()
        self._limit = limit
        self._started = time.perf_counter() if started is None else started
        self._interrupted = False
        inherited = None if self._outer is None else self._outer.log
        self.log: Log | None = inherited or (Log() if progress else None)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def spent(self) -> float:
        """The seconds that count against the limit, which compiling does not."""
        return self.seconds - clock.since(self._started)

    @property
    def seconds_left(self) -> float | None:
        left = None if self._outer is None else self._outer.seconds_left
        if self._limit is None:
            return left
        own = max(0.0, self._limit - self.spent)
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


class _Grace:
    """Like compiling, importing takes no time off it: neither tells of the problem's size."""

    def __init__(self) -> None:
        self._clock, self._modules = Deadline(), len(sys.modules)
        self._read_at = self._used = 0.0

    def is_over(self) -> bool:
        now, modules = self._clock.spent, len(sys.modules)
        if modules == self._modules:
            self._used += now - self._read_at
        self._read_at, self._modules = now, modules
        return self._used >= GRACE_SECONDS


@dataclass(frozen=True)
class Phase:
    """Any thread may use it."""

    name: str  # such as "reading the model"
    deadline: Deadline
    grace: _Grace | None = None

    def heed(self) -> None:
        self.show()
        may_stop = self.grace is None or self.grace.is_over()
        if may_stop and (status := self.deadline.reached) is not None:
            raise StoppedError(status, self.name)

    def show(self) -> None:
        if self.deadline.log is not None:
            self.deadline.log.still(self.name)


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)
_phase: ContextVar[Phase | None] = ContextVar("phase", default=None)


def current_deadline() -> Deadline:
    """Outside any entry point, one that is never reached."""
    return _current.get() or Deadline()


def current_phase() -> Phase | None:
    return _phase.get()


@contextmanager
def phase(name: str, grace: bool = False) -> Iterator[None]:
    """Work that the deadline may break off: with `grace`, not in its first `GRACE_SECONDS`."""
    token = _phase.set(_inner_phase(name, grace))
    try:
        yield
    finally:
        _phase.reset(token)


def heed(phase: str | None = None) -> None:
    """Raise `StoppedError` if the deadline is reached. `phase` is such as "reading the table".

    Code that serves any caller gives no name, and then stops only within the caller's phase.
    """
    if (current := _phase.get() if phase is None else _inner_phase(phase)) is not None:
        current.heed()


@contextmanager
def exempt() -> Iterator[None]:
    """For what no limit may cut short, even where it heeds: saving an answer, or a user's code."""
    deadline, within = _current.set(None), _phase.set(None)
    try:
        yield
    finally:
        _phase.reset(within)
        _current.reset(deadline)


def thread_initializer() -> Callable[[], None]:
    """It gives a new thread the caller's deadline. A pool outlasts a phase, so that is left out."""
    deadline = _current.get()

    def initialize() -> None:
        _current.set(deadline)

    return initialize


def _inner_phase(name: str, grace: bool = False) -> Phase:
    outer = _phase.get()
    inherited = None if outer is None else outer.grace
    return Phase(name, current_deadline(), inherited or (_Grace() if grace else None))
